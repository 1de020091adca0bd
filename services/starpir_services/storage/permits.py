"""Checks the publisher's permits, and remembers those that were used until they expire."""

import asyncio
import contextlib
from collections.abc import Callable
from pathlib import Path

from starpir import files
from starpir.config.party import Party
from starpir.errors import BusyError
from starpir.v1.publishing_pb2 import Permit
from starpir_services.runtime import permits

OCCUPIED = (
    "It has that version, and only an upload signed with publisher.secret may replace it. Upgrade "
    "the publisher."
)
USED_PERMIT = "The publisher's permit was used before. Start the upload again."


class PermitChecker:
    def __init__(self, party: Party, data: Path, clock: Callable[[], float]) -> None:
        self._party = party
        self._folder = data / "permits"
        self._clock = clock

    def verify(self, permit: Permit, purpose: bytes, version: bytes) -> None:
        own = self._party.current()
        key, node = own.description.publisher_key, int(own.identity.name)
        permits.verify(key, permit, purpose, node, version, self._clock())

    async def use(self, permit: Permit) -> bool:
        """Records a verified permit as an empty file. Returns False if it was used before."""

        def record() -> None:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            for path in self._folder.iterdir():
                with contextlib.suppress(ValueError):
                    if int(path.stem) < self._clock():
                        path.unlink(missing_ok=True)
            (self._folder / f"{permit.expires_unix}.{permit.nonce.hex()}").touch(exist_ok=False)
            files.sync_folder(self._folder)

        try:
            await asyncio.to_thread(record)
        except FileExistsError:
            return False
        except OSError as error:
            raise BusyError(
                f"It cannot write to its disk ({error.strerror}). Free some space."
            ) from None
        return True
