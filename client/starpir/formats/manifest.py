"""The signed manifest: one version of one dataset."""

from dataclasses import dataclass, field
from enum import StrEnum

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from google.protobuf.message import DecodeError

from starpir import limits
from starpir.errors import FormatError, InputError
from starpir.formats import history, names, slot, tags
from starpir.formats.keys import KeyRules, KeyType
from starpir.formats.table import TableInfo
from starpir.scheme.params import Params
from starpir.v1 import manifest_pb2 as pb

MAX_FORMAT = 3
VERSION_BYTES = history.VERSION_BYTES
SALT_BYTES = 16
# Room for the tags that sealing adds to the largest content.
MAX_SLOT_BYTES = limits.MAX_CONTENT_BYTES + 2 * limits.MIB


class Kind(StrEnum):
    FOLDER = "folder"
    TABLE = "table"
    DELETED = "deleted"


class Mode(StrEnum):
    PLAIN = "plain"
    SYMMETRIC = "symmetric"
    SEALED = "sealed"

    def weaker_than(self, other: "Mode") -> bool:
        return list(Mode).index(self) < list(Mode).index(other)


_KINDS = {pb.KIND_FOLDER: Kind.FOLDER, pb.KIND_TABLE: Kind.TABLE, pb.KIND_DELETED: Kind.DELETED}
_MODES = {
    pb.MODE_PLAIN: Mode.PLAIN,
    pb.MODE_SYMMETRIC: Mode.SYMMETRIC,
    pb.MODE_SEALED: Mode.SEALED,
}
_KEY_TYPES = {
    pb.KEY_TYPE_UNSPECIFIED: KeyType.TEXT,
    pb.KEY_TYPE_HEX: KeyType.HEX,
    pb.KEY_TYPE_PHONE: KeyType.PHONE,
    pb.KEY_TYPE_URL: KeyType.URL,
    pb.KEY_TYPE_DOMAIN: KeyType.DOMAIN,
    pb.KEY_TYPE_IP: KeyType.IP,
}


@dataclass(frozen=True)
class FolderInfo:
    """`sizes_digest` is empty unless the files' sizes are listed."""

    names_bytes: int
    names_digest: bytes
    sizes_digest: bytes = b""

    @classmethod
    def of(cls, packed_names: bytes, sizes: bytes = b"") -> "FolderInfo":
        names_digest = tags.digest(tags.NAMES, packed_names)
        return cls(len(packed_names), names_digest, sizes and tags.digest(tags.SIZES, sizes))


@dataclass(frozen=True)
class SealInfo:
    public_key: bytes
    wrapped_seed: bytes


@dataclass(frozen=True)
class Lineage:
    """Binds the history of an update. `origin` is the full publish that it descends from."""

    origin: bytes
    history_bytes: int
    history_digest: bytes

    @classmethod
    def of(cls, origin: bytes, packed: bytes) -> "Lineage":
        return cls(origin, len(packed), tags.digest(tags.HISTORY, packed))


@dataclass(frozen=True)
class Manifest:
    """`settings` are the publisher's own, and encrypted."""

    name: str
    serial: int
    version: bytes
    created_ns: int
    kind: Kind
    mode: Mode
    params: Params
    slot_count: int = 0
    slot_bytes: int = 0
    folder: FolderInfo | None = None
    table: TableInfo | None = None
    seal: SealInfo | None = None
    lineage: Lineage | None = None
    settings: bytes = field(default=b"", repr=False)

    @property
    def origin(self) -> bytes:
        """The id of the version whose VOPRF key this one has."""
        return self.lineage.origin if self.lineage else self.version

    @property
    def rank(self) -> tuple[int, int, bytes]:
        """Orders versions alike for everyone, also two that raced for one serial."""
        return (self.serial, self.created_ns, self.version)

    def ends(self, earlier: "Manifest") -> bool:
        """A deletion, or a stronger mode, leaves what came before it no grace."""
        if self.rank <= earlier.rank:
            return False
        stronger = earlier.mode.weaker_than(self.mode) and earlier.kind is not Kind.DELETED
        return stronger or self.kind is Kind.DELETED

    @property
    def masked(self) -> bool:
        return self.mode is not Mode.PLAIN

    @property
    def lists_sizes(self) -> bool:
        return bool(self.folder and self.folder.sizes_digest)

    @property
    def format(self) -> int:
        """The lowest whose clients read this version rightly."""
        if self.lineage:
            return 3
        return 2 if self.table and self.table.keys.type is not KeyType.TEXT else 1


@dataclass(frozen=True)
class VerifiedManifest:
    """A manifest with the exact bytes that the publisher signed, ready to be passed on."""

    value: Manifest
    body: bytes = field(repr=False)
    signature: bytes = field(repr=False)

    def message(self) -> pb.SignedManifest:
        return pb.SignedManifest(body=self.body, signature=self.signature)


def check_version(version: bytes) -> bytes:
    if len(version) != VERSION_BYTES:
        raise InputError(f"A version's id has {VERSION_BYTES} bytes, not {len(version)}.")
    return version


def sign(key: Ed25519PrivateKey, value: Manifest) -> VerifiedManifest:
    params, folder, table, seal = value.params, value.folder, value.table, value.seal
    body = pb.Manifest(
        format=value.format,
        name=value.name,
        serial=value.serial,
        version=value.version,
        created_unix_nanos=value.created_ns,
        kind=next(code for code, kind in _KINDS.items() if kind is value.kind),
        mode=next(code for code, mode in _MODES.items() if mode is value.mode),
        parameters=pb.Parameters(n=params.n, k=params.k, t=params.t, b=params.b, r=params.r),
        slot_count=value.slot_count,
        slot_bytes=value.slot_bytes,
        folder=pb.FolderInfo(**vars(folder)) if folder else None,
        table=_table_message(table) if table else None,
        seal=pb.SealInfo(**vars(seal)) if seal else None,
        lineage=pb.Lineage(**vars(value.lineage)) if value.lineage else None,
        settings=value.settings,
    ).SerializeToString()
    # Through the reader, so that nothing is signed that a client would refuse.
    return verify(key.public_key(), body, key.sign(tags.frame(tags.MANIFEST, body)))


def verify(key: Ed25519PublicKey, body: bytes, signature: bytes) -> VerifiedManifest:
    if len(body) > limits.MAX_MANIFEST_BYTES:
        raise FormatError(f"The manifest is over {limits.MAX_MANIFEST_BYTES} bytes.", "length")
    if not tags.signed_by(key, signature, tags.MANIFEST, body):
        raise FormatError("The manifest does not carry the publisher's signature.", "signature")
    try:
        message = pb.Manifest.FromString(body)
    except DecodeError:
        raise FormatError("The manifest does not parse.") from None
    if not 1 <= message.format <= MAX_FORMAT:
        raise FormatError(
            f"The manifest has format {message.format}, and this release reads 1 to {MAX_FORMAT}. "
            "Upgrade starpir.",
            "format",
        )
    try:
        value = _convert(message)
    except InputError as error:
        raise FormatError(f"The manifest is invalid: {error}") from None
    if message.format != value.format or not _consistent(value):
        raise FormatError("The manifest's fields are out of range or contradict each other.")
    return VerifiedManifest(value, body, signature)


def _convert(message: pb.Manifest) -> Manifest:
    if message.kind not in _KINDS or message.mode not in _MODES:
        raise InputError("its kind or mode is unknown. Upgrade starpir.")
    given, has = message.parameters, message.HasField
    folder, table, seal, lineage = message.folder, message.table, message.seal, message.lineage
    return Manifest(
        name=names.check_label(message.name, "dataset"),
        serial=message.serial,
        version=message.version,
        created_ns=message.created_unix_nanos,
        kind=_KINDS[message.kind],
        mode=_MODES[message.mode],
        params=Params(given.n, given.k, given.t, given.b, given.r),
        slot_count=message.slot_count,
        slot_bytes=message.slot_bytes,
        folder=FolderInfo(folder.names_bytes, folder.names_digest, folder.sizes_digest)
        if has("folder")
        else None,
        table=_table(table) if has("table") else None,
        seal=SealInfo(seal.public_key, seal.wrapped_seed) if has("seal") else None,
        lineage=Lineage(lineage.origin, lineage.history_bytes, lineage.history_digest)
        if has("lineage")
        else None,
        settings=message.settings,
    )


def _table(message: pb.TableInfo) -> TableInfo:
    if message.key_type not in _KEY_TYPES:
        raise InputError("its key type is unknown. Upgrade starpir.")
    levels = tuple(tuple(family.levels) for family in message.families)
    keys = KeyRules(_KEY_TYPES[message.key_type], message.ignore_case, message.subdomains, levels)
    end = message.end_column if message.HasField("end_column") else None
    return TableInfo(tuple(message.columns), message.key_column, message.salt, keys, end)


def _table_message(table: TableInfo) -> pb.TableInfo:
    return pb.TableInfo(
        columns=table.columns,
        key_column=table.key_column,
        salt=table.salt,
        ignore_case=table.keys.ignore_case,
        key_type=next(code for code, each in _KEY_TYPES.items() if each is table.keys.type),
        subdomains=table.keys.subdomains,
        end_column=table.end_column,
        families=[pb.Levels(levels=levels) for levels in table.keys.levels],
    )


def _consistent(value: Manifest) -> bool:
    if len(value.version) != VERSION_BYTES or value.serial < 1:
        return False
    if (value.folder is not None) != (value.kind is Kind.FOLDER):
        return False
    if (value.table is not None) != (value.kind is Kind.TABLE):
        return False
    if (value.seal is not None) != (value.mode is Mode.SEALED):
        return False
    if value.folder and value.folder.names_bytes > limits.MAX_NAMES_BYTES:
        return False
    if (lineage := value.lineage) and (
        value.kind is Kind.DELETED
        or len(lineage.origin) != VERSION_BYTES
        or not history.RECORD_OVERHEAD <= lineage.history_bytes <= limits.MAX_HISTORY_BYTES
    ):
        return False
    if (table := value.table) and (
        max(table.key_column, table.end_column or 0) >= len(table.columns)
        or len(table.salt) != SALT_BYTES
        or value.mode is Mode.SYMMETRIC
        or not table.keys.consistent
        or (table.end_column is not None and table.keys.type is not KeyType.IP)
    ):
        return False
    return value.kind is Kind.DELETED or (
        1 <= value.slot_count <= limits.MAX_SLOTS
        and slot.OVERHEAD <= value.slot_bytes <= MAX_SLOT_BYTES
    )
