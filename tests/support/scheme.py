"""Whole retrievals in memory on the fast path, with ways to spoil the answers."""

import numpy as np

from starpir import field
from starpir.scheme import mask, storage
from starpir.scheme.decode import DEFAULT_BUDGET, Decoder, Progress
from starpir.scheme.query import Queries

KINDS = ("random", "bit", "polynomial", "noise", "same")


def random_bytes(rng, *shape):
    return rng.integers(0, 256, shape, np.uint8)


def fast_shares(p, slots):
    """Shape (n, M, L, width), from padded slots of shape (M, bytes)."""
    return storage.encode(p.n, p.k, slots.tobytes()).reshape(p.n, len(slots), p.L, -1)


def fast_answers(queries, shares, grouping=None):
    """Shape (n, rows, width)."""
    n, slots, stripes, width = shares.shape
    offsets = np.arange(slots + 1, dtype=np.uint64) * np.uint64(stripes * width)
    count, groups = (grouping.groups, grouping.of_range(0, slots)) if grouping else (1, None)
    answers = np.zeros((n, count * len(queries[0]), width), np.uint8)
    for query, share, answer in zip(queries, shares, answers, strict=True):
        field.scan(share, offsets, query, width, 0, answer, groups)
    return answers


def fast_masks(p, coefficients):
    """Shape (n, rows, width), from coefficients of shape (k+t-1, rows, width)."""
    rows = coefficients.reshape(len(coefficients), -1)
    values = mask.evaluate(rows, tuple(range(1, p.n + 1)))
    return values.reshape(p.n, *coefficients.shape[1:])


def honest(p, rng, width, index=1):
    """The wanted slot, one of three, and every node's masked answer."""
    slots = random_bytes(rng, 3, p.L * p.k * width)
    queries = Queries(p, len(slots), [index], rng.bytes)
    sent = [queries.for_node(j) for j in range(1, p.n + 1)]
    masks = fast_masks(p, random_bytes(rng, p.noise_dimension, p.S, width))
    return slots[index], fast_answers(sent, fast_shares(p, slots)) ^ masks


def honest_groups(p, rng, width, grouping, placed, slots):
    """What each group should give, shape (groups, bytes), and every node's masked answer."""
    stored = random_bytes(rng, slots, p.L * p.k * width)
    queries = Queries(p, slots, placed, rng.bytes, groups=grouping.groups)
    sent = [queries.for_node(j) for j in range(1, p.n + 1)]
    masks = fast_masks(p, random_bytes(rng, p.noise_dimension, len(placed) * p.S, width))
    wanted = np.array([0 * stored[0] if slot is None else stored[slot] for slot in placed])
    return wanted, fast_answers(sent, fast_shares(p, stored), grouping) ^ masks


def errors(p, rng, width, liars, kind):
    """What the liars add to their answers; shape (n, S, width), and not zero for any liar.

    With "polynomial" they agree with each other and with as many honest nodes as possible.
    "noise" does so by changing only the noise, and "same" has errors of rank one.
    """
    added = np.zeros((p.n, p.S * width), np.uint8)
    rows = np.array(liars, int) - 1
    if kind == "random":
        added[rows] = rng.integers(1, 256, (len(rows), p.S * width))
    elif kind == "bit":
        added[rows, rng.integers(0, p.S * width, len(rows))] = 1 << rng.integers(0, 8, len(rows))
    elif kind == "same":
        added[rows] = rng.integers(1, 256, p.S * width)
    else:
        degree = (p.K if kind == "polynomial" else p.noise_dimension) - 1
        values = np.ones(len(rows), np.uint8)
        for root in [j for j in range(1, p.n + 1) if j not in liars][:degree]:
            values = field.MUL[values, (rows + 1) ^ root]
        added[rows] = field.MUL[values[:, None], rng.integers(1, 256, p.S * width)]
    return added.reshape(p.n, p.S, width)


class Retrieval:
    """A decoder that accepts `slot` alone. `tried` holds how each candidate differed from it."""

    def __init__(self, p, slot, answers, budget=DEFAULT_BUDGET):
        self.slot, self.answers, self.tried = slot, answers, []
        self.out = np.empty(slot.shape, np.uint8)
        self.decoder = Decoder(p, answers.shape[2], self.out, self._accept, budget)

    def _accept(self, candidate):
        self.tried.append((candidate ^ self.slot).tobytes())
        return np.array_equal(candidate, self.slot)

    def feed(self, nodes):
        """Add these answers at once, and say whether the slot then comes out."""
        for j in nodes:
            self.decoder.add(int(j), self.answers[j - 1])
        while (progress := self.decoder.step()) is Progress.MORE:
            pass
        if progress is Progress.DONE:
            assert np.array_equal(self.out, self.slot)
        return progress is Progress.DONE

    def trickle(self, nodes):
        """Search to the end after each answer."""
        done = False
        for j in nodes:
            done = self.feed([j])
        return done
