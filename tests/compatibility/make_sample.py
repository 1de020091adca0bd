"""Freezes what today's publisher stores for typed tables.

PYTHONPATH=tests python tests/compatibility/make_sample.py NEW_FOLDER
"""

import os

os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import sys
import tempfile
from pathlib import Path

from starpir_services.cluster.local import free_ports
from support import stored
from support.grid import Grid


def main(sample):
    if sample.exists():
        sys.exit(f"{sample} exists, and a sample is never changed. Name a new folder.")
    with tempfile.TemporaryDirectory() as scratch, free_ports() as port:
        folder = Path(scratch) / "cluster"
        stored.init(folder, port)
        with Grid(folder, stored.PARAMS) as grid:
            for name, (rows, options, _) in stored.TYPED.items():
                grid.publisher.publish(rows, name, key="key", **options)
                grid.publisher.publish(rows, f"sealed-{name}", key="key", sealed=True, **options)
        stored.copy_shares(folder, sample)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
