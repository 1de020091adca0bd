"""One server in a process of its own."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path

from starpir.errors import ConfigError
from starpir.text import printable

_START_SECONDS = 120
_STOP_SECONDS = 5


class ServerProcess:
    """Runs `python -m MODULE ARGUMENTS`, with its log appended to `log`."""

    def __init__(self, label: str, arguments: list[str], log: Path, capture: bool = False) -> None:
        self.label = label
        self.log = log
        with log.open("ab") as file:
            self._log_start = file.tell()
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE if capture else file,
                stderr=file,
            )

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def wait_until_serving(self) -> None:
        """Goes by its log, as an open port might be another cluster's."""
        deadline = time.monotonic() + _START_SECONDS
        while True:
            running = self.running
            with self.log.open("rb") as file:
                file.seek(self._log_start)
                written = file.read().decode(errors="replace")
            if running and '"message": "serving"' in written:
                return
            if not running or time.monotonic() > deadline:
                last = printable(written.strip().rpartition("\n")[2].removeprefix("starpir: "), 500)
                raise ConfigError(
                    f"{self.label.capitalize()} did not start. {last} See {self.log}."
                )
            time.sleep(0.02)

    def wait_or_kill(self) -> None:
        """After SIGTERM: gives it a moment to drain."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(_STOP_SECONDS)
        self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        if self.process.stdout:
            self.process.stdout.close()
