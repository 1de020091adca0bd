"""Puts a node together from its configuration."""

import contextlib
import fcntl
import os
import time
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path

from starpir import files
from starpir.config.identity import Identity, Role
from starpir.config.party import Credentials, Party
from starpir.errors import ConfigError
from starpir.text import printable
from starpir.transport.channels import Channels
from starpir.v1 import peer_pb2_grpc, publishing_pb2_grpc, revocations_pb2_grpc, storage_pb2_grpc
from starpir_services.runtime.admission import AdmissionQueue
from starpir_services.runtime.callers import Rule, roles
from starpir_services.runtime.machine import cores
from starpir_services.runtime.server import Server, run_until_signalled
from starpir_services.storage import revoked as revocations
from starpir_services.storage.attention import RepairLog
from starpir_services.storage.config import NodeConfig
from starpir_services.storage.local import LocalStore
from starpir_services.storage.masks import AnswerMasker
from starpir_services.storage.metrics import ShareMetrics
from starpir_services.storage.partitioned import PartitionedStore
from starpir_services.storage.permits import PermitChecker
from starpir_services.storage.publishing import PublishingService
from starpir_services.storage.queries import QueryReceiver
from starpir_services.storage.reading import NodeComponents, PartitionService, StorageService
from starpir_services.storage.refusals import RevocationService
from starpir_services.storage.replicas import ReplicatedStore
from starpir_services.storage.retirement import keep_to_key
from starpir_services.storage.scanner import Scanner
from starpir_services.storage.scrub import Scrubber
from starpir_services.storage.sharefolder import ShareFolder
from starpir_services.storage.store import ShareStore
from starpir_services.storage.versions import CommittedVersions

_CHORE_SECONDS = 1
# Unless told otherwise. Memory is saturated well before this, and each thread holds its own sums.
_MOST_THREADS = 16


@contextlib.asynccontextmanager
async def serve(
    config: NodeConfig,
    storage: Callable[[NodeComponents], StorageService] = StorageService,
    clock: Callable[[], float] = time.time,
) -> AsyncIterator[Server]:
    """Serves for as long as the block lasts, then drains."""
    party = Party(config)
    own = party.require(Role.NODE, "node-J/node.toml")
    threads = config.scan_threads or min(cores(), _MOST_THREADS)
    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(_exclusive(config.data, own))
        channels = Channels(party)
        stack.push_async_callback(channels.close)
        revoked = revocations.RevokedClients(config.data, channels)
        server = Server(config, party, lambda now: _trusted(now, config), revoked)

        permits = PermitChecker(party, config.data, clock)
        store: ShareStore
        if config.partitions:
            store = PartitionedStore(channels, own, config.partitions)
        else:
            scanner = Scanner(threads, server.registry)
            stack.callback(scanner.close)
            store = _on_disk(config, channels, server, permits, scanner)
        admission = AdmissionQueue(config.capacity, parts=1 if config.partition else 2)
        server.watch(admission)
        masker = AnswerMasker(channels, int(own.name), clock)
        node = NodeComponents(
            party, store, QueryReceiver(admission, threads), masker, server.status
        )
        publishing = PublishingService(party, store, revoked, permits, config.unsigned_uploads)
        _add_services(server, config, node, storage(node), publishing)
        if not config.partition:
            server.every(revocations.POLL_SECONDS, revoked.poll_revocations)
            register = revocations_pb2_grpc.add_RevocationServiceServicer_to_server
            refusals = RevocationService(revoked)
            server.add("RevocationService", register, refusals, roles(Role.PUBLISHER))
        async with server.running(ready=not config.siblings):
            yield server


def run(
    config: NodeConfig, storage: Callable[[NodeComponents], StorageService] = StorageService
) -> None:
    """Makes this process a node, until it is told to stop."""
    run_until_signalled(config, serve(config, storage))


def _on_disk(
    config: NodeConfig, channels: Channels, server: Server, permits: PermitChecker, scanner: Scanner
) -> ShareStore:
    credentials = channels.party.current()
    own, key = credentials.identity, credentials.description.owner.publisher_key
    keep_to_key(config.data, key)
    shares = ShareFolder(config.data, int(own.name))
    versions = CommittedVersions(config.data, credentials.description)
    repairs = RepairLog(own.name)
    local = LocalStore(config, shares, versions, permits, scanner, repairs)
    server.registry.register(ShareMetrics(versions, shares))
    server.every(_CHORE_SECONDS, local.sweep)
    server.every(_CHORE_SECONDS, Scrubber(shares, config).scrub)

    async def look_over() -> None:
        if channels.party.current().description.owner.publisher_key != key:
            raise ConfigError("The publisher's key was replaced. Restart this node.")
        await repairs.look_over(local)

    server.every(_CHORE_SECONDS, look_over)

    # Also without siblings, so that the first one to be added can fill itself from this server.
    replicated = ReplicatedStore(local, channels, own, config.siblings)

    async def catch_up() -> None:
        if await replicated.catch_up():
            await server.set_ready(True)

    if config.siblings:
        server.every(config.sync_seconds, catch_up)
    register = peer_pb2_grpc.add_ReplicaServiceServicer_to_server
    server.add("ReplicaService", register, replicated, lambda caller: caller == own)
    return replicated


def _add_services(
    server: Server,
    config: NodeConfig,
    node: NodeComponents,
    storage: object,
    publishing: PublishingService,
) -> None:
    own = node.party.current().identity

    def itself(caller: Identity) -> bool:
        return caller == own

    readers: Rule = roles(Role.CLIENT, Role.PUBLISHER)
    # The publisher queries to probe.
    writers, askers = roles(Role.PUBLISHER), readers
    watchers = roles(Role.CLIENT, Role.PUBLISHER, Role.BEACON)
    if config.partition:
        readers, writers, askers, watchers = itself, itself, roles(), itself
        register = peer_pb2_grpc.add_PartitionServiceServicer_to_server
        server.add("PartitionService", register, PartitionService(node), itself)
    server.add(
        "StorageService",
        storage_pb2_grpc.add_StorageServiceServicer_to_server,
        storage,
        readers,
        Answer=askers,
        ListDatasets=lambda caller: watchers(caller) or itself(caller),
        GetStatus=lambda caller: watchers(caller) or itself(caller),
    )
    server.add(
        "PublishingService",
        publishing_pb2_grpc.add_PublishingServiceServicer_to_server,
        publishing,
        writers,
    )


def _trusted(credentials: Credentials, config: NodeConfig) -> str:
    own = credentials.description.roots_for(credentials.identity)
    return own if config.partition else own + credentials.description.owner.root


@contextlib.contextmanager
def _exclusive(data: Path, own: Identity) -> Iterator[None]:
    """Claims the folder. Its lock file keeps the node's name, which catches swapped volumes."""
    try:
        data.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (data / "lock").open("a+", errors="replace")
    except OSError as error:
        raise ConfigError(
            f"Cannot use the data folder ({files.describe(error)}). Make it writable."
        ) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ConfigError(f"Another node is running on {data}. Stop it first.") from None
        lock.seek(0)
        if (claimant := lock.read(40)) and claimant != str(own):
            raise ConfigError(
                f"{data} is the data of {printable(claimant)}, and this is {own}. Use the right "
                "volume, or empty this one and repair the node."
            )
        if not claimant:
            # A full disk must not keep the node from serving.
            with contextlib.suppress(OSError):
                os.write(lock.fileno(), str(own).encode())
        yield
