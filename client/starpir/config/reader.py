"""Reads a TOML file into a model, and explains what is wrong with it."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from starpir import limits
from starpir.errors import ConfigError
from starpir.text import parse_size, printable

_MAX_BYTES = 4 * limits.MIB
_ADDRESS = re.compile(
    r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9]([A-Za-z0-9._-]*[A-Za-z0-9.])?):([0-9]{1,5})"
)
# How TOML writes each type that pydantic names.
_TYPES = {
    "int": "a whole number, with no quotes",
    "float": "a number, with no quotes or unit",
    "bool": "true or false, with no quotes",
    "string": "text in quotes",
    "path": "a path in quotes",
    "tuple": "a list in square brackets",
    "model": "a table of settings",
}


def check_address(address: str) -> str:
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match[3]) < 65536:
        raise ConfigError(
            f"'{printable(address, 80)}' is not an address. Write HOST:PORT, such as "
            "pir.example.org:7443."
        )
    return address


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a zero byte")
    return Path((info.context or {}).get("folder", "."), path)


Address = Annotated[str, AfterValidator(check_address)]
RelativePath = Annotated[Path, AfterValidator(_beside_the_file)]
Size = Annotated[
    int,
    Field(ge=0, strict=True),
    BeforeValidator(lambda given: parse_size(given) if isinstance(given, str) else given),
]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_default=True,
        defer_build=True,
        allow_inf_nan=False,
    )


class Document(Section):
    """A whole file."""

    format: Literal[1] = 1

    @field_validator("format", mode="before")
    @classmethod
    def _numbered(cls, given: object) -> object:
        if given != 1:
            quotes = ", with no quotes" if isinstance(given, str) else ""
            raise ValueError(f"this release reads format 1. Write format = 1{quotes}")
        return given

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        path = Path(path)
        return cls.parse(read_text(path), printable(str(path)), path.absolute().parent)

    @classmethod
    def parse(cls, text: str, shown: str, folder: Path = Path(), hint: str = "") -> Self:
        """`shown` is what errors call the text, and its paths are relative to `folder`."""
        try:
            data = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            problem = f"{shown} is not valid TOML: {printable(str(error))}. {hint}"
            raise ConfigError(problem.rstrip()) from None
        if isinstance(number := data.get("format"), int) and number > 1:
            raise ConfigError(f"{shown} is not of format 1, which this release reads. Upgrade.")
        return cls.checked(data, shown, folder)

    @classmethod
    def checked(cls, data: Mapping[str, object], shown: str, folder: Path) -> Self:
        try:
            return cls.model_validate(data, context={"folder": folder})
        except ValidationError as error:
            raise ConfigError(f"{shown}: {explain(error)}") from None


def read_text(path: Path) -> str:
    """A small text file as an editor may have saved it."""
    shown = printable(str(path))
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"Cannot read {shown}: {error.strerror}. Check the path.") from None
    return decode_text(raw, shown)


def decode_text(raw: bytes, shown: str) -> str:
    if len(raw) > _MAX_BYTES:
        raise ConfigError(f"{shown} is over 4 MiB, so it is not a configuration. Check the path.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        raise ConfigError(f"{shown} is not UTF-8 text. Save it as UTF-8.") from None
    if "\0" in text:
        raise ConfigError(f"{shown} holds zero bytes, so it is not UTF-8 text. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def explain(error: ValidationError) -> str:
    problems = []
    for problem in error.errors(include_input=False)[:3]:
        # People count tables of an array, such as [[nodes]], from 1.
        place = ".".join(str(at + 1 if isinstance(at, int) else at) for at in problem["loc"])
        typed = problem["type"].endswith(("_type", "_parsing", "_from_float"))
        if problem["type"] == "extra_forbidden":
            text = f"'{place}' is not a setting here. Check its spelling, and that this is the "
            problems.append(text + "right party's file.")
        elif problem["type"] == "missing":
            problems.append(f"'{place}' is missing. Add it.")
        elif wanted := _TYPES.get(problem["type"].partition("_")[0] if typed else ""):
            problems.append(f"'{place}' must be {wanted}.")
        else:
            message = problem["msg"].removeprefix("Value error, ").rstrip(".") + "."
            problems.append(f"'{place}': {message}" if place else message)
    return printable(" ".join(problems))
