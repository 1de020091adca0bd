"""The data that the end-to-end benchmarks share."""

import os
from pathlib import Path

import numpy as np

from starpir import limits

FILE_BYTES = 64 * limits.KIB
KEY_BYTES = 16
VALUE_BYTES = 82


class Workbench:
    """Makes each thing when it is first needed. `size` is the usual size of the data."""

    def __init__(self, size: int, scratch: Path) -> None:
        self.size = size
        self.scratch = scratch

    def folder(self, size: int, file_bytes: int = FILE_BYTES) -> Path:
        """Random files named by number, `size` bytes in all."""
        folder = self.scratch / f"files-{size}-{file_bytes}"
        if not folder.exists():
            folder.mkdir()
            random = np.random.default_rng(size)
            for number in range(max(size // file_bytes, 1)):
                with (folder / str(number)).open("wb") as file:
                    for start in range(0, file_bytes, 16 * limits.MIB):
                        file.write(random.bytes(min(16 * limits.MIB, file_bytes - start)))
            os.sync()
        return folder

    def table(self, rows: int, value_bytes: int = VALUE_BYTES) -> Path:
        path = self.scratch / f"rows-{rows}-{value_bytes}.csv"
        if not path.exists():
            with path.open("w") as file:
                file.write("id,value\n")
                file.writelines(
                    ",".join(row(at, value_bytes).values()) + "\n" for at in range(rows)
                )
            os.sync()
        return path


def row(number: int, value_bytes: int = VALUE_BYTES) -> dict[str, str]:
    key = f"{number * 0x9E3779B97F4A7C15 % (1 << 64):016x}"
    return {"id": key, "value": (key * 6)[:value_bytes]}
