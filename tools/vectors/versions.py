"""The order of versions, and which one to read."""

from collections.abc import Iterator
from dataclasses import astuple
from typing import Any

from vectors.common import PAPER, Json, good, of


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


def version(serial: int, b: int = 1, r: int = 1, form: str = "plain") -> Json:
    return {"serial": serial, "b": b, "r": r, "form": form}


# A step is what happened, and the decision that must follow.
Step = tuple[Json, Any]


def survey(offers: str, pending: int, expect: str, denied: int = 0, waited: bool = False) -> Step:
    """Each character is one node's reply: the serial of its version, or "-" for none."""
    replies = [[] if each == "-" else [int(each)] for each in offers]
    step = {"offers": replies, "denied": denied, "pending": pending, "waited": waited}
    return {"step": "survey", **step}, expect


def reuse(serial: int, age: int, expect: bool) -> Step:
    return {"step": "reuse", "serial": serial, "age": age}, expect


def restart(serial: int, lacking: int, expect: bool = True) -> Step:
    return {"step": "restart", "serial": serial, "lacking": lacking}, expect


def choice(expect: int | None) -> Step:
    return {"step": "choice"}, expect


def follows(expect: bool) -> Step:
    return {"step": "follows newer"}, expect


def choice_cases() -> Iterator[Json]:
    usual = [version(1), version(2), version(3)]
    bare = [version(serial, 0, 0) for serial in (1, 2)]
    trusting, small = [9, 4, 1, 0, 0], [5, 1, 1, 1, 1]
    paid: Step = {"step": "pay"}, None

    def case(name: str, versions: list[Json], *steps: Step, **given: Any) -> Json:
        start = {"cluster": astuple(PAPER), "b": 0, "r": 0, "floor": 0} | given
        events, decisions = zip(*steps, strict=True)
        return good(name, decisions, **start, versions=versions, steps=events)

    yield case(
        "one more reply than the budget",
        usual,
        survey("111", 6, "wait"),
        survey("1112", 5, "choose"),
        choice(2),
    )
    yield case(
        "the dataset's own budget is larger",
        [version(1, 1, 2), version(2, 1, 2)],
        survey("1111", 5, "wait"),
        survey("11112", 4, "choose"),
        choice(2),
    )
    yield case(
        "the caller's budget is larger",
        bare,
        survey("11", 7, "wait"),
        survey("112", 6, "choose"),
        cluster=trusting,
        b=1,
    )
    yield case(
        "the caller's b adds to the dataset's r",
        [version(1, 0, 2)],
        survey("1111", 5, "wait"),
        survey("11111", 4, "choose"),
        cluster=trusting,
        b=1,
    )
    yield case(
        "too few good nodes for certainty",
        usual,
        survey("1", 4, "wait"),
        survey("11", 3, "wait briefly"),
        survey("11", 3, "choose", waited=True),
        cluster=small,
    )
    yield case(
        "no such dataset",
        [],
        survey("---", 6, "wait"),
        survey("----", 5, "wait briefly"),
        survey("---------", 0, "choose"),
        choice(None),
    )
    yield case("too few replies", [], survey("---", 0, "fail"))
    yield case("few replies, but a version", usual, survey("1", 0, "choose"), choice(1))
    yield case("refused", [], survey("", 6, "wait", denied=3), survey("", 5, "fail", denied=4))
    yield case(
        "nothing as new as the floor",
        usual,
        survey("1111", 5, "wait briefly"),
        choice(None),
        survey("11112", 4, "choose"),
        choice(2),
        floor=2,
    )
    yield case(
        "a deletion is a version",
        [version(1), version(2, form="deleted")],
        survey("1112", 5, "choose"),
        choice(2),
        reuse(2, 0, False),
    )
    yield case("a plain version is reused", usual, reuse(1, 10**6, True))
    yield case("not below the floor", usual, reuse(1, 0, False), floor=2)
    yield case("not if the first answers may all be bad", usual, reuse(1, 0, False), cluster=small)
    yield case("nor by the caller's budget", bare, reuse(1, 0, False), cluster=trusting, b=2, r=1)
    yield case(
        "a masked version is reused for a minute",
        [version(1, form="masked")],
        reuse(1, 59, True),
        reuse(1, 60, False),
        cluster=small,
    )
    yield case(
        "a version once seen is not forgotten",
        usual,
        reuse(2, 0, True),
        survey("1111", 5, "choose"),
        choice(2),
    )
    yield case(
        "bad nodes cannot have a version passed over",
        bare,
        survey("222", 6, "choose"),
        restart(2, 2),
        survey("112", 6, "choose"),
        choice(2),
        cluster=trusting,
        b=1,
    )
    yield case(
        "a version that too many lack is passed over",
        usual,
        survey("2223", 5, "choose"),
        restart(3, 4),
        follows(False),
        survey("3222", 5, "wait briefly"),
        survey("32222", 4, "choose"),
        choice(2),
    )
    yield case(
        "a newer version is followed until payment",
        usual,
        follows(True),
        paid,
        follows(False),
        restart(1, 1),
        follows(True),
    )
    yield case(
        "three new starts",
        usual,
        *(restart(1, 0), restart(1, 0), follows(True), restart(1, 0), follows(False)),
        restart(1, 0, False),
    )


def documents() -> dict[str, Json]:
    return {
        "versions": of(version_cases(), "Expect 1 if a is newer, -1 if b is, and else 0."),
        "choices": of(
            choice_cases(),
            "One call's choice of a version, with the caller's least b and r and the serial used "
            "last. Versions are named by their serials, and have k = 1. Expect a decision for each "
            "step.",
        ),
    }
