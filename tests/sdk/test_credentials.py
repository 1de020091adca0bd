"""Credentials from memory and from the environment, and what they do to the record of versions."""

import asyncio
import base64
import shutil
import tempfile

import pytest

from starpir import AsyncClient, Client, ConfigError, InputError, UnavailableError, files
from starpir.config.party import ClientConfig
from starpir.config.sources import VARIABLES
from support.samples import FILES
from support.stored import PARAMS

NAMES = {"cluster": "cluster.toml", "certificate": "tls.crt", "key": "tls.key"}
FORMS = {
    "text": lambda text: text,
    "bytes from Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "base64": lambda text: base64.b64encode(text.encode()).decode(),
    "wrapped base64": lambda text: base64.encodebytes(text.encode()),
    "one line": lambda text: text.replace("\n", "\\n") if text.startswith("-----") else text,
}


def contents(grid):
    return {name: (grid.folder / "client" / file).read_text() for name, file in NAMES.items()}


@pytest.fixture
def environment(grid, monkeypatch, tmp_path):
    for variable, text in zip(VARIABLES, contents(grid).values(), strict=True):
        monkeypatch.setenv(variable, text)
    monkeypatch.chdir(tmp_path)
    return monkeypatch


def hello(client):
    with client:
        return client.dataset("sealed").get("short.txt")


def test_a_path_is_a_configuration(grid):
    path = grid.folder / "client/client.toml"
    assert hello(Client(str(path))) == FILES["short.txt"]

    async def fetch():
        async with AsyncClient(path) as client:
            return await client.dataset("plain").get("short.txt")

    assert asyncio.run(fetch()) == FILES["short.txt"]


def test_what_is_no_path_is_refused_at_once_and_not_quoted(grid):
    given = contents(grid)
    for wrong in (given, 7, given["key"]):
        with pytest.raises(ConfigError, match="from_credentials") as caught:
            Client(wrong)
        assert "BEGIN" not in str(caught.value)


@pytest.mark.parametrize("form", FORMS)
def test_from_memory_nothing_is_written(grid, form, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    given = {name: FORMS[form](text) for name, text in contents(grid).items()}
    assert hello(Client.from_credentials(**given)) == FILES["short.txt"]
    assert list(tmp_path.iterdir()) == [] and "Cannot record" not in caplog.text


def test_settings_apply_and_are_checked(grid):
    client = Client.from_credentials(**contents(grid), min_t=2)
    with client, pytest.raises(InputError, match="floor of 2"):
        client.dataset("plain").get("short.txt", t=1)
    for settings, words in (({"mint": 1}, "no setting 'mint'"), ({"timeout": 0}, "'timeout'")):
        with pytest.raises(ConfigError, match=words):
            Client.from_credentials(**contents(grid), **settings)


@pytest.mark.parametrize("name", NAMES)
def test_errors_name_the_argument_and_show_no_key(grid, name):
    good = contents(grid)
    path = grid.folder / "client" / NAMES[name]
    for wrong, words in ((str(path), "not its path"), (path, "contents"), (good["key"][:-40], "")):
        with pytest.raises(ConfigError, match=f"the {name} argument.*{words}") as caught:
            Client.from_credentials(**good | {name: wrong})
        assert good["key"].splitlines()[1][:20] not in str(caught.value)


def test_from_the_environment(grid, environment, tmp_path):
    assert hello(Client.from_env()) == hello(Client.from_config()) == FILES["short.txt"]
    assert list(tmp_path.iterdir()) == []
    config = ClientConfig.find(None)
    assert "BEGIN" not in repr(config) + repr(config.sources) + config.model_dump_json()

    environment.setenv("STARPIR_STATE", "kept")
    hello(Client.from_env())
    assert len(list(tmp_path.glob("kept/serials-*.json"))) == 1


def test_sources_are_not_mixed(grid, environment):
    environment.setenv("STARPIR_KEY_PEM", "")
    with pytest.raises(ConfigError, match=r"lacks STARPIR_KEY_PEM\."):
        Client.from_config()
    environment.setenv("STARPIR_CONFIG", str(grid.folder / "client/client.toml"))
    assert hello(Client.from_config()) == FILES["short.txt"]
    with pytest.raises(ConfigError, match="lacks"):
        Client.from_env()


def test_without_state_only_the_same_client_refuses_an_old_version(make_grid, tmp_path):
    grid, nodes = make_grid(PARAMS), range(1, PARAMS.n + 1)
    grid.publisher.publish({"a": b"old"}, "docs")
    for node in nodes:
        shutil.copytree(grid.data(node), tmp_path / f"copy-{node}")
    grid.publisher.publish({"a": b"new"}, "docs")

    def client(**settings):
        made = Client.from_credentials(**contents(grid), **settings)
        grid.on_exit(made.close)
        return made.dataset("docs")

    first = client()
    assert first.get("a") == client(state=tmp_path / "state").get("a") == b"new"
    with grid.down(*nodes):
        for node in nodes:
            shutil.rmtree(grid.data(node))
            (tmp_path / f"copy-{node}").rename(grid.data(node))
    with pytest.raises(UnavailableError):
        first.get("a")
    with pytest.raises(UnavailableError, match="refuses to go back"):
        client(state=tmp_path / "state").get("a")
    assert client().get("a") == b"old"


def test_a_large_download_needs_no_temporary_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", lambda: [tmp_path / "none"])
    buffer = files.spool(1000)
    buffer[:] = 7
    assert buffer.sum() == 7000
    with pytest.raises(ConfigError, match="Cannot set aside"):
        files.spool(1000, tmp_path / "none")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('format = "1"', "Write format = 1, with no quotes."),
        ("format = 0", "this release reads format 1"),
        ('timeout = "30s"', "'timeout' must be a number, with no quotes or unit."),
        ("min_b = 1.5", "'min_b' must be a whole number"),
        ("key = 5", "'key' must be a path in quotes."),
    ],
)
def test_a_value_of_the_wrong_type_is_told_how_to_write_it(tmp_path, line, words):
    (tmp_path / "client.toml").write_text(line)
    with pytest.raises(ConfigError) as caught:
        Client(tmp_path / "client.toml")
    assert words in str(caught.value)
