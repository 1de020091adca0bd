"""`starpir demo`: the main job from start to end, on a cluster that it makes and removes."""

import email
import json
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from starpir import text
from starpir.errors import InputError, UnavailableError
from starpir_services.cluster.local import LocalCluster
from starpir_services.publisher.progress import Progress

_WITNESS, _LIAR, _SILENT = 1, 3, 5


def run(source: Path | None, say: Callable[[str], None], progress: Progress) -> None:
    if source is not None and not source.is_dir():
        raise InputError(f"{text.printable(str(source))} is not a folder. Give one, or nothing.")
    library = Path(email.__file__).parent
    modules = {
        path.relative_to(library).as_posix(): path.read_bytes() for path in library.rglob("*.py")
    }

    say("Starting nine nodes and the beacon on loopback, with mTLS between all parties.")
    with (
        ThreadPoolExecutor(1) as reader,
        LocalCluster(faults={_WITNESS: "curious", _LIAR: "lie"}) as cluster,
    ):
        witness = cluster.servers[_WITNESS].process.stdout
        seen = reader.submit(witness.readline if witness else bytes)

        what = text.printable(str(source)) if source else "Python's email package"
        say(f"Publishing {what} as a symmetric dataset at {cluster.params}.")
        with cluster.publisher() as publisher:
            published = publisher.publish(
                source or modules, "demo", symmetric=True, progress=progress
            )
        for note in published.notes:
            say(f"  {note}")
        say(f"  {published.items} files; each node stores {text.byte_size(published.share_bytes)}.")

        cluster.kill(_SILENT)
        say(f"Node {_LIAR} answers with random bytes, and node {_SILENT} has been killed.")
        with cluster.client() as client:
            dataset = client.dataset("demo")
            name = secrets.choice(dataset.names())
            say(f"Fetching {text.printable(name)}.")
            retrieval = dataset.retrieve(name, audit=True)
        if retrieval.data != ((source / name).read_bytes() if source else modules[name]):
            raise UnavailableError("The file differs from its source. Did it change meanwhile?")
        report = retrieval.report
        say(
            f"  {text.byte_size(len(retrieval.data))}, verified, identical to the source; "
            f"{report.seconds:.2f} s, rate {report.rate:.3f}."
        )

        overheard = json.loads(seen.result(timeout=30))
        caller, query = overheard["client"], bytes.fromhex(overheard["query"])
        say(f"Node {_WITNESS} saw who asked ({caller}), a ticket and {len(query)} query bytes:")
        say(f"  {query[:24].hex(' ')}{' ...' if len(query) > 24 else ''}")
        say("  They are uniformly random, whichever file is fetched.")
        say(f"Caught lying: {text.nodes(report.lying)}. Silent: {text.nodes(report.silent)}.")
    say("The cluster is stopped, and its files are removed.")
