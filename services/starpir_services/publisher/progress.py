"""How long jobs report on themselves."""

from collections.abc import Callable

# Takes the stage's name, the bytes done, and the bytes in all (0 when that is unknown).
Progress = Callable[[str, int, int], None]


def quiet(stage: str, done: int, total: int) -> None:
    """Reports nothing."""
