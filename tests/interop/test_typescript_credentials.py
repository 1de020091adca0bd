"""The TypeScript client with credentials from memory and from the environment."""

import base64
import json

import pytest

from starpir.v1 import storage_pb2 as pb
from support.grid import Script
from support.raw import Raw

VARIABLES = {
    "cluster": "STARPIR_CLUSTER_TOML",
    "certificate": "STARPIR_CERTIFICATE_PEM",
    "key": "STARPIR_KEY_PEM",
}


@pytest.fixture
def given(grid):
    files = zip(VARIABLES, ("cluster.toml", "tls.crt", "tls.key"), strict=True)
    return {part: (grid.folder / "client" / name).read_text() for part, name in files}


def environment(given):
    return {VARIABLES[part]: text for part, text in given.items()}


@pytest.fixture
def attempt(program, tmp_path):
    """Evaluates an expression of `given`, with variables set, in an empty working directory."""
    running = program(f"""
        import {{ createInterface }} from "node:readline";
        import {{ inspect }} from "node:util";
        import {{ Client }} from "starpir";
        process.chdir({json.dumps(str(tmp_path))});
        const read = async (client, dataset = "plain", name = "short.txt") =>
            String(await client.dataset(dataset).get(name));
        for await (const line of createInterface(process.stdin)) {{
            const [source, given, variables] = JSON.parse(line);
            Object.assign(process.env, variables);
            const result = await (async () => eval(source))().catch((error) => inspect(error));
            for (const name in variables) delete process.env[name];
            console.log(JSON.stringify(result));
        }}
    """)

    def evaluate(source, given=None, **variables):
        running.tell([source, given, variables])
        return running.hear()

    return evaluate


def test_every_form_of_a_value_is_read_and_nothing_is_written(attempt, given, tmp_path):
    packed = {part: base64.encodebytes(text.encode()).decode() for part, text in given.items()}
    windows = {part: "\ufeff" + text.replace("\n", "\r\n") for part, text in given.items()}
    escaped = given | {part: given[part].replace("\n", r"\n") for part in ("certificate", "key")}
    for form in (given, packed, windows, escaped):
        assert attempt("read(Client.fromCredentials(given))", form) == "hello"
        assert attempt("read(Client.fromEnv())", **environment(form)) == "hello"
    as_bytes = "read(Client.fromCredentials({ ...given, key: Buffer.from(given.key) }))"
    assert attempt(as_bytes, given) == "hello"
    assert attempt("read(Client.fromConfig())", STARPIR_CONFIG="", **environment(given)) == "hello"
    assert list(tmp_path.iterdir()) == []


def test_a_file_beats_the_environment(attempt, grid):
    path, broken = str(grid.folder / "client/client.toml"), dict.fromkeys(VARIABLES.values(), "x")
    assert attempt("read(new Client(given))", path, **broken) == "hello"
    assert attempt("read(Client.fromConfig())", STARPIR_CONFIG=path, **broken) == "hello"


def test_errors_name_the_source_and_show_no_secret(attempt, given):
    key, make = given["key"], "Client.fromCredentials(given)"
    for expected, source, value, variables in [
        ("lacks STARPIR_CLUSTER_TOML and STARPIR_CERT", "new Client()", None, {"key": key}),
        ("No configuration", "new Client()", None, {}),
        ("No configuration", "new Client(given)", given, {}),
        ("STARPIR_CLUSTER_TOML is not valid", "Client.fromEnv()", None, given | {"cluster": key}),
        ("contents, not its path", make, given | {"key": "/etc/starpir/tls.key"}, {}),
        ("Cannot read the key argument", make, given | {"key": None}, {}),
        ("at most 4 MiB", make, given | {"key": key * 20_000}, {}),
        ("matching pair", make, given | {"certificate": key}, {}),
        ("'min_t' is not a setting", make, given | {"min_t": 2}, {}),
        ("'minT' must be", make, given | {"minT": 0}, {}),
        ("in an object", make, key, {}),
        ("Use Client.fromCredentials", "Client.fromConfig(given)", key, {}),
    ]:
        said = attempt(source, value, **environment(variables))
        assert said.startswith("ConfigError") and expected in said, said
        assert key.splitlines()[1] not in said
    assert "PRIVATE" not in attempt(f"inspect({make}, {{ showHidden: true, depth: 9 }})", given)
    assert "floor is 2" in attempt(f"read({make}, 'masked')", given | {"minT": 2})


def test_without_state_only_the_same_client_refuses_an_old_version(attempt, given, grid, tmp_path):
    grid.publisher.publish({"a": b"old"}, "remembered")
    old = Raw(grid, "remembered").signed
    grid.publisher.publish({"a": b"new"}, "remembered")

    def fetch(client, **variables):
        return attempt(f"read({client}, 'remembered', 'a')", **environment(given), **variables)

    assert fetch("globalThis.first = Client.fromEnv()") == "new"
    assert fetch("Client.fromEnv()", STARPIR_STATE="kept") == "new"

    async def offering(_):
        return pb.GetManifestResponse(manifest=old)

    async def no_news(honest, _):
        async for response in honest:
            yield pb.AnswerResponse(data=response.data)

    grid.scripts = dict.fromkeys(range(1, 10), Script(answer=no_news, manifest=offering))
    assert attempt("first.dataset('remembered').info().then(({ serial }) => serial)") == 2
    assert "refuses to go back" in fetch("Client.fromEnv({ state: 'kept' })", STARPIR_STATE="other")
    assert fetch("Client.fromEnv()") == "old"
    assert [each.name for each in tmp_path.iterdir()] == ["kept"]
