"""Known answers from a separate implementation, on the fast path and on the reference."""

import json
from pathlib import Path

import numpy as np
import pytest

from starpir.scheme import storage
from starpir.scheme.decode import Blame, Progress
from starpir.scheme.params import Params
from starpir.scheme.query import Queries
from starpir.scheme.reference import Reference
from support.scheme import Retrieval, fast_answers, fast_masks, fast_shares

CASES = json.loads((Path(__file__).parents[1] / "vectors" / "scheme.json").read_text())
ARRAYS = ("files", "noise", "mask", "shares", "queries", "answers", "masked_answers")


@pytest.fixture(params=CASES, ids=lambda case: "-".join(str(case[name]) for name in "nktbr"))
def case(request):
    case = request.param
    arrays = {name: np.array(case[name], np.uint8) for name in ARRAYS}
    return case | arrays | {"params": Params(*(case[name] for name in "nktbr"))}


def slots_of(case):
    return case["files"].transpose(0, 1, 3, 2).reshape(len(case["files"]), -1)


def test_derived_parameters(case):
    p = case["params"]
    assert (case["rho"], case["L"], case["S"]) == (p.rho, p.L, p.S)


def test_fast_path_builds_every_array(case):
    p, slots = case["params"], slots_of(case)
    shares = fast_shares(p, slots)
    assert np.array_equal(shares, case["shares"])
    data = np.empty(slots.size, np.uint8)
    storage.decode(p.k, {j: shares[j - 1] for j in range(p.n, p.n - p.k, -1)}, data)
    assert data.tobytes() == slots.tobytes()

    queries = Queries(p, len(slots), [case["index"]], lambda _: case["noise"].tobytes())
    sent = [queries.for_node(j) for j in range(1, p.n + 1)]
    assert np.array_equal(sent, case["queries"])
    answers = fast_answers(sent, shares)
    assert np.array_equal(answers, case["answers"])
    assert np.array_equal(answers ^ fast_masks(p, case["mask"]), case["masked_answers"])


def test_fast_path_decodes_moving_faults(case):
    p, slot = case["params"], slots_of(case)[case["index"]]
    run = Retrieval(p, slot, case["masked_answers"].copy(), budget=0)
    for j, rounds in enumerate(case["received"], 1):
        present = [s for s, row in enumerate(rounds) if row is not None and None not in row]
        for s in range(p.S):
            run.answers[j - 1, s] = rounds[s] if s in present else 0
        run.decoder.add(j, run.answers[j - 1], present)
    assert run.decoder.step() is Progress.DONE
    assert np.array_equal(run.out, slot)
    liars = {j for faults in case["faults"] for j in faults["lying"]}
    assert run.decoder.blame() == Blame(lying=tuple(sorted(liars)))


def test_reference_builds_and_decodes_every_array(case):
    reference = Reference(case["params"])
    queries = reference.queries(case["index"], case["noise"])
    assert np.array_equal(queries, case["queries"])
    for column in range(case["files"].shape[-1]):
        files = case["files"][..., column]
        shares = reference.encode(files)
        assert np.array_equal(shares, case["shares"][..., column])
        assert np.array_equal(reference.answers(queries, shares), case["answers"][..., column])
        masked = reference.answers(queries, shares, case["mask"][..., column])
        assert np.array_equal(masked, case["masked_answers"][..., column])
        received = [[row and row[column] for row in rounds] for rounds in case["received"]]
        assert np.array_equal(reference.decode(received), files[case["index"]])
