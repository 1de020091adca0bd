"""The SDK for asyncio. `Client` in starpir.client runs these same classes."""

import asyncio
import itertools
import os
from collections.abc import Iterable
from typing import Self, Unpack

from starpir import status
from starpir.background import offload
from starpir.config.party import ClientConfig, config_path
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
    """A connection to one cluster, for use within one event loop."""

    def __init__(self, config: ClientConfig) -> None:
        self._session = Session(config)

    @classmethod
    def from_config(cls, path: str | os.PathLike[str] | None = None) -> Self:
        """Reads client.toml; without a path, the one that STARPIR_CONFIG names."""
        return cls(ClientConfig.load(config_path(path, "client/client.toml")))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._session.close()

    def dataset(self, name: str) -> "AsyncDataset":
        """A handle that always reads the newest version. Makes no call by itself."""
        return AsyncDataset(self._session, check_label(name, "dataset"))

    async def datasets(self, *, timeout: float | None = None) -> list[DatasetInfo]:
        deadline = self._session.begin(timeout)
        policy = self._session.policy({})
        offers = await survey.every_dataset(self._session.channels, policy, deadline)
        offered = (manifest.value for offer in offers.values() for manifest in offer)
        newest = {each.name: each for each in sorted(offered, key=lambda v: (v.name, v.rank))}
        return [DatasetInfo.of(each) for each in newest.values() if each.kind is not Kind.DELETED]

    async def status(self, *, probe: bool = False, timeout: float | None = None) -> status.Status:
        """Every node's and the beacon's state. `probe` audits a random slot of each dataset."""
        return await status.check(self._session, probe, timeout)


class AsyncDataset:
    def __init__(self, session: Session, name: str) -> None:
        self._session = session
        self.name = name

    async def info(self, *, timeout: float | None = None) -> DatasetInfo:
        version = await Call(self._session, self.name, {"timeout": timeout}).choose()
        return DatasetInfo.of(version.manifest.value)

    async def names(self, *, timeout: float | None = None) -> list[str]:
        """Every item's name. The list is public, and fetching it costs no credit."""
        call = Call(self._session, self.name, {"timeout": timeout})

        async def attempt(version: CachedVersion) -> list[str]:
            self._require_folder(version.manifest)
            return list((await call.names(version)).listed)

        return await call.on_newest(attempt)

    async def sizes(self, *, timeout: float | None = None) -> dict[str, int | None]:
        """Every item's name, with its size rounded up to a power of two if sizes are listed."""
        call = Call(self._session, self.name, {"timeout": timeout})

        async def attempt(version: CachedVersion) -> dict[str, int | None]:
            self._require_folder(version.manifest)
            value, names = version.manifest.value, (await call.names(version)).listed
            if not (value.lists_sizes and await call.nodes_are_current()):
                return dict.fromkeys(names)
            classes = (await call.sizes(version)).classes
            return {name: 1 << each for name, each in zip(names, classes, strict=True)}

        return await call.on_newest(attempt)

    async def get(self, name: str, **options: Unpack[Options]) -> bytes:
        return (await self.get_many([name], **options))[0]

    async def get_many(self, names: Iterable[str], **options: Unpack[Options]) -> list[bytes]:
        items = await self.retrieve_many(names, **options)
        # Opening takes a time that depends on the item, and must not hold up other calls.
        return await asyncio.to_thread(lambda: [item.data for item in items])

    async def retrieve(self, name: str, **options: Unpack[Options]) -> Retrieval:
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
        """Every row with this key; an empty list if there is none."""
        return (await self.lookup_many([key], **options))[key]

    async def lookup_many(
        self, keys: Iterable[str], **options: Unpack[Options]
    ) -> dict[str, list[Row]]:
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
