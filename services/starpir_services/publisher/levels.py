"""Chooses the depths or prefix lengths that a table's rows are filed at.

Each level in use costs every lookup a probe, and each one left out crowds its rows under the
labels of a coarser one.
"""

from collections import Counter, defaultdict
from dataclasses import replace

from starpir.formats.keys import KeyRules
from starpir.formats.keys.grammar import Scope

_SAMPLE_ROWS = 1 << 17
# What one label may hold, in buckets. The first is taken if it needs few probes.
_CROWDING = (0.25, 1.0, 4.0)
_FEW_PROBES = 3
# Fewer rows of a sample than this under one label may be chance.
_EVIDENCE = 4


class LevelChooser:
    """Sees every row once, and keeps an even sample of them."""

    def __init__(self, rules: KeyRules) -> None:
        self._rules = rules
        self._present: list[set[int]] = [set() for _ in rules.grammar.finest_levels]
        self._sample: list[tuple[Scope, int]] = []
        self._stride = 1
        self._seen = 0

    def add(self, scope: Scope, size: int) -> None:
        self._present[scope.family].add(scope.level)
        if not self._seen % self._stride:
            if len(self._sample) == _SAMPLE_ROWS:
                del self._sample[1::2]
                self._stride *= 2
            self._sample.append((scope, size))
        self._seen += 1

    def choose(self, bucket_bytes: float) -> KeyRules:
        """The rules that make a lookup smallest, where an even bucket has `bucket_bytes`."""
        sampled: dict[tuple[int, int], list[tuple[Scope, int]]] = defaultdict(list)
        for row in self._sample:
            sampled[row[0].family, row[0].level].append(row)
        choices = []
        for crowding in _CROWDING:
            families = [
                self._levels({at: sampled[family, at] for at in present}, crowding * bucket_bytes)
                for family, present in enumerate(self._present)
            ]
            rules = replace(self._rules, levels=tuple(levels for levels, _ in families))
            # A probe uploads about as much as an even bucket downloads.
            cost = rules.probes * (2 * bucket_bytes + max(most for _, most in families))
            choices.append((cost, rules))
            if rules.probes <= _FEW_PROBES:
                break
        return min(choices, key=lambda choice: choice[0])[1]

    def _levels(
        self, rows: dict[int, list[tuple[Scope, int]]], room: float
    ) -> tuple[tuple[int, ...], int]:
        """From coarse to fine, a level joins the one before it if no label then outgrows `room`.

        Also gives the bytes of the fullest label that this crowded.
        """
        levels: list[int] = []
        loads, counts, fullest = Counter[str](), Counter[str](), 0
        least = 1 if self._stride == 1 else _EVIDENCE

        def file(level: int) -> int:
            most = 0
            for scope, size in rows[level]:
                for label in scope.labels(levels[-1]):
                    loads[label] += size * self._stride
                    counts[label] += 1
                    if counts[label] >= least:
                        most = max(most, loads[label])
            return most

        for level in sorted(rows):
            shared = bool(levels) and levels[-1] >= self._rules.grammar.coarsest_shared
            if shared and (most := file(level)) <= room:
                fullest = max(fullest, most)
            else:
                levels.append(level)
                loads.clear()
                counts.clear()
                file(level)
        return tuple(levels), fullest
