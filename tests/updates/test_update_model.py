"""Random publishes, updates, rollbacks and repairs, against a dictionary."""

import random
import shutil
from collections import Counter

import pytest

from starpir import NotFoundError, limits
from support.updating import FOUR, counts, exported

KEYS = [f"dir{at % 3}/key{at}" for at in range(60)]


class Model:
    """`states` holds what each serial had: a key's rows, or a name's bytes."""

    def __init__(self, grid, kind, mode, scratch):
        self.grid, self.name, self.scratch = grid, f"{kind}-{mode}", scratch
        self.is_table, self.chance = kind == "table", random.Random(self.name)
        self.options = {} if mode == "plain" else {mode: True}
        self.options |= {"key": "id"} if self.is_table else {"list_sizes": True}
        self.states, self.seen = [], Counter()

    def draw(self, count):
        chance, keys = self.chance, self.chance.sample(KEYS, count)
        if not self.is_table:
            return {key: chance.randbytes(chance.choice([0, 3, 700, 9000])) for key in keys}
        return {
            key: [
                {"id": key, "value": chance.randbytes(chance.randrange(150)).hex()}
                for _ in range(chance.choice([1, 1, 3]))
            ]
            for key in keys
        }

    def source(self, state):
        return [row for rows in state.values() for row in rows] if self.is_table else state

    def size(self, state):
        return len(self.source(state))

    def publish(self):
        self.states.append(self.draw(25))
        self.grid.publisher.publish(self.source(self.states[-1]), self.name, **self.options)

    def change(self, whole):
        old, put = self.states[-1], self.draw(self.chance.randrange(5))
        remove = sorted(set(self.chance.sample(KEYS, self.chance.randrange(7))) - put.keys())
        new = {key: value for key, value in (old | put).items() if key not in remove}
        given = {"source": self.source(new)} if whole else {"put": self.source(put)}
        done = self.grid.publisher.update(self.name, **given, remove=None if whole else remove)
        assert done.committed == (new != old) == any(counts(done))
        assert self.size(old) + done.added - done.removed == self.size(new) == done.items
        self.states += [new] * done.committed
        self.seen["full" if done.full_publish else "patch"] += done.committed

    def update(self):
        self.change(whole=True)

    def edit(self):
        self.change(whole=False)

    def rollback(self):
        if len(self.states) == 1:
            with pytest.raises(NotFoundError, match="no earlier version"):
                self.grid.publisher.rollback(self.name)
            return
        assert self.grid.publisher.rollback(self.name).restored == len(self.states) - 1
        self.states.append(self.states[-2])
        self.seen["rollback"] += 1

    def repair(self):
        node = self.chance.randrange(1, FOUR.n + 1)
        assert self.grid.publisher.repair(node, self.name).datasets == [self.name]

    def forget(self):
        shutil.rmtree(self.grid.folder / "publisher/state", ignore_errors=True)

    def check(self):
        state, dataset = self.states[-1], self.grid.client.dataset(self.name)
        if self.is_table:
            got = dataset.retrieve_rows(KEYS, audit=True)
            assert got.rows == {key: state.get(key, []) for key in KEYS}
        else:
            assert sorted(dataset.names()) == sorted(state)
            items = dataset.retrieve_many(state, audit=True, cover=1024)
            assert [each.data for each in items] == list(state.values())
            got = items[0]
        assert (got.report.serial, got.report.faults) == (len(self.states), {})
        assert got.report.lying == got.report.suspect == []
        assert exported(self.grid, self.name, self.scratch) == state


@pytest.mark.parametrize(
    ("layout", "kind", "mode"),
    [
        ("partitions", "table", "plain"),
        ("replicas", "table", "sealed"),
        ("replicas", "folder", "symmetric"),
        ("partitions", "folder", "sealed"),
    ],
)
def test_every_read_and_export_agrees(make_grid, tmp_path, monkeypatch, layout, kind, mode):
    monkeypatch.setattr(limits, "MAX_HISTORY_BYTES", 200)
    grid = make_grid(FOUR)
    grid.lay_out(2, layout)
    model = Model(grid, kind, mode, tmp_path)
    steps = ["update", "edit"] * 6 + ["rollback", "rollback", "repair", "forget", "publish"]
    model.chance.shuffle(steps)
    for step in ["publish", *steps]:
        getattr(model, step)()
        model.check()
    assert model.seen["patch"] and model.seen["full"] and model.seen["rollback"]
