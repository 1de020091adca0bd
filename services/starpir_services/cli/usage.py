"""--help as manuals write it. typer's own shows Python's types, and braces around arguments.

Contexts, parameters and formatters are `Any`: their classes are click's in some releases of typer,
and private copies in others.
"""

import inspect
from collections.abc import Iterable, Iterator
from typing import Any

from typer.core import TyperCommand, TyperGroup

_WIDEST_TERM = 24


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (each for each in self.params if each.param_type_name == "argument")
        return ["[OPTIONS]", *map(_in_usage, arguments)]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        _write_sections(formatter, _parameters(self.get_params(ctx)))


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        commands = (
            (_panel(each, "Commands"), name, inspect.cleandoc(each.help or "").split("\n\n")[0])
            for name, each in self.commands.items()
        )
        _write_sections(formatter, [*commands, *_parameters(self.get_params(ctx))])


def _panel(entry: object, default: str) -> str:
    panel = getattr(entry, "rich_help_panel", None)
    return panel if isinstance(panel, str) else default


def _name(parameter: Any) -> str:
    return str(parameter.metavar or parameter.name.upper()).strip("[].")


def _in_usage(argument: Any) -> str:
    name = _name(argument) + ("..." if argument.nargs != 1 else "")
    return name if argument.required else f"[{name}]"


def _parameters(parameters: Iterable[Any]) -> Iterator[tuple[str, str, str]]:
    """The section, the term and the meaning of each."""
    for each in parameters:
        if each.hidden:
            continue
        if each.param_type_name == "argument":
            if each.help:
                yield "Arguments", _name(each), each.help
            continue
        term, meaning = ", ".join(sorted([*each.opts, *each.secondary_opts], key=len)), each.help
        if not each.is_flag:
            term += f" {each.metavar or each.name.upper()}"
            if each.required:
                meaning = f"{meaning or ''} Required."
            elif each.default is not None and each.show_default:
                meaning = f"{meaning or ''} Default: {each.default}."
        yield _panel(each, "Options"), term, (meaning or "").strip()


def _write_sections(formatter: Any, entries: Iterable[tuple[str, str, str]]) -> None:
    sections: dict[str, list[tuple[str, str]]] = {}
    entries = sorted(entries, key=lambda entry: entry[0] != "Arguments")
    width = min(max(len(term) for _, term, _ in entries), _WIDEST_TERM)
    for title, term, meaning in entries:
        sections.setdefault(title, []).append((term.ljust(width if meaning else 0), meaning))
    for title, rows in sections.items():
        with formatter.section(title):
            formatter.write_dl(rows, col_max=_WIDEST_TERM)
