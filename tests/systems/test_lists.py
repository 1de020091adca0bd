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


@pytest.mark.parametrize(
    "content",
    [
        "address=/ads.example/0.0.0.0\nserver=/ok.ads.example/#\n",
        'server:\nlocal-zone: "ads.example." static\nlocal-zone: ok.ads.example always_transparent',
        "$ORIGIN rpz.test.\nads.example CNAME .\n*.ads.example CNAME .\n"
        "ok.ads.example CNAME rpz-passthru.\n*.ok.ads.example CNAME rpz-passthru.\n",
    ],
    ids=["dnsmasq", "unbound", "rpz"],
)
def test_a_list_for_a_resolver(publish, read, content, request):
    name = f"resolver-{request.node.callspec.id}"
    assert "warning:" not in publish("-", "--name", name, stdin=content).stderr
    listed = ["ADS.example.", "a.b.ads.example"]
    others = ["ok.ads.example", "x.ok.ads.example", "badads.example", "example"]
    rows = json.loads(read("lookup", name, *listed, *others, "--json").stdout)
    assert [key for key in listed + others if rows[key]] == listed


def test_every_file_of_the_readme_has_a_case():
    named = re.findall(r"^\| `(.+?)` \|(?!.*`update`)", (FOLDER / "README.md").read_text(), re.M)
    assert set(named) == {case.file for case in CASES}
