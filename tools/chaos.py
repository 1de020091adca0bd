"""Clients read without pause while versions are published and processes are killed.

    python tools/chaos.py [SECONDS] [SEED]

Exits 1 on a wrong byte, a lost version, or a read that failed while the beacon was up. At most
2b+r nodes are ever lying, down or behind, so no failure can be put down to the nodes.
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

import starpir
from starpir_services import LocalCluster
from starpir_services.cluster.local import BEACON

DATASETS = {"plain": [], "sealed": ["--sealed"]}
NAMES = ("a", "b", "c")
LIAR = 9


def content(edition: int, name: str) -> bytes:
    chance = random.Random(f"{edition}/{name}")
    return edition.to_bytes(4) + chance.randbytes(chance.randrange(300_000))


class Chaos:
    def __init__(self, cluster: LocalCluster, seed: int) -> None:
        self.cluster = cluster
        self.counts: Counter[str] = Counter()
        self.violations: list[str] = []
        self.stop = threading.Event()
        self._seed = seed
        self._lock = threading.Lock()
        # Each edition whose publisher reported success, and from when reads must see it.
        self._committed: dict[str, list[tuple[float, int]]] = {name: [] for name in DATASETS}
        self._edition = 0
        # Odd while the beacon is down.
        self._beacon_epoch = 0
        # Killing and repairing take turns, so that the faults can be counted.
        self._health = threading.Lock()
        self._behind: set[int] = set()

    def count(self, what: str) -> None:
        with self._lock:
            self.counts[what] += 1

    def read(self, dataset: str) -> None:
        with self.cluster.client() as client:
            newest = 0
            while not self.stop.is_set():
                epoch, started = self._beacon_epoch, time.monotonic()
                try:
                    newest = self.check(client, dataset, newest, started)
                    self.count("reads")
                except starpir.Error as error:
                    if dataset == "plain" or (epoch % 2 == 0 and epoch == self._beacon_epoch):
                        self.violations.append(f"a read of {dataset} failed: {error}")
                    else:
                        self.count("reads refused while the beacon was down")

    def check(self, client: starpir.Client, dataset: str, newest: int, as_of: float) -> int:
        due = max(edition for when, edition in self._committed[dataset] if when <= as_of)
        got = client.dataset(dataset).get_many(NAMES)
        edition = int.from_bytes(got[0][:4])
        if got != [content(edition, name) for name in NAMES]:
            self.violations.append(f"wrong or mixed bytes from {dataset}")
        if edition < max(newest, due):
            self.violations.append(f"{dataset} gave edition {edition} after {max(newest, due)}")
        return edition

    def publish(self, dataset: str, kill: Callable[[subprocess.Popen[bytes]], None] | None) -> None:
        self._edition += 1
        source = self.cluster.folder / "source"
        source.mkdir(exist_ok=True)
        for name in NAMES:
            (source / name).write_bytes(content(self._edition, name))
        command = [
            sys.executable,
            "-m",
            "starpir_services",
            "publish",
            str(source),
            "--name",
            dataset,
        ]
        command += [
            *DATASETS[dataset],
            "--allow-missing",
            "--config",
            str(self.cluster.publisher_config),
        ]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
            if kill:
                kill(process)
            complaint = process.communicate(timeout=120)[1].decode()
        if process.returncode == 0:
            # Without the beacon's word, a client may read the previous version once more.
            lag = 60 if "beacon did not answer" in complaint else 0
            self._committed[dataset].append((time.monotonic() + lag, self._edition))
            self.count("versions committed")
        elif process.returncode == -signal.SIGKILL:
            self.count("publishers killed")
        elif process.returncode == 3:
            self.count("publishes refused for nodes down")
        else:
            self.violations.append(f"publish exited {process.returncode}: {complaint}")

    def keep_publishing(self) -> None:
        chance = random.Random(f"publish {self._seed}")

        def kill(process: subprocess.Popen[bytes]) -> None:
            # Its first line of progress comes when the upload is nearly through.
            if process.stderr and chance.random() < 0.8:
                process.stderr.readline()
                time.sleep(chance.uniform(0, 0.25))
            else:
                time.sleep(chance.uniform(0, 3))
            process.kill()

        while not self.stop.is_set():
            self.publish(chance.choice(list(DATASETS)), kill if chance.random() < 0.5 else None)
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
    with LocalCluster(faults={LIAR: "lie"}) as cluster, ThreadPoolExecutor(4) as pool:
        chaos = Chaos(cluster, seed)
        for dataset in DATASETS:
            chaos.publish(dataset, None)
        work = [pool.submit(chaos.read, dataset) for dataset in DATASETS]
        work += [pool.submit(chaos.keep_publishing), pool.submit(chaos.keep_killing)]
        try:
            wait(work, seconds, FIRST_EXCEPTION)
        finally:
            chaos.stop.set()
        for each in work:
            each.result()
        chaos.finish()
    needed = ("reads", "versions committed", "nodes killed")
    chaos.violations += [f"there were no {what}" for what in needed if not chaos.counts[what]]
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
