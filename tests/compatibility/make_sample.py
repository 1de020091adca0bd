"""Freezes what today's publisher stores for updated datasets.

PYTHONPATH=tests python tests/compatibility/make_sample.py NEW_FOLDER
"""

import os

os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import shutil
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
        with Grid(folder, stored.PARAMS, grace_versions=1) as grid:
            for name, (source, options, updates, held) in stored.UPDATED.items():
                for dataset, sealed in ((name, False), (f"sealed-{name}", True)):
                    grid.publisher.publish(source, dataset, sealed=sealed, **options)
                    for update in [*updates, {"remove": list(held)[-1:]}]:
                        assert not grid.publisher.update(dataset, **update).full_publish
                    grid.publisher.rollback(dataset)
        stored.copy_shares(folder, sample)
        shutil.copytree(folder / "publisher/state", sample / "publisher/state")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
