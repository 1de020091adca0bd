"""The order of versions, and which one to read."""

from collections.abc import Iterator

from vectors.common import Json, good, of


def version_cases() -> Iterator[Json]:
    low, high, now = b"\x7f" + b"\xff" * 15, b"\x80" + bytes(15), 1_790_000_000_000_000_000
    for name, order, *pair in [
        ("the serial comes first", 1, (10, 1, low), (9, now, high)),
        ("then the nanosecond", -1, (2, now, high), (2, now + 1, low)),
        ("then the id, unsigned", 1, (2, now, high), (2, now, low)),
        ("the same version", 0, (2, now, low), (2, now, low)),
    ]:
        a, b = ({"serial": str(s), "created_unix_nanos": str(c), "version": v} for s, c, v in pair)
        yield good(name, order, a=a, b=b)


def documents() -> dict[str, Json]:
    return {
        "versions": of(version_cases(), "Expect 1 if a is newer, -1 if b is, and else 0."),
    }
