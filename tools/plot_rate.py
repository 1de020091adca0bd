"""Draws docs/rate.svg, or the file given as an argument. Needs matplotlib."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from starpir.scheme.params import Params

FILES = np.arange(1, 31)
# Zhang and Ge's rate for M files is scale·(1-ratio)/(1-ratio^M), with the constants that
# Tajeddine et al. use in their comparison.
PANELS = [
    ("Two liars (b = 2, r = 0)", Params(12, 2, 3, 2, 0), 4 / 11, 5 / 4),
    ("Two silent nodes (b = 0, r = 2)", Params(12, 2, 3, 0, 2), 9 / 11, 2 / 3),
]


def main(path: Path) -> None:
    plt.rcParams.update({"svg.hashsalt": "starpir", "svg.fonttype": "none"})
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
    for axes, (title, params, scale, ratio) in zip(panels, PANELS, strict=True):
        ours = np.full(len(FILES), float(params.rate))
        axes.plot(FILES, ours, linewidth=2, label=f"starpir: {params.rate}")
        theirs = scale * (1 - ratio) / (1 - ratio**FILES)
        axes.plot(FILES, theirs, "o--", markersize=3, label="Zhang and Ge")
        axes.set(title=title, xlabel="Number of files", ylim=(0, 0.9))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    panels[0].set_ylabel("Rate at n = 12, k = 2, t = 3")
    figure.savefig(path, metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "docs" / "rate.svg")
