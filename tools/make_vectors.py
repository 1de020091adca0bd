"""Writes protos/vectors, the same bytes on every run. With --check, only compares."""

import argparse
import json
import sys
from pathlib import Path

from vectors import batches, scheme, sealing, signed, tables, updates, versions

FOLDER = Path(__file__).resolve().parent.parent / "protos" / "vectors"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if a file would change")
    check = parser.parse_args().check
    parts = (scheme, batches, signed, versions, tables, sealing, updates)
    for name, document in (each for part in parts for each in part.documents().items()):
        path = FOLDER / f"{name}.json"
        text = json.dumps({"format": 1, **document}, indent=1, default=bytes.hex) + "\n"
        if not check:
            path.parent.mkdir(exist_ok=True)
            path.write_text(text)
        elif not path.exists() or path.read_text() != text:
            sys.exit(f"{path} is out of date. If the protocol changed on purpose, run this tool.")


if __name__ == "__main__":
    main()
