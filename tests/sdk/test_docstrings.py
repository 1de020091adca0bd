"""What an editor shows on hovering: every public class and call has words, and examples run."""

import ast
import asyncio
import doctest
import inspect
import textwrap

import starpir
from starpir_services import LocalCluster, Publisher, TableOptions
from starpir_services.publisher.policy import Policy
from support.stored import PARAMS

SHOWN = (starpir.Client, starpir.Dataset, starpir.AsyncClient, starpir.AsyncDataset, Publisher)
MAIN_CALLS = {"Client", "AsyncClient", "Publisher", "AsyncDataset.get", "AsyncDataset.lookup"} | {
    f"Dataset.{name}" for name in ("get", "get_many", "retrieve", "lookup", "lookup_many")
}


def public(classes):
    """Each name with the docstring in its source, as dataclasses invent one that editors lack."""
    for kind in classes:
        [tree] = ast.parse(textwrap.dedent(inspect.getsource(kind))).body
        yield kind.__name__, ast.get_docstring(tree)
        for node in tree.body:
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and node.name[0] != "_":
                yield f"{kind.__name__}.{node.name}", ast.get_docstring(node)


def test_every_public_class_and_call_has_a_docstring():
    classes = [getattr(starpir, name) for name in starpir.__all__]
    classes += [LocalCluster, Policy, Publisher, TableOptions]
    assert [name for name, words in public(classes) if not words] == []


def test_the_examples_give_what_they_show(make_grid, tmp_path, monkeypatch):
    grid = make_grid(PARAMS)
    grid.publisher.publish({"hello.txt": b"hello", "guide/intro.md": b"# Intro"}, "docs")
    rows = [{"Assignment": "00D0EF", "Organization": "IGT"}]
    grid.publisher.publish(rows, "vendors", key="Assignment", key_type="hex")
    monkeypatch.chdir(tmp_path)
    files = {"toml": "cluster.toml", "pem": "tls.crt", "key": "tls.key"}
    names = {name: (grid.folder / "client" / file).read_text() for name, file in files.items()}
    names |= {kind.__name__: kind for kind in SHOWN}

    async def follow(name, examples):
        async with starpir.AsyncClient("cluster/client/client.toml") as concurrent:
            scope = names | {"client": concurrent if "Async" in name else grid.client}
            for example in examples:
                shown = []
                monkeypatch.setattr("sys.displayhook", shown.append)
                flags = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
                if pending := eval(compile(example.source, name, "single", flags), scope):
                    await pending
                assert "".join(f"{each!r}\n" for each in shown) == example.want, name

    found = {name: doctest.DocTestParser().get_examples(words) for name, words in public(SHOWN)}
    assert {name for name in found if found[name]} >= MAIN_CALLS
    for name in filter(found.get, found):
        asyncio.run(follow(name, found[name]))
