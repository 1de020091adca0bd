"""Reads blocklists that are written as settings of the resolvers dnsmasq and Unbound."""

import re
from collections.abc import Iterator

from starpir.formats.keys import KeyType, fits

from .findings import Occurrences
from .rules import RuleReader
from .table import TableOptions, quoted
from .text import Text

DNSMASQ_RULE = re.compile(r"""(address|server|local|ipset|nftset)\s*=\s*"?/(.*)/([^/"]*)"?""")
DNSMASQ_SETTING = re.compile(r"[a-z][a-z0-9-]*\s*=.*|[a-z0-9]+(?:-[a-z0-9]+)+")
_DNSMASQ_INCLUDE = re.compile(r"(?:conf-(?:file|dir|script)|servers-file|addn-hosts|hostsdir)\s*=")

UNBOUND_RULE = re.compile(
    r"""(?:server:\s*)?local-(?:zone:\s*["']?(?P<zone>[^\s"']+)["']?\s+["']?(?P<type>\w+)["']?"""
    r"""|data:\s*(?P<quote>["'])\s*(?P<name>[^\s"']+)\s.*?(?P=quote))\s*"""
)
UNBOUND_SETTING = re.compile(r"[a-z][a-z0-9-]*:(?:\s.*)?")
_UNBOUND_INCLUDE = re.compile(r"(?:server:\s*)?include(?:-toplevel)?:")
# The types of zone for which Unbound gives an answer of its own, or logs the query.
_LISTING = re.compile(
    r"(?:always_|inform_)?(?:deny|refuse|redirect)|static|inform|always_(?:nxdomain|nodata|null)"
    r"|block_a+"
)


def name_cell(name: str, form: str = "{}") -> str | None:
    """`name` in the `form` of a key cell, unless it is a pattern or no name at all."""
    plain = not name.startswith((".", "*", "|", "@"))
    return form.format(name) if plain and fits(KeyType.DOMAIN, name) else None


def refuse_include(text: Text, entry: str) -> None:
    """The other file's names would be called absent."""
    text.findings.bad_row(
        text.done, f"{quoted(entry)} brings in another file", "put that file's lines in its place"
    )


class Dnsmasq(RuleReader):
    def __init__(self, text: Text, options: TableOptions) -> None:
        super().__init__(text, options)
        self._resolved = Occurrences()

    def rules(self, entry: str, line: str) -> Iterator[tuple[str | None, str]]:
        if _DNSMASQ_INCLUDE.match(entry):
            refuse_include(self.text, entry)
        elif match := DNSMASQ_RULE.fullmatch(entry):
            setting, names, target = match.groups()
            # One line may hold thousands of names, so each row gets the rule for its own.
            for name in names.split("/"):
                rule = f"{setting}=/{name}/{target}"
                lifts = setting in ("server", "local") and target == "#"
                if name.startswith("*."):
                    cell = None if lifts else name_cell(name[2:], "*.{}")
                else:
                    cell = name_cell(name.lstrip("."), "@@||{}^" if lifts else ".{}")
                if cell and target and setting != "address" and not lifts:
                    self._resolved.add(self.text.done, rule)
                yield cell, rule
        else:
            yield None, line

    def finish(self) -> None:
        super().finish()
        if resolved := self._resolved:
            self.text.findings.warnings.append(
                f"{resolved.count:,} rule(s) such as {quoted(resolved.example)} let their domain "
                f"resolve, and list it like any other, on {resolved.places('line')}"
            )


class Unbound(RuleReader):
    def rules(self, entry: str, line: str) -> Iterator[tuple[str | None, str]]:
        at = 0
        while match := UNBOUND_RULE.match(entry, at):
            yield _unbound_cell(match), match[0].rstrip()
            at = match.end()
        rest = entry[at:]
        if _UNBOUND_INCLUDE.match(rest):
            refuse_include(self.text, rest)
        elif rest not in ("", "server:") and not (at and rest.startswith("#")):
            yield None, rest


def _unbound_cell(match: re.Match[str]) -> str | None:
    if match["name"]:
        return name_cell(match["name"])
    # Other transparent zones still answer from their data, which an exception would lift.
    if match["type"] == "always_transparent":
        return name_cell(match["zone"], "@@||{}^")
    return name_cell(match["zone"], ".{}") if _LISTING.fullmatch(match["type"]) else None
