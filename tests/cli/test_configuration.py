import pytest

from starpir import Client, ConfigError
from starpir.config.party import ClientConfig
from starpir_services.cluster import trial
from support.grid import SMALL


@pytest.fixture
def folder(tmp_path):
    trial.init(tmp_path, SMALL)
    return tmp_path / "client"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(folder, encoding):
    for name in ("client.toml", "cluster.toml", "tls.crt", "tls.key"):
        (folder / name).write_text((folder / name).read_text(), encoding, newline="\r\n")
    Client.from_config(folder / "client.toml").close()


def test_paths_are_relative_to_the_file(folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    assert ClientConfig.load("client/client.toml").key == folder / "tls.key"


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("client.toml", "min_t = ", "not valid TOML"),
        ("client.toml", "x = " + "[" * 5000, "not valid TOML"),
        ("client.toml", "mint = 1", "'mint' is not a setting"),
        ("client.toml", "min_t = 0", "'min_t': Input should be greater"),
        ("client.toml", "format = 2", "Upgrade"),
        ("client.toml", "#" * (5 << 20), "over 4 MiB"),
        ("cluster.toml", "", "'parameters' is missing"),
        ("tls.crt", "junk", "not a PEM certificate"),
        ("tls.key", "junk", "not an unencrypted PEM key"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_explained(folder, name, content, words):
    (folder / name).write_text(content)
    with pytest.raises(ConfigError, match=words):
        Client.from_config(folder / "client.toml")


def test_files_from_another_party_or_cluster(folder, tmp_path_factory):
    other = tmp_path_factory.mktemp("other")
    trial.init(other, SMALL)
    (folder / "tls.key").write_bytes((other / "client/tls.key").read_bytes())
    with pytest.raises(ConfigError, match="matching pair"):
        Client.from_config(folder / "client.toml")
    (folder / "tls.crt").write_bytes((other / "client/tls.crt").read_bytes())
    with pytest.raises(ConfigError, match="same cluster"):
        Client.from_config(folder / "client.toml")
