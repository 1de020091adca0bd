"""Draws docs/latency.svg from the output of `starpir bench --json`. Needs matplotlib.

python tools/plot_latency.py RESULTS.json [FILE]
"""

import json
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt


def main(results: Path, target: Path) -> None:
    [line] = [
        each for each in json.loads(results.read_text())["lines"] if each["name"] == "warm get"
    ]
    points = [
        (int(match[1]) >> 20, value)
        for name, value in line["details"].items()
        if (match := re.fullmatch(r"median_ms_at_(\d+)_bytes", name))
    ]
    sizes, times = zip(*sorted(points), strict=True)
    plt.rcParams.update({"svg.hashsalt": "starpir", "svg.fonttype": "none"})
    figure, axes = plt.subplots(figsize=(6, 3.2), layout="constrained")
    axes.plot(sizes, times, "o-")
    for size, time in points:
        axes.annotate(f"{time:.0f}", (size, time), (-8, 7), textcoords="offset points")
    axes.set(
        xscale="log", ylim=(0, 1.15 * max(times)), xlabel="Dataset (MiB)", ylabel="Median get (ms)"
    )
    axes.set_xticks(sizes, map(str, sizes))
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(target, metadata={"Date": None} if target.suffix == ".svg" else None)


if __name__ == "__main__":
    default = Path(__file__).parents[1] / "docs" / "latency.svg"
    main(Path(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else default)
