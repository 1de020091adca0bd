"""Logs what on a node needs a person, once for each version and by the dataset's name."""

import logging

from starpir.formats.manifest import Manifest
from starpir_services.runtime import logs
from starpir_services.storage.store import ShareStore


class RepairLog:
    def __init__(self, node: str) -> None:
        self._remedy = f"Have the owner run `starpir repair --node {node}`."
        self._damaged: set[bytes] = set()
        self._lacking: dict[str, int] = {}

    async def look_over(self, store: ShareStore) -> None:
        damaged = [held.manifest.value for held in await store.listing() if not held.intact]
        for manifest in damaged:
            if manifest.version not in self._damaged:
                self._log(logging.ERROR, "share needs repair", manifest)
        self._damaged = {manifest.version for manifest in damaged}

    def behind(self, manifest: Manifest) -> None:
        """A caller has shown a signed version that is newer than any held here."""
        if manifest.serial > self._lacking.get(manifest.name, 0):
            self._lacking[manifest.name] = manifest.serial
            self._log(logging.WARNING, "node is behind", manifest)

    def _log(self, level: int, message: str, manifest: Manifest) -> None:
        logs.event(
            level, message, dataset=manifest.name, serial=manifest.serial, remedy=self._remedy
        )
