"""What all benchmarks share: interleaved timing and the shape of a result."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from starpir.errors import Error


class WrongResultError(Error):
    """A benchmark's work gave the wrong bytes, so its time means nothing."""

    exit_code = 3


@dataclass(frozen=True)
class Line:
    """One measurement beside its baseline. The target bounds `value / baseline_value`."""

    name: str
    value: float
    baseline: str
    baseline_value: float
    unit: str
    bound: Literal[">=", "<="]
    target: float
    details: Mapping[str, float | str] = field(default_factory=dict)

    @property
    def ratio(self) -> float:
        return self.value / self.baseline_value

    @property
    def met(self) -> bool:
        return self.ratio >= self.target if self.bound == ">=" else self.ratio <= self.target


@dataclass(frozen=True)
class Skipped:
    """A line that this machine cannot measure."""

    name: str
    reason: str


def require(correct: bool, what: str) -> None:
    if not correct:
        raise WrongResultError(f"{what} gave a wrong result. This is a bug; please report it.")


def best_seconds(jobs: Mapping[str, Callable[[], object]], runs: int) -> dict[str, float]:
    """Each job's best time. Jobs take turns, so that noise on the machine falls on all."""
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(runs):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - start)
    return best
