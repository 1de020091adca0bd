"""The SDK for asyncio. `Client` in starpir.client runs these same classes."""

import asyncio
import itertools
import os
from collections.abc import Iterable
from typing import Self, Unpack

from starpir import forks, status
from starpir.background import offload
from starpir.config.party import ClientConfig, Settings
from starpir.config.sources import Value
from starpir.engine import folders, survey
from starpir.engine.cache import CachedVersion
from starpir.engine.call import Call
from starpir.engine.options import Options
from starpir.engine.planning import Targets
from starpir.engine.retrieval import retrieve
from starpir.engine.session import Session
from starpir.errors import InputError
from starpir.formats.manifest import Kind, VerifiedManifest
from starpir.formats.names import check_label
from starpir.formats.table import Search, TableInfo
from starpir.results import DatasetInfo, Lookup, Report, Retrieval, Row, no_such_item


class AsyncClient:
    """A connection to one cluster, for asyncio. It belongs to the loop that first uses it.

    >>> async with AsyncClient("cluster/client/client.toml") as client:
    ...     await client.dataset("docs").get("hello.txt")
    b'hello'

    A process that is forked after any call gets `ForkError`. Every error derives from `Error`.
    """

    def __init__(self, config: str | os.PathLike[str] | ClientConfig | None = None) -> None:
        forks.check()
        found = config if isinstance(config, ClientConfig) else ClientConfig.find(config)
        self._session = Session(found)
        forks.never_free_in_a_child(self._session)

    @classmethod
    def from_config(cls, path: str | os.PathLike[str] | None = None) -> Self:
        """Reads client.toml; without a path, STARPIR_CONFIG or else the variables of `from_env`."""
        return cls(path)

    @classmethod
    def from_credentials(
        cls,
        *,
        cluster: str | bytes,
        certificate: str | bytes,
        key: str | bytes,
        **settings: Unpack[Settings],
    ) -> Self:
        """Takes the contents of cluster.toml, tls.crt and tls.key, and any of `Settings`.

        Without `state` it needs no folder, and forgets which versions it has used when it ends.
        """
        given = {"cluster": cluster, "certificate": certificate, "key": key}
        values = [Value.of(f"the {name} argument", each) for name, each in given.items()]
        return cls(ClientConfig.from_values(values, settings))

    @classmethod
    def from_env(cls, **settings: Unpack[Settings]) -> Self:
        """Reads STARPIR_CLUSTER_TOML, STARPIR_CERTIFICATE_PEM, STARPIR_KEY_PEM, STARPIR_STATE."""
        return cls(ClientConfig.from_environment(settings))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Closes the connections. Results that were already fetched stay readable."""
        if not forks.inherited():
            await self._session.close()

    def dataset(self, name: str) -> "AsyncDataset":
        """A handle that always reads the newest version. Makes no call by itself."""
        return AsyncDataset(self._session, check_label(name, "dataset"))

    async def datasets(self, *, timeout: float | None = None) -> list[DatasetInfo]:
        """The newest version of each dataset, in the order of their names. Costs no credit."""
        forks.claim()
        deadline = self._session.begin(timeout)
        policy = self._session.policy({})
        offers = await survey.every_dataset(self._session.channels, policy, deadline)
        offered = (manifest.value for offer in offers.values() for manifest in offer)
        newest = {each.name: each for each in sorted(offered, key=lambda v: (v.name, v.rank))}
        return [DatasetInfo.of(each) for each in newest.values() if each.kind is not Kind.DELETED]

    async def status(self, *, probe: bool = False, timeout: float | None = None) -> status.Status:
        """Every node's and the beacon's state. `probe` audits a random slot of each dataset."""
        forks.claim()
        return await status.check(self._session, probe, timeout)


class AsyncDataset:
    """A folder to `get` files from, or a table to `lookup` keys in, for asyncio.

    Every retrieval takes the keyword arguments of `Options`. Cancelling one stops its downloads.
    """

    def __init__(self, session: Session, name: str) -> None:
        self._shared = session
        self.name = name

    @property
    def _session(self) -> Session:
        forks.claim()
        return self._shared

    async def info(self, *, timeout: float | None = None) -> DatasetInfo:
        """The newest version's kind, mode, columns and parameters. Costs no credit."""
        version = await Call(self._session, self.name, {"timeout": timeout}).choose()
        return DatasetInfo.of(version.manifest.value)

    async def names(self, *, timeout: float | None = None) -> list[str]:
        """The name of every file of a folder, sorted. The list is public, and costs no credit."""
        call = Call(self._session, self.name, {"timeout": timeout})

        async def attempt(version: CachedVersion) -> list[str]:
            self._require_folder(version.manifest)
            return sorted((await call.names(version)).listed)

        return await call.on_newest(attempt)

    async def sizes(self, *, timeout: float | None = None) -> dict[str, int | None]:
        """Every file's name, with its size rounded up to a power of two, or None if unlisted."""
        call = Call(self._session, self.name, {"timeout": timeout})

        async def attempt(version: CachedVersion) -> dict[str, int | None]:
            self._require_folder(version.manifest)
            value, names = version.manifest.value, (await call.names(version)).listed
            if not (value.lists_sizes and await call.nodes_are_current()):
                return dict.fromkeys(sorted(names))
            classes = (await call.sizes(version)).classes
            return {name: 1 << each for name, each in sorted(zip(names, classes, strict=True))}

        return await call.on_newest(attempt)

    async def get(self, name: str, **options: Unpack[Options]) -> bytes:
        """Fetches one file privately, and returns its verified bytes or raises `NotFoundError`.

        >>> await client.dataset("docs").get("hello.txt")
        b'hello'
        """
        return (await self.get_many([name], **options))[0]

    async def get_many(self, names: Iterable[str], **options: Unpack[Options]) -> list[bytes]:
        """Fetches several files of one version. Raises `NotFoundError` if any is missing."""
        items = await self.retrieve_many(names, **options)
        # Opening takes a time that depends on the item, and must not hold up other calls.
        return await asyncio.to_thread(lambda: [item.data for item in items])

    async def retrieve(self, name: str, **options: Unpack[Options]) -> Retrieval:
        """Like `get`, with `.report`, and without opening the file until `.data` is read."""
        return (await self.retrieve_many([name], **options))[0]

    async def retrieve_many(
        self, names: Iterable[str], **options: Unpack[Options]
    ) -> list[Retrieval]:
        """Items of one version, from as few passes over each share as is cheapest.

        A name that does not exist is fetched like any other before NotFoundError is raised,
        since staying quiet would tell the nodes something about it.
        """
        wanted = _texts(names, "names")
        found: list[int | None] = []

        async def locate(call: Call, version: CachedVersion) -> Targets:
            self._require_folder(version.manifest)
            targets, found[:] = await folders.locate(call, version, wanted)
            return targets

        retrieved = await retrieve(self._session, self.name, locate, options)
        if None in found:
            raise no_such_item(self.name, found.index(None), len(wanted))
        report, keys = Report.of(retrieved), retrieved.keys or itertools.repeat(None)
        return [Retrieval(*each, report) for each in zip(retrieved.slots, keys, strict=False)]

    async def lookup(self, key: str, **options: Unpack[Options]) -> list[Row]:
        """Looks up one key privately, and returns its rows: none if it is absent.

        >>> await client.dataset("vendors").lookup("00D0EF")
        [{'Assignment': '00D0EF', 'Organization': 'IGT'}]

        A key that is not valid for the table's key type raises `InvalidKeyError`.
        """
        return (await self.lookup_many([key], **options))[key]

    async def lookup_many(
        self, keys: Iterable[str], **options: Unpack[Options]
    ) -> dict[str, list[Row]]:
        """Maps each key to its rows. `InvalidKeyError` has the rows of the valid ones."""
        found = await self.retrieve_rows(keys, **options)
        return await asyncio.to_thread(found.require_valid)

    async def retrieve_rows(self, keys: Iterable[str], **options: Unpack[Options]) -> Lookup:
        """Like `lookup_many`, with `.rows` and `.report`.

        Each key costs the same, also if it is absent, invalid, repeated or shares its bucket.
        """
        wanted = _texts(keys, "keys")
        if options.get("cover"):
            raise InputError(
                "cover applies to files, as a table's buckets are alike. Leave it out."
            )
        searches: list[Search] = []

        async def locate(_: Call, version: CachedVersion) -> Targets:
            table, buckets = (
                self._require_table(version.manifest),
                version.manifest.value.slot_count,
            )
            # Keys take about as long to parse and hash as this many bytes to decode.
            searches[:] = [
                await offload(4000 * len(wanted), lambda: Search(table, buckets, wanted))
            ]
            return Targets(searches[0].indices, searches[0].labels)

        retrieved = await retrieve(self._session, self.name, locate, options)
        return Lookup(searches[0], retrieved)

    def _require_folder(self, manifest: VerifiedManifest) -> None:
        if manifest.value.folder is None:
            raise InputError(f"'{self.name}' is a table, and its keys are not listed. Use lookup.")

    def _require_table(self, manifest: VerifiedManifest) -> TableInfo:
        if manifest.value.table is None:
            raise InputError(f"'{self.name}' is a folder, so it has no keys. Use get.")
        return manifest.value.table


def _texts(values: Iterable[str], what: str) -> list[str]:
    if isinstance(values, str | bytes):
        raise InputError(f"Pass a list of {what}, not a single string.")
    texts = list(values)
    for position, text in enumerate(texts):
        try:
            str.encode(text)
        except (TypeError, UnicodeEncodeError):
            raise InputError(
                f"The {what} must be valid Unicode strings, and the one at position {position} is "
                "not. Convert it, or check the terminal's encoding."
            ) from None
    return texts
