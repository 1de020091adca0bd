"""Where the text of a credential comes from: a file, or a value that was handed over."""

import base64
import contextlib
import functools
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from starpir.config.reader import decode_text, read_text
from starpir.errors import ConfigError
from starpir.text import printable

# The cluster's description, the certificate and the key.
VARIABLES = ("STARPIR_CLUSTER_TOML", "STARPIR_CERTIFICATE_PEM", "STARPIR_KEY_PEM")
STATE_VARIABLE = "STARPIR_STATE"


@dataclass(frozen=True)
class File:
    path: Path

    def __str__(self) -> str:
        return printable(str(self.path))

    def read(self) -> str:
        return read_text(self.path)

    @functools.cached_property
    def _name(self) -> bytes:
        """Converting the path takes longer than a look at the file."""
        return os.fsencode(self.path)

    def stamp(self) -> object:
        """Changes when the text may have."""
        try:
            found = os.stat(self._name)
        except OSError:
            return None
        return found.st_ino, found.st_mtime_ns, found.st_size

    @property
    def hint(self) -> str:
        """What to do if the text does not parse."""
        return "Restore it."


@dataclass(frozen=True)
class Value:
    """`name` is what errors call it. They never show the text."""

    name: str
    text: str = field(repr=False)

    @classmethod
    def of(cls, name: str, given: object) -> Self:
        """Takes the text as it is, or in a form for stores that hold one line."""
        if isinstance(given, str):
            given = given.encode(errors="surrogatepass")
        if not isinstance(given, bytes | bytearray | memoryview):
            raise ConfigError(
                f"{name} is a {type(given).__name__}. Pass the file's contents, as text or bytes."
            )
        text = decode_text(bytes(given), name)
        # A PEM has hyphens and a TOML has quotes, so neither is taken for base64.
        with contextlib.suppress(ValueError):
            text = decode_text(base64.b64decode("".join(text.split()), validate=True), name)
        if re.match(r"\s*-----BEGIN ", text):
            text = text.replace("\\n", "\n")
        return cls(name, text)

    def __str__(self) -> str:
        return self.name

    def read(self) -> str:
        return self.text

    def stamp(self) -> object:
        return None

    @property
    def hint(self) -> str:
        if "\n" in self.text.strip():
            return "Pass the whole file's contents."
        return "Pass the file's contents, not its path."


Source = File | Value


def in_environment() -> bool:
    return any(map(os.environ.get, VARIABLES))


def environment_values() -> list[Value]:
    if missing := [name for name in VARIABLES if not os.environ.get(name)]:
        raise ConfigError(
            f"The environment lacks {', '.join(missing)}. Set {', '.join(VARIABLES)} to the "
            "contents of cluster.toml, tls.crt and tls.key."
        )
    return [Value.of(name, os.environ[name]) for name in VARIABLES]
