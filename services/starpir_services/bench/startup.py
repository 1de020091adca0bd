"""How long importing the SDK takes, against the libraries that it cannot do without."""

import functools
import subprocess
import sys
from collections.abc import Iterator

from starpir_services.bench.measure import Line, best_seconds

_BASELINE = "import grpc, numpy, cryptography"
_PACKAGE = "import starpir"
_SDK = "from starpir import Client"


def run() -> Iterator[Line]:
    jobs = {
        code: functools.partial(subprocess.run, [sys.executable, "-c", code], check=True)
        for code in (_BASELINE, _PACKAGE, _SDK)
    }
    ms = {code: 1000 * seconds for code, seconds in best_seconds(jobs, 8).items()}
    # The package loads its parts on first use, so the second line is the one that users feel.
    for code in (_PACKAGE, _SDK):
        yield Line(code, ms[code], _BASELINE, ms[_BASELINE], "ms", "<=", 1.5)
