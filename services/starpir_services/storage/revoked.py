"""The clients that a node refuses. The list only grows, and survives the beacon being down."""

import asyncio
import json
import logging
from collections.abc import Awaitable, Iterable, Iterator
from pathlib import Path

from starpir import files
from starpir.errors import BusyError, ConfigError
from starpir.transport import calls
from starpir.transport.beacon import BeaconCaller
from starpir.transport.channels import Channels
from starpir.v1.beacon_pb2 import ListRevokedRequest, ListRevokedResponse
from starpir.v1.beacon_pb2_grpc import MaskServiceStub
from starpir_services.runtime import logs

_FORMAT = 1
POLL_SECONDS = 2


class RevokedClients:
    def __init__(self, data: Path, channels: Channels) -> None:
        self._path = data / "revoked.json"
        self._channels = channels
        self._beacon = BeaconCaller(channels)
        self._names = self._load()
        self._saved = len(self._names)
        self._known_at_beacon = 0
        self._saving = asyncio.Lock()

    def __contains__(self, client: object) -> bool:
        return client in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    async def add(self, clients: Iterable[str]) -> None:
        for client in set(clients) - self._names:
            self._names.add(client)
            logs.event(logging.INFO, "revoked", client=client)
        async with self._saving:
            names = sorted(self._names)
            if len(names) == self._saved:
                return
            document = json.dumps({"format": _FORMAT, "clients": names}).encode()
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                await asyncio.to_thread(files.write_whole, self._path, document)
            except OSError as error:
                raise BusyError(f"It cannot store the revocation ({error.strerror}).") from None
            self._saved = len(names)

    async def poll_revocations(self) -> None:
        self._channels.party.current().check_dates()
        request = ListRevokedRequest(known=self._known_at_beacon)

        def attempt(address: str, timeout: float) -> Awaitable[ListRevokedResponse]:
            stub = self._channels.beacon(address, MaskServiceStub)
            return calls.reply(stub.ListRevoked(request, timeout=timeout))

        clients = (await self._beacon.call(attempt, calls.Deadline.after(15))).clients
        await self.add(clients)
        self._known_at_beacon = len(clients) or self._known_at_beacon

    def _load(self) -> set[str]:
        try:
            document = json.loads(self._path.read_bytes())
            if document["format"] != _FORMAT:
                raise ValueError
            return set(map(str, document["clients"]))
        except FileNotFoundError:
            return set()
        except (OSError, ValueError, TypeError, KeyError, RecursionError):
            raise ConfigError(
                f"{self._path} is unreadable, or from a later release. Delete it, and the node "
                "gets the list from the beacon again."
            ) from None
