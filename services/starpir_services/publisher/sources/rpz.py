"""Reads response policy zones: zone files whose records name the domains to block."""

import re
from collections.abc import Iterator, Sequence

from . import shapes
from .findings import Occurrences
from .resolvers import name_cell, refuse_include
from .rules import RuleReader
from .table import TableOptions, quoted
from .text import Text

_TTL = r"(?:\d+[smhdw]?)++"
_TYPES = "CNAME|A|AAAA|TXT|SOA|NS|MX|PTR|SRV|DNAME|HTTPS|SVCB|RRSIG|NSEC3?|DNSKEY|ZONEMD"
# A record without an owner has that of the one before. `in` may be India's domain, but not `IN`.
_RECORD = re.compile(
    rf"(?:(?!(?:(?-i:IN)|\d+|\d+[smhdw])\s)(?P<owner>\S+)\s+)?(?:(?:{_TTL}|IN)\s+){{0,2}}"
    rf"(?P<type>{_TYPES})(?:\s+|(?=\())(?P<data>.+)",
    re.IGNORECASE,
)
_ACTION = re.compile(r"\*?\.|rpz-(?:drop|passthru|tcp-only)\.?", re.IGNORECASE)
_SOA_PART = re.compile(rf"[\s()]*+(?:{_TTL}[\s()]*+)*+", re.IGNORECASE)
# Rules that go by the answer, the name server or the client, and not by the name asked for.
_TRIGGERS = (".rpz-ip", ".rpz-nsip", ".rpz-nsdname", ".rpz-client-ip")
_OF_THE_ZONE = ("SOA", "NS", "RRSIG", "NSEC", "NSEC3", "DNSKEY", "ZONEMD")


def is_policy_zone(entries: Sequence[str]) -> bool:
    """An ordinary zone has no actions, and its owners are not whole domains without a final dot."""
    lines = [entry for entry in entries if entry[:1] != "$" and not _SOA_PART.fullmatch(entry)]
    records = [match for line in lines if (match := _RECORD.fullmatch(line))]
    rules = [each for each in records if each["owner"] and each["type"].upper() not in _OF_THE_ZONE]
    domains = sum(
        shapes.shape(each["owner"]) == "domain"
        and not each["owner"].endswith(".")
        and each["type"].isupper()
        for each in rules
    )
    acts = any(
        each["type"].upper() == "CNAME" and _ACTION.fullmatch(each["data"]) for each in rules
    )
    return 2 * len(records) >= len(lines) and (acts or 2 * domains > len(rules))


class PolicyZone(RuleReader):
    """Names are kept in lower case and without the final dot. The zone's own may be unknown."""

    def __init__(self, text: Text, options: TableOptions) -> None:
        super().__init__(text, options)
        self._origin = ""
        self._absolute = False
        self._zone: str | None = None
        self._in_brackets = False
        self._outside = Occurrences()
        self._passed: dict[str, tuple[int, str]] = {}

    def rules(self, entry: str, line: str) -> Iterator[tuple[str | None, str]]:
        entry = entry.partition(";")[0].rstrip()
        word, *rest = entry.lower().split() or [""]
        record = _RECORD.fullmatch(entry)
        continued = self._in_brackets and not record
        self._in_brackets = (continued or "(" in entry) and ")" not in entry
        if word == "$origin" and rest:
            self._move_to(rest[0])
        elif word == "$include":
            refuse_include(self.text, entry)
        elif not record:
            if word != "$ttl" and not continued and not _SOA_PART.fullmatch(entry):
                yield None, line
        elif record["owner"] and record["type"].upper() == "SOA":
            self._zone = self._whole(record["owner"])
        elif record["owner"] and record["type"].upper() not in _OF_THE_ZONE:
            yield from self._rule(record, line)

    def _move_to(self, origin: str) -> None:
        """The first $ORIGIN names the zone, unless the SOA record did."""
        self._origin = self._whole(origin)
        self._absolute = self._absolute or origin.endswith(".")
        if self._zone is None:
            self._zone = self._origin or None
        elif not self._zone and origin.endswith(".") and self._origin:
            self._zone = self._origin
            self.text.findings.warnings.append(
                f"{quoted(origin)} on line {self.text.done} is taken for the zone's own name, and "
                "cut off the keys; if it is not, begin the file with $ORIGIN and that name"
            )

    def _whole(self, name: str) -> str:
        name = name.lower()
        if name == "@":
            return self._origin
        return name[:-1] if name.endswith(".") else f"{name}.{self._origin}".rstrip(".")

    def _rule(self, record: re.Match[str], line: str) -> Iterator[tuple[str | None, str]]:
        whole = self._whole(record["owner"])
        if whole in (self._zone, ""):
            return
        name = whole.removesuffix(f".{self._zone}") if self._zone else whole
        domain = name.removeprefix("*.")
        cell = None if name.endswith(_TRIGGERS) else name_cell(domain) and name
        if cell and name == whole and (self._absolute or record["owner"].endswith(".")):
            self._outside.add(self.text.done, name)
        # The first way to let a name pass was to make it an alias of itself.
        passes = record["data"].lower() in ("rpz-passthru.", "rpz-passthru", f"{domain}.")
        if cell is None or not passes or record["type"].upper() != "CNAME":
            yield cell, line
        # An exception lifts a name and those below it, so it takes the rules for both.
        elif self._passed.pop(f"*.{domain}" if name == domain else domain, None):
            yield f"@@||{domain}^", line
        else:
            self._passed[name] = self.text.done, line

    def finish(self) -> None:
        for number, line in self._passed.values():
            self.left_out.add(number, line)
        super().finish()
        if outside := self._outside:
            self.text.findings.warnings.append(
                f"{outside.count:,} name(s) such as {quoted(outside.example)} are published whole, "
                f"on {outside.places('line')}; if they end in the zone's own name, begin the file "
                "with $ORIGIN and that name"
            )
