"""An application that reads the `grid` fixture's datasets, run in environments of other kinds."""

import asyncio
import json
import sys
import tempfile
from pathlib import Path

import starpir
from starpir import field


async def fetch(config):
    async with starpir.AsyncClient(config) as client:
        return await client.dataset("masked").get("short.txt")


def main(config):
    with starpir.Client(config) as client, tempfile.TemporaryDirectory() as folder:
        found = client.dataset("sealed-table").retrieve_rows(
            [f"{number:05d}" for number in range(380, 420)], audit=True
        )
        client.dataset("sealed").retrieve("short.txt").save(Path(folder, "saved"))
        seen = {
            "found": sum(map(len, found.rows.values())),
            "row": found.rows["00399"],
            "lying": found.report.lying,
            "saved": Path(folder, "saved").read_text(),
            "wide": len(client.dataset("wide").get("long.bin", thrifty=True)),
            "ok": client.status(timeout=60).ok,
        }
    seen["async"] = asyncio.run(fetch(config)).decode()
    modules = sorted({name.partition(".")[0] for name in sys.modules if sys.modules[name]})
    about = {"home": starpir.__file__, "kernel": field.active(), "modules": modules}
    print(json.dumps({"seen": seen, **about}))


if __name__ == "__main__":
    main(sys.argv[1])
