"""The record of versions across a change of the publisher's key."""

from starpir.config.description import Description
from starpir.errors import FormatError
from starpir.formats.manifest import VerifiedManifest
from starpir_services.beacon import announcements
from starpir_services.beacon.database import Execute


def is_superseded(announced: announcements.Announced, description: Description) -> bool:
    """Whether the publisher's key was replaced since. The new key's serials start again."""
    try:
        description.manifest(announced.manifest)
    except FormatError as error:
        return error.reason == "signature"
    return False


def announce(execute: Execute, manifest: VerifiedManifest, description: Description) -> None:
    name = manifest.value.name
    known = announcements.read(execute, name)
    if known and is_superseded(known, description):
        for table in ("versions", "floors"):
            execute(f"DELETE FROM {table} WHERE dataset = ?", name)
    announcements.record(execute, manifest)
