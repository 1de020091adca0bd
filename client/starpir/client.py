"""The blocking SDK. See starpir.aio for what each call does."""

import os
from collections.abc import Iterable
from typing import Self, Unpack

from starpir.aio import AsyncClient, AsyncDataset
from starpir.background import run
from starpir.engine.options import Options
from starpir.results import DatasetInfo, Lookup, Retrieval, Row
from starpir.status import Status


class Client:
    """A connection to one cluster. Threads may share it, and it works inside an event loop."""

    def __init__(self, inner: AsyncClient) -> None:
        self._inner = inner

    @classmethod
    def from_config(cls, path: str | os.PathLike[str] | None = None) -> Self:
        """Reads client.toml; without a path, the one that STARPIR_CONFIG names."""
        return cls(AsyncClient.from_config(path))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        run(self._inner.close())

    def dataset(self, name: str) -> "Dataset":
        """A handle that always reads the newest version. Makes no call by itself."""
        return Dataset(self._inner.dataset(name))

    def datasets(self, *, timeout: float | None = None) -> list[DatasetInfo]:
        return run(self._inner.datasets(timeout=timeout))

    def status(self, *, probe: bool = False, timeout: float | None = None) -> Status:
        return run(self._inner.status(probe=probe, timeout=timeout))


class Dataset:
    def __init__(self, inner: AsyncDataset) -> None:
        self._inner = inner
        self.name = inner.name

    def info(self, *, timeout: float | None = None) -> DatasetInfo:
        return run(self._inner.info(timeout=timeout))

    def names(self, *, timeout: float | None = None) -> list[str]:
        return run(self._inner.names(timeout=timeout))

    def sizes(self, *, timeout: float | None = None) -> dict[str, int | None]:
        return run(self._inner.sizes(timeout=timeout))

    def get(self, name: str, **options: Unpack[Options]) -> bytes:
        return self.retrieve(name, **options).data

    def get_many(self, names: Iterable[str], **options: Unpack[Options]) -> list[bytes]:
        return [item.data for item in self.retrieve_many(names, **options)]

    def retrieve(self, name: str, **options: Unpack[Options]) -> Retrieval:
        return run(self._inner.retrieve(name, **options))

    def retrieve_many(self, names: Iterable[str], **options: Unpack[Options]) -> list[Retrieval]:
        return run(self._inner.retrieve_many(_drained(names), **options))

    def lookup(self, key: str, **options: Unpack[Options]) -> list[Row]:
        return self.lookup_many([key], **options)[key]

    def lookup_many(self, keys: Iterable[str], **options: Unpack[Options]) -> dict[str, list[Row]]:
        return self.retrieve_rows(keys, **options).require_valid()

    def retrieve_rows(self, keys: Iterable[str], **options: Unpack[Options]) -> Lookup:
        return run(self._inner.retrieve_rows(_drained(keys), **options))


def _drained(values: Iterable[str]) -> Iterable[str]:
    """A caller's generator must run on the caller's thread."""
    return values if isinstance(values, str | bytes) else list(values)
