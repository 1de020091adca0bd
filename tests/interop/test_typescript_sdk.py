"""The TypeScript client in other people's programs, and over a long life."""

import json
import shutil
import subprocess

import pytest
from cryptography import x509

from interop.programs import ENGINE, esbuild
from security.test_parties_certificates_are_independent import LOOKALIKES, new_root
from starpir.config.description import Description, certificates
from starpir_services.cluster import folders, trial
from support.grid import HANG, LIE
from support.node import PACKAGE, ThrownError, run

HELLO = b"hello".hex()


@pytest.fixture
def own(grid, tmp_path):
    """A copy of the client's folder."""
    ignored = shutil.ignore_patterns("state")
    return shutil.copytree(grid.folder / "client", tmp_path / "client", ignore=ignored)


def test_a_commonjs_program_compiles_and_runs(project, grid):
    folder = project / "commonjs"
    folder.mkdir()
    (folder / "package.json").write_text('{"type": "commonjs"}')
    (folder / "main.ts").write_text("""
        import { Client, NotFoundError } from "starpir";
        const files = Client.fromConfig(process.argv[2]).dataset("plain");
        files.get("short.txt").then(async (data: Buffer) => {
            const error: unknown = await files.get("absent").catch((error) => error);
            console.log(JSON.stringify([data.toString(), error instanceof NotFoundError]));
        });
    """)
    modules = PACKAGE / "node_modules"
    options = ["--module", "commonjs", "--target", "es2022", "--strict", "--skipLibCheck"]
    options += ["--typeRoots", modules / "@types", "--types", "node"]
    run(modules / ".bin/tsc", *options, "main.ts", cwd=folder)
    output = run("node", "main.js", grid.folder / "client/client.toml", cwd=folder)
    assert json.loads(output) == ["hello", True]


@pytest.mark.parametrize("form", ["cjs", "esm"])
def test_a_bundled_program_runs_and_is_warned(project, grid, tmp_path, form):
    (project / "bundled.js").write_text("""
        import { Client, NotFoundError } from "starpir";
        const files = Client.fromConfig(process.argv[2]).dataset("sealed");
        files.get("short.txt").then(async (data) => {
            const error = await files.get("absent", { audit: true }).catch((error) => error);
            console.log(JSON.stringify([data.toString(), error instanceof NotFoundError]));
        });
    """)
    bundle = shutil.copy(esbuild(project, "bundled.js", form), tmp_path)
    (tmp_path / "worker.js").write_text("throw new Error('the program has a worker of its own');")
    command = ["node", bundle, grid.folder / "client/client.toml"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert (done.returncode, done.stdout) == (0, '["hello",true]\n'), done.stderr
    assert done.stderr.count("no thread of its own") == 1


def test_a_sealed_items_key_is_bought_without_webassembly(grid, program):
    running = program(f"""{ENGINE}
        delete globalThis.WebAssembly;
        pause((await OPERATIONS.items(session, "sealed", ["empty"], {{}})).keys.length);
    """)
    assert running.hear() == 1


def test_making_a_client_leaves_the_programs_own_tls_whole(program):
    running = program("""
        import { Client } from "starpir";
        Client.fromConfig(config);
        pause(typeof (await import("node:tls")).createSecureContext);
    """)
    assert running.hear() == "function"


def test_a_warm_retrieval_skips_the_survey(grid, call):
    call("masked", "get", "short.txt", audit=True)
    grid.reset()
    assert call("masked", "get", "short.txt") == HELLO
    assert {method for _, method, _ in grid.seen} == {"Answer"}


def test_a_thrifty_request_asks_few_nodes_and_more_when_it_must(grid, call):
    report = call("plain", "retrieve", "short.txt", thrifty=True)["report"]
    assert (len(grid.asked()), report["rate"]) == (grid.params.K, pytest.approx(1 / 3))
    grid.scripts = {1: LIE, 2: HANG, 3: LIE}
    for _ in range(3):
        assert call("plain", "get", "short.txt", thrifty=True) == HELLO
    with pytest.raises(ThrownError, match=r"InputError.*cannot be thrifty"):
        call("plain", "get", "short.txt", thrifty=True, audit=True)


def test_changed_files_are_followed_and_broken_ones_ignored(grid, call, own):
    def silent():
        found = call("plain", "retrieve", "short.txt", audit=True, config=own / "client.toml")
        return found["report"]["silent"]

    assert silent() == []
    text, address = (own / "cluster.toml").read_text(), grid.description.nodes[0].address
    (own / "cluster.toml").write_text(text.replace(address, grid.spare_address(1)))
    assert silent() == [1]
    (own / "cluster.toml").write_text(text)
    (own / "tls.crt").write_text("half written")
    assert silent() == [1]


def test_a_renewed_certificate_is_presented_without_a_restart(grid, call, own, monkeypatch):
    presented, identify = set(), Description.identify

    def noting(self, certificate):
        presented.add(certificate)
        return identify(self, certificate)

    call("plain", "info", config=own / "client.toml")
    trial.add_client(grid.folder, own.parent / "renewed", "client")
    for name in ("tls.key", "tls.crt"):
        shutil.copy(own.parent / "renewed" / name, own / name)
    monkeypatch.setattr(Description, "identify", noting)
    call("plain", "info", config=own / "client.toml")
    assert x509.load_pem_x509_certificate((own / "tls.crt").read_bytes()) in presented


@pytest.mark.parametrize("victim", ["node 3", "the owner"])
def test_a_ca_that_looks_like_another_partys_is_refused(grid, call, own, victim):
    honest = grid.description
    [root] = certificates((honest.nodes[2] if victim == "node 3" else honest.owner).root)

    def with_root(extra):
        first = honest.nodes[0].model_copy(update={"root": honest.nodes[0].root + extra})
        changed = honest.model_copy(update={"nodes": (first, *honest.nodes[1:])})
        folders.write_description(own, changed)
        return call("plain", "info", config=own / "client.toml")

    for lookalike in LOOKALIKES.values():
        with pytest.raises(ThrownError, match=r"ConfigError.*same CA (name|key id) as"):
            with_root(lookalike(root))
    assert with_root(new_root(certificates(honest.nodes[0].root)[0].subject))["name"] == "plain"
