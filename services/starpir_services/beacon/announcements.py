"""The ledger's record of versions: each dataset's newest, and which older ones are still sold."""

from dataclasses import dataclass

from starpir.formats.manifest import Kind, Manifest, Mode, VerifiedManifest
from starpir.v1.manifest_pb2 import SignedManifest
from starpir_services.beacon.database import Execute

_SERIAL_DIGITS = 20


@dataclass(frozen=True)
class Announced:
    """Ranks: the newest version's, and the lowest that is still sold in each mode."""

    manifest: SignedManifest
    newest: str
    symmetric_floor: str
    sealed_floor: str

    def replaces(self, asked: Manifest) -> bool:
        return _rank(asked) < self.newest

    def has_ended(self, asked: Manifest) -> bool:
        floor = self.sealed_floor if asked.mode is Mode.SEALED else self.symmetric_floor
        return _rank(asked) < floor


def read(execute: Execute, dataset: str) -> Announced | None:
    """Where the first release announced last, nothing is known of the versions before."""
    rows = execute(
        """SELECT manifest, rank, coalesce(symmetric_floor, rank), coalesce(sealed_floor, rank)
           FROM versions LEFT JOIN floors ON floors.dataset = versions.dataset AND newest = rank
           WHERE versions.dataset = ?""",
        dataset,
    )
    for manifest, *ranks in rows:
        return Announced(SignedManifest.FromString(bytes.fromhex(manifest)), *ranks)
    return None


def record(execute: Execute, manifest: VerifiedManifest) -> None:
    value, rank = manifest.value, _rank(manifest.value)
    row = (value.name, rank, manifest.message().SerializeToString().hex())
    # The update changes nothing, but takes the row's lock.
    upsert = "INSERT INTO versions VALUES (?, ?, ?) ON CONFLICT (dataset) DO UPDATE SET "
    execute(upsert + "rank = versions.rank", *row)
    known = read(execute, value.name) or Announced(manifest.message(), rank, rank, rank)
    symmetric, sealed = known.symmetric_floor, known.sealed_floor
    # A serial that was never announced may have been a deletion.
    if value.kind is Kind.DELETED or value.serial > int(known.newest[:_SERIAL_DIGITS]) + 1:
        symmetric, sealed = max(symmetric, rank), max(sealed, rank)
    elif value.mode is Mode.SEALED:
        symmetric = max(symmetric, rank)
    if rank > known.newest:
        execute(upsert + "rank = excluded.rank, manifest = excluded.manifest", *row)
    execute("DELETE FROM floors WHERE dataset = ?", value.name)
    floors = (value.name, max(rank, known.newest), symmetric, sealed)
    execute("INSERT INTO floors VALUES (?, ?, ?, ?)", *floors)


def _rank(manifest: Manifest) -> str:
    """Digits alone, of fixed width, so that every collation orders them alike."""
    serial, created, version = manifest.rank
    return f"{serial:0{_SERIAL_DIGITS}d}{created:020d}{int.from_bytes(version):039d}"
