"""The blocking SDK, which runs the classes of starpir.aio on a loop of its own."""

import os
from collections.abc import Iterable
from typing import Self, Unpack

from starpir import forks
from starpir.aio import AsyncClient, AsyncDataset
from starpir.background import run
from starpir.config.party import ClientConfig, Settings
from starpir.engine.options import Options
from starpir.results import DatasetInfo, Lookup, Retrieval, Row
from starpir.status import Status


class Client:
    """A connection to one cluster. Keep one for as long as your program runs.

    >>> with Client("cluster/client/client.toml") as client:
    ...     client.dataset("vendors").lookup("00D0EF")
    [{'Assignment': '00D0EF', 'Organization': 'IGT'}]

    It connects at its first call. Threads may share it, and it works inside an event loop. A
    process that is forked after any call gets `ForkError`. Every error derives from `Error`.
    """

    def __init__(
        self, config: str | os.PathLike[str] | ClientConfig | AsyncClient | None = None
    ) -> None:
        self._inner = config if isinstance(config, AsyncClient) else AsyncClient(config)

    @classmethod
    def from_config(cls, path: str | os.PathLike[str] | None = None) -> Self:
        """Reads client.toml and the files that it names, and follows those when they change.

        Without a path it takes STARPIR_CONFIG, or else the variables of `from_env`. Raises
        `ConfigError` if the credentials cannot be used.
        """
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
        """Takes the contents of cluster.toml, tls.crt and tls.key, and needs no file or folder.

        >>> client = Client.from_credentials(cluster=toml, certificate=pem, key=key, timeout=10)

        Each may also be in base64. `settings` are those of client.toml; see `Settings`. Without
        `state`, the versions that this client has used are forgotten with it, so the next one
        relies on the nodes alone for the newest.
        """
        return cls(
            AsyncClient.from_credentials(
                cluster=cluster, certificate=certificate, key=key, **settings
            )
        )

    @classmethod
    def from_env(cls, **settings: Unpack[Settings]) -> Self:
        """Like `from_credentials`, with the contents in environment variables.

        They are STARPIR_CLUSTER_TOML, STARPIR_CERTIFICATE_PEM and STARPIR_KEY_PEM. STARPIR_STATE
        may name the `state` folder.
        """
        return cls(AsyncClient.from_env(**settings))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connections. Results that were already fetched stay readable."""
        if not forks.inherited():
            run(self._inner.close())

    def dataset(self, name: str) -> "Dataset":
        """A handle that always reads the newest version. Makes no call by itself."""
        return Dataset(self._inner.dataset(name))

    def datasets(self, *, timeout: float | None = None) -> list[DatasetInfo]:
        """The newest version of each dataset, in the order of their names. Costs no credit."""
        return run(self._inner.datasets(timeout=timeout))

    def status(self, *, probe: bool = False, timeout: float | None = None) -> Status:
        """The state of every node and of the beacon, and this client's credits.

        `probe` also audits a random slot of each dataset, which costs a credit unless it is plain.
        """
        return run(self._inner.status(probe=probe, timeout=timeout))


class Dataset:
    """A folder to `get` files from, or a table to `lookup` keys in. `Client.dataset` gives one.

    Nodes see who asks, when, in which dataset and for how many items, but not for which.
    Every retrieval takes the keyword arguments of `Options`, such as `timeout` and `audit`. It
    raises `NotFoundError` if there is no such dataset, `UnavailableError` if too many nodes fail,
    and `DeniedError` or `QuotaError` if this client may not read.
    """

    def __init__(self, inner: AsyncDataset) -> None:
        self._inner = inner
        self.name = inner.name

    def info(self, *, timeout: float | None = None) -> DatasetInfo:
        """The newest version's kind, mode, columns and parameters. Costs no credit."""
        return run(self._inner.info(timeout=timeout))

    def names(self, *, timeout: float | None = None) -> list[str]:
        """The name of every file of a folder, sorted. The list is public, and costs no credit."""
        return run(self._inner.names(timeout=timeout))

    def sizes(self, *, timeout: float | None = None) -> dict[str, int | None]:
        """Every file's name, with its size rounded up to a power of two, or None if unlisted."""
        return run(self._inner.sizes(timeout=timeout))

    def get(self, name: str, **options: Unpack[Options]) -> bytes:
        """Fetches one file of a folder privately, and returns its verified bytes.

        >>> client.dataset("docs").get("hello.txt", timeout=10)
        b'hello'

        `name` is the file's path in the folder, with forward slashes. One that does not exist is
        fetched like any other before `NotFoundError` is raised. For `options`, see `Options`.
        """
        return self.retrieve(name, **options).data

    def get_many(self, names: Iterable[str], **options: Unpack[Options]) -> list[bytes]:
        """Fetches several files of one version, in one pass over each share where it can.

        >>> client.dataset("docs").get_many(["hello.txt", "guide/intro.md"])
        [b'hello', b'# Intro']

        Raises `NotFoundError` if any is missing.
        """
        return [item.data for item in self.retrieve_many(names, **options)]

    def retrieve(self, name: str, **options: Unpack[Options]) -> Retrieval:
        """Like `get`, with a report on the nodes, and without opening the file until it is read.

        >>> item = client.dataset("docs").retrieve("hello.txt", audit=True)
        >>> item.data, item.report.lying
        (b'hello', [])

        `item.save(path)` and `item.chunks()` do not hold a large file in memory.
        """
        return run(self._inner.retrieve(name, **options))

    def retrieve_many(self, names: Iterable[str], **options: Unpack[Options]) -> list[Retrieval]:
        """Like `get_many`, with a `Retrieval` for each name. They share one report."""
        return run(self._inner.retrieve_many(_drained(names), **options))

    def lookup(self, key: str, **options: Unpack[Options]) -> list[Row]:
        """Looks up one key of a table privately, and returns its verified rows.

        >>> vendors = client.dataset("vendors")
        >>> vendors.lookup("00D0EF")
        [{'Assignment': '00D0EF', 'Organization': 'IGT'}]
        >>> vendors.lookup("FFFFFF")
        []

        An empty list means that the key is absent. One that is not valid for the table's key type
        raises `InvalidKeyError` instead. For `options`, see `Options`.
        """
        return self.lookup_many([key], **options)[key]

    def lookup_many(self, keys: Iterable[str], **options: Unpack[Options]) -> dict[str, list[Row]]:
        """Looks up several keys in one version, and maps each, as it was given, to its rows.

        >>> client.dataset("vendors").lookup_many(["00D0EF", "FFFFFF"])
        {'00D0EF': [{'Assignment': '00D0EF', 'Organization': 'IGT'}], 'FFFFFF': []}

        If any key is invalid it raises `InvalidKeyError`, whose `rows` has the others' results.
        """
        return self.retrieve_rows(keys, **options).require_valid()

    def retrieve_rows(self, keys: Iterable[str], **options: Unpack[Options]) -> Lookup:
        """Like `lookup_many`, with a report, and with invalid keys listed instead of raised.

        >>> found = client.dataset("vendors").retrieve_rows(["FFFFFF", "junk"])
        >>> found.rows, list(found.invalid)
        ({'FFFFFF': []}, ['junk'])

        Each key costs the same, also if it is absent, invalid, repeated or shares its bucket.
        """
        return run(self._inner.retrieve_rows(_drained(keys), **options))


def _drained(values: Iterable[str]) -> Iterable[str]:
    """A caller's generator must run on the caller's thread."""
    return values if isinstance(values, str | bytes) else list(values)
