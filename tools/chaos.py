"""Clients read without pause while datasets are published, updated and rolled back, and
processes are killed.

    python tools/chaos.py [SECONDS] [SEED]

Exits 1 on a wrong byte, a mixed or lost version, or a read that failed while the beacon was up.
At most 2b+r nodes are ever lying, down or behind, so no failure can be put down to the nodes.
"""

import json
import math
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import starpir
from starpir_services import LocalCluster
from starpir_services.cluster.local import BEACON

DATASETS = {"plain": [], "sealed": ["--sealed"], "table": ["--key", "key"]}
# Each name's content lasts so many editions, so that an update keeps some slots.
NAMES = {"a": 1, "b": 5, "c": 12}
ACTIONS = ("publish", "update", "update", "update", "rollback", "rollback")
PLURALS = {"publish": "publishes", "update": "updates", "rollback": "rollbacks"}
LIAR = 9
# A run without these proves nothing. As chance may leave one out, it goes on for a while.
NEEDED = ("reads", "updates committed", "nodes killed")
OVERTIME_SECONDS = 120


def content(edition: int, name: str, most: int) -> bytes:
    since = edition - edition % NAMES[name]
    chance = random.Random(f"{since}/{name}")
    return since.to_bytes(4) + chance.randbytes(chance.randrange(most))


def contents(dataset: str, edition: int) -> list[bytes]:
    return [content(edition, name, 100 if dataset == "table" else 300_000) for name in NAMES]


def write_source(folder: Path, dataset: str, edition: int) -> Path:
    """Something that nobody reads comes and goes with each edition."""
    source, items = (
        folder / f"source-{dataset}",
        dict(zip(NAMES, contents(dataset, edition), strict=True)),
    )
    items |= {f"passing-{edition}-{at}": b"x" for at in range(edition % 3)}
    if dataset == "table":
        items |= {f"lasting-{at}": bytes(50) for at in range(2000)}
        lines = (f"{key},{value.hex()}\n" for key, value in items.items())
        source.write_text("key,value\n" + "".join(lines))
    else:
        shutil.rmtree(source, ignore_errors=True)
        source.mkdir()
        for name, value in items.items():
            (source / name).write_bytes(value)
    return source


class Chaos:
    def __init__(self, cluster: LocalCluster, seed: int) -> None:
        self.cluster = cluster
        self.counts: Counter[str] = Counter()
        self.violations: list[str] = []
        self.stop = threading.Event()
        self._seed = seed
        self._lock = threading.Lock()
        # Each serial whose publisher reported success, and from when reads must see it.
        self._committed: dict[str, list[tuple[float, int]]] = {name: [] for name in DATASETS}
        self._edition = 0
        # The edition of each dataset's serials and version ids, as first reported or read.
        self._editions: dict[tuple[str, int | str], int] = {}
        self._seconds = 3.0
        # Odd while the beacon is down.
        self._beacon_epoch = 0
        # Killing and repairing take turns, so that the faults can be counted.
        self._health = threading.Lock()
        self._behind: set[int] = set()

    def count(self, what: str) -> None:
        with self._lock:
            self.counts[what] += 1

    def lacking(self) -> list[str]:
        return [what for what in NEEDED if not self.counts[what]]

    def read(self, dataset: str) -> None:
        with self.cluster.client() as client:
            newest = 0
            while not self.stop.is_set():
                epoch, started = self._beacon_epoch, time.monotonic()
                try:
                    newest = self.check(client, dataset, newest, started)
                    self.count("reads")
                except starpir.Error as error:
                    if dataset != "sealed" or (epoch % 2 == 0 and epoch == self._beacon_epoch):
                        self.violations.append(f"a read of {dataset} failed: {error}")
                    else:
                        self.count("reads refused while the beacon was down")

    def check(self, client: starpir.Client, dataset: str, newest: int, as_of: float) -> int:
        """Returns the serial that it read."""
        due = max(serial for when, serial in self._committed[dataset] if when <= as_of)
        if dataset == "table":
            found = client.dataset(dataset).retrieve_rows(NAMES)
            got = [bytes.fromhex(row["value"]) for name in NAMES for row in found.rows[name]]
            report = found.report
        else:
            items = client.dataset(dataset).retrieve_many(NAMES)
            got, report = [item.data for item in items], items[0].report
        edition = int.from_bytes(b"".join(got)[:4])
        if got != contents(dataset, edition):
            self.violations.append(f"wrong or mixed bytes from {dataset}")
        self.note(dataset, edition, report.serial, report.version)
        if report.serial < max(newest, due):
            self.violations.append(
                f"{dataset} gave serial {report.serial} after {max(newest, due)}"
            )
        return report.serial

    def note(self, dataset: str, edition: int, *versions: int | str) -> None:
        for version in versions:
            if (known := self._editions.setdefault((dataset, version), edition)) != edition:
                self.violations.append(f"{dataset} {version} was edition {known}, and is {edition}")

    def change(
        self, action: str, dataset: str, kill: Callable[[subprocess.Popen[bytes]], None] | None
    ) -> None:
        self._edition += 1
        source = str(write_source(self.cluster.folder, dataset, self._edition))
        arguments = {
            "publish": [source, "--name", dataset, *DATASETS[dataset]],
            "update": [dataset, source],
            "rollback": [dataset],
        }[action]
        command = [sys.executable, "-m", "starpir_services", action, *arguments, "--json"]
        command += ["--allow-missing", "--config", str(self.cluster.publisher_config)]
        started = time.monotonic()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            if kill:
                kill(process)
            printed, complaint = (each.decode() for each in process.communicate(timeout=120))
        if process.returncode == 0:
            self._seconds = time.monotonic() - started
            self.record(action, dataset, json.loads(printed))
        elif process.returncode == -signal.SIGKILL:
            self.count(f"{PLURALS[action]} killed")
        elif process.returncode == 3:
            self.count("changes refused for nodes down")
        elif (action, process.returncode) == ("rollback", 1):
            self.count("rollbacks with no version to go back to")
        else:
            self.violations.append(f"{action} exited {process.returncode}: {complaint}")

    def record(self, action: str, dataset: str, done: dict[str, Any]) -> None:
        if action != "rollback":
            self.note(dataset, self._edition, done["serial"], done["version"])
        elif edition := self._editions.get((dataset, done["restored"])):
            self.note(dataset, edition, done["serial"], done["version"])
        # Without the beacon's word, a client may read the previous version once more.
        lag = 60 if any("beacon did not answer" in note for note in done["notes"]) else 0
        self._committed[dataset].append((time.monotonic() + lag, done["serial"]))
        self.count(f"{PLURALS[action]} committed")

    def keep_publishing(self) -> None:
        chance = random.Random(f"publish {self._seed}")

        def kill(process: subprocess.Popen[bytes]) -> None:
            # This line comes when the upload is nearly through. A rollback has none.
            if process.stderr and action != "rollback" and chance.random() < 0.6:
                next((line for line in process.stderr if b"ploading" in line), None)
                time.sleep(chance.uniform(0, 0.25))
            else:
                time.sleep(self._seconds * chance.uniform(0.3, 1))
            process.kill()

        while not self.stop.is_set():
            action, dataset = chance.choice(ACTIONS), chance.choice(list(DATASETS))
            self.change(action, dataset, kill if chance.random() < 0.5 else None)
            self.mend()

    def mend(self) -> None:
        """Repairs whatever fell behind, so that the next faults are again within budget."""
        with self._health, self.cluster.publisher() as publisher:
            for node in sorted(self._behind):
                if publisher.repair(node, missing_only=True).datasets:
                    self.count("nodes repaired")
            self._behind.clear()

    def keep_killing(self) -> None:
        chance = random.Random(f"kill {self._seed}")
        while not self.stop.wait(chance.uniform(0, 1)):
            with self._health:
                # Beside the liar, two nodes at most are down or possibly behind.
                spare = [node for node in range(1, LIAR) if node not in self._behind]
                room = self.cluster.params.spare - 1 - len(self._behind)
                victims = chance.sample(spare, min(chance.choice((1, 1, 2)), room))
                if not victims or chance.random() < 0.25:
                    victims = [BEACON]
                    self._beacon_epoch += 1
                for victim in victims:
                    self.cluster.kill(victim)
                    self.count("nodes killed" if victim else "beacons killed")
                    if victim and chance.random() < 0.2:
                        shutil.rmtree(self.cluster.server_config(victim).parent / "data")
                        self.count("data folders deleted")
                self.stop.wait(chance.uniform(0, 1))
                for victim in victims:
                    self.cluster.restart(victim)
                self._beacon_epoch += victims == [BEACON]
                self._behind.update(filter(None, victims))

    def finish(self) -> None:
        """After every server is killed at once, a new client must find what was committed."""
        self.mend()
        servers = list(self.cluster.servers)
        for server in servers:
            self.cluster.kill(server)
        auditor = starpir.Client.from_config(self.cluster.add_client("auditor"))
        with LocalCluster(self.cluster.folder), auditor:
            for dataset in DATASETS:
                self.check(auditor, dataset, 0, math.inf)


def main(seconds: float, seed: int) -> int:
    with (
        LocalCluster(faults={LIAR: "lie"}) as cluster,
        ThreadPoolExecutor(len(DATASETS) + 2) as pool,
    ):
        chaos = Chaos(cluster, seed)
        for dataset in DATASETS:
            chaos.change("publish", dataset, None)
        work = [pool.submit(chaos.read, dataset) for dataset in DATASETS]
        work += [pool.submit(chaos.keep_publishing), pool.submit(chaos.keep_killing)]
        try:
            ended = wait(work, seconds, FIRST_EXCEPTION).done
            last = time.monotonic() + OVERTIME_SECONDS
            while not ended and chaos.lacking() and time.monotonic() < last:
                ended = wait(work, 1, FIRST_EXCEPTION).done
        finally:
            chaos.stop.set()
        for each in work:
            each.result()
        chaos.finish()
    chaos.violations += [f"there were no {what}" for what in chaos.lacking()]
    print(
        json.dumps(
            {"seconds": seconds, "seed": seed, **chaos.counts, "violations": chaos.violations},
            indent=2,
        )
    )
    return bool(chaos.violations)


if __name__ == "__main__":
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    given = [*map(int, sys.argv[1:3])]
    sys.exit(main(given[0] if given else 300, given[1] if given[1:] else random.randrange(10**6)))
