"""The sample lists, from the file to a lookup, through the installed command."""

import json
import re

import pytest

from support.lists import CASES, FOLDER


@pytest.mark.parametrize("mode", ["plain", "sealed"])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_list(small_grid, publish, read, case, mode):
    name = f"list-{CASES.index(case)}-{mode}"
    flags = ["--sealed"] if mode == "sealed" else []
    said = publish(*case.arguments, "--name", name, *flags, code=case.code).stderr
    for pattern in case.says:
        assert re.search(pattern, said), said
    assert case.warns in (None, "warning:" in said), said
    modes = {each.name: each.mode for each in small_grid.client.datasets()}
    assert modes.get(name) == (None if case.code else mode)
    if not case.code:
        keys = "\n".join(case.keys)
        case.check(
            json.loads(read("lookup", name, "--keys-from", "-", "--json", stdin=keys).stdout)
        )


def test_every_file_of_the_readme_has_a_case():
    named = re.findall(r"^\| `(.+?)` \|(?!.*`update`)", (FOLDER / "README.md").read_text(), re.M)
    assert set(named) == {case.file for case in CASES}
