"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The party's configuration, or STARPIR_CONFIG."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Dataset = Annotated[str, typer.Argument(metavar="DATASET")]
Folder = Annotated[Path, typer.Argument(metavar="DIR")]
Timeout = Annotated[
    float | None, typer.Option("--timeout", metavar="SECONDS", help="Give up after this long.")
]

_K = typer.Option("-k", metavar="K", help="Each node stores 1/k of the data.")
_T = typer.Option("-t", metavar="T", help="Nodes that may collude.")
_B = typer.Option("-b", metavar="B", help="Nodes that may lie.")
_R = typer.Option("-r", metavar="R", help="Nodes that may stay silent.")
K = Annotated[int, _K]
OwnK = Annotated[int | None, _K]
T = Annotated[int, _T]
OwnT = Annotated[int | None, _T]
B = Annotated[int, _B]
OwnB = Annotated[int | None, _B]
R = Annotated[int, _R]
OwnR = Annotated[int | None, _R]
