"""Data goes to standard output; progress and warnings go to standard error."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from starpir.text import byte_size, printable
from starpir_services.cli import screen

_LINE_SECONDS = 5


def say(message: str) -> None:
    """A result that is in words."""
    print(screen.fold(printable(message), screen.columns(sys.stdout)), flush=True)


def note(message: str) -> None:
    print(screen.fold(printable(message), screen.columns(sys.stderr)), file=sys.stderr, flush=True)


def remark(messages: Iterable[str]) -> None:
    for message in messages:
        note(f"note: {message}")


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        note(f"warning: {message}")


def print_json(value: object) -> None:
    """ASCII alone, so that no value can steer a terminal."""
    print(json.dumps(value, indent=2 if sys.stdout.isatty() else None))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    for line in screen.table(lines, screen.columns(sys.stdout)):
        print(line)


@contextlib.contextmanager
def progress(
    lines: bool = True, quick_stages: bool = True
) -> Iterator[Callable[[str, int, int], None]]:
    """A bar for each stage on a terminal. Elsewhere, with `lines`, a line now and then.

    Without `quick_stages`, work that ends before the first such line is due prints none.
    """
    if not sys.stderr.isatty():
        yield _Lines(quick_stages) if lines else lambda stage, done, total: None
        return
    from rich import console
    from rich import progress as bars

    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.DownloadColumn(binary_units=True),
        bars.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
    )
    tasks: dict[str, bars.TaskID] = {}

    def report(stage: str, done: int, total: int) -> None:
        if stage not in tasks:
            tasks[stage] = display.add_task(stage)
        display.update(tasks[stage], completed=done, total=total or None)

    with display:
        yield report


class _Lines:
    def __init__(self, quick_stages: bool) -> None:
        self._report_ends = quick_stages
        self._last = time.monotonic()
        self._finished: set[str] = set()

    def __call__(self, stage: str, done: int, total: int) -> None:
        complete = 0 < total <= done
        due = time.monotonic() > self._last + _LINE_SECONDS
        if stage in self._finished or not (due or (complete and self._report_ends)):
            return
        self._last, self._report_ends = time.monotonic(), True
        if complete:
            self._finished.add(stage)
        note(
            f"{stage}: {min(done / total, 1):.0%} of {byte_size(total)}" if total else f"{stage}..."
        )
