"""What a request's body may hold."""

import codecs
import json
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from starpir import Options, limits
from starpir.errors import InputError
from starpir.text import printable
from starpir_services.gateway.calls import LONGEST_SECONDS

_SHOWN_PROBLEMS = 3


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    t: int | None = Field(default=None, ge=0, le=255, description="Nodes that may collude.")
    b: int | None = Field(default=None, ge=0, le=255, description="Nodes that may lie.")
    r: int | None = Field(default=None, ge=0, le=255, description="Nodes that may stay silent.")
    audit: bool = Field(default=False, description="Wait for every node, and judge each one.")
    thrifty: bool = Field(default=False, description="Ask only as many nodes as needed.")
    timeout: float | None = Field(
        default=None, gt=0, le=LONGEST_SECONDS, description="The call's deadline, in seconds."
    )

    @classmethod
    def parse(cls, raw: bytes) -> Self:
        try:
            return cls.model_validate_json(raw.removeprefix(codecs.BOM_UTF8))
        except ValidationError as error:
            problems = error.errors(include_input=False, include_url=False)[:_SHOWN_PROBLEMS]
        told = " ".join(
            f"{printable('.'.join(map(str, each['loc'])), 60) or 'The body'}: {each['msg']}."
            for each in problems
        )
        example = cls.model_json_schema()["examples"][0]
        raise InputError(f"{told} Send JSON in UTF-8, such as {json.dumps(example)}.")

    def options(self, timeout: float | None) -> Options:
        return Options(
            t=self.t, b=self.b, r=self.r, audit=self.audit, thrifty=self.thrifty, timeout=timeout
        )


class GetRequest(Body):
    """One file of a folder. Nodes see the other fields, so they must not depend on it."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"name": "guide/intro.md"}]})

    name: str = Field(description="The file's path in the folder, with forward slashes.")
    cover: int | None = Field(
        default=None,
        ge=0,
        lt=1 << 64,
        description="Hide the file only among those of up to this many bytes, and download less.",
    )

    def options(self, timeout: float | None) -> Options:
        return {**super().options(timeout), "cover": self.cover}


class LookupRequest(Body):
    """Keys of a table. Nodes see their number and the other fields."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"keys": ["bad.example"]}]})

    keys: list[str] = Field(
        min_length=1,
        max_length=limits.MAX_GATEWAY_KEYS,
        description="Each costs the same, also if it is absent, invalid or repeated.",
    )
