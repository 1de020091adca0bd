"""`lookup` of many keys, and `get` of several names."""

import csv
import io
import json

import pytest

from starpir_services.cli.keys import MAX_LISTED_KEYS
from starpir_services.publisher.spreadsheet import as_text
from support.samples import FILES

PHONES = [
    {"number": "+12025550143", "Lookup_Key": "007", "=note": "=1+1"},
    {"number": "+12025550143", "Lookup_Key": "7", "=note": "caf\u00e9,\n\x1b"},
]


@pytest.fixture(scope="module", autouse=True)
def datasets(small_grid):
    small_grid.publisher.publish(PHONES, "phones", key="number", key_type="phone")
    small_grid.publisher.publish([{"id": "-"}, {"id": "a"}], "marks", key="id")
    small_grid.publisher.publish(FILES, "files", sealed=True)


def test_keys_come_from_arguments_files_and_standard_input(read, tmp_path):
    (tmp_path / "keys").write_bytes("b\r\n\r\na\r\n".encode("utf-16"))
    sources = ("--keys-from", tmp_path / "keys", "--keys-from", "-")
    done = read("lookup", "marks", "c", *sources, stdin="-\n")
    assert done.stdout == "[a]\nid: a\n\n[-]\nid: -\n"
    assert done.stderr == "Not found: c\nNot found: b\n"
    read("lookup", "marks", "--keys-from", "-", stdin="b\nc", code=1)


@pytest.mark.parametrize(
    ("content", "keys", "doubt"),
    [
        ("a.example\ufeffb.example\n".encode(), ["a.example", "b.example"], None),
        (b"Acme, Ltd\nhttps://a.example/a,b\n", ["Acme, Ltd", "https://a.example/a,b"], None),
        ("Pe\u00f1a\n".encode("cp1252"), ["Pe\u00f1a"], "cp1252"),
        (b'"a"\n"b"\n', ['"a"', '"b"'], "each whole line"),
        (b"id;n\na;1\n", ["id;n", "a;1"], "each whole line"),
    ],
    ids=["joined", "commas", "code page", "quoted", "table"],
)
def test_a_doubt_about_a_file_of_keys_is_told(read, tmp_path, content, keys, doubt):
    (tmp_path / "keys").write_bytes(content)
    done = read("lookup", "marks", "--keys-from", tmp_path / "keys", "--json", code=1)
    assert list(json.loads(done.stdout)) == keys
    assert doubt in done.stderr if doubt else not done.stderr
    assert not any(key in done.stderr for key in keys)


def test_a_file_of_keys_in_two_encodings_is_refused_without_showing_any(read, tmp_path):
    (tmp_path / "keys").write_bytes("M\u00fcller\n".encode() + "Pe\u00f1a\n".encode("cp1252"))
    done = read("lookup", "marks", "--keys-from", tmp_path / "keys", code=2)
    assert "save it as UTF-8" in done.stderr and "Pe" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "stdin", "words"),
    [
        (("-",), "a\n", "--keys-from -"),
        ((), "a\n", "no keys"),
        (("--keys-from", "-"), "\n \n", "holds no keys"),
        (("--keys-from", "/no/such/file"), None, "/no/such/file"),
        (("--keys-from", "-"), "a\n" * (MAX_LISTED_KEYS + 1), "at most 100,000"),
        (("a", "--json", "--csv"), None, "one of them"),
    ],
    ids=["hyphen", "none", "empty", "missing", "too many", "two formats"],
)
def test_looking_up_nothing_is_not_an_absence(small_grid, read, arguments, stdin, words):
    done = read("lookup", "marks", *arguments, stdin=stdin, code=2)
    assert words in done.stderr and done.stdout == "" and not small_grid.seen


def test_an_invalid_key_is_never_absent(read):
    keys = ("12025550143", "call me", "12025550100")
    done = read("lookup", "phones", *keys, "--json", code=2)
    assert json.loads(done.stdout) == {"12025550143": PHONES, "12025550100": []}
    assert done.stderr.startswith('Invalid key: "call me", as ')
    done = read("lookup", "phones", "call me", code=2)
    assert "Not found" not in done.stderr and done.stdout == ""


def test_csv(read):
    keys = ("+1 202 555 0143", "0012025550100", "@cmd")
    printed = read("lookup", "phones", *keys, "--csv", text=False, code=2).stdout
    assert list(csv.reader(io.StringIO(printed.decode(), newline=""))) == [
        ["_lookup_key", "_lookup_result", "number", "Lookup_Key", "'=note"],
        ["'+1 202 555 0143", "found", "'+12025550143", "'007", "'=1+1"],
        ["'+1 202 555 0143", "found", "'+12025550143", "7", "caf\u00e9,\n\x1b"],
        ["'0012025550100", "absent", "", "", ""],
        ["'@cmd", "invalid", "", "", ""],
    ]
    printed = read("lookup", "marks", "b", "--csv", code=1).stdout
    assert printed == "lookup_key,lookup_result,id\nb,absent,\n"


def test_csv_is_not_split_where_a_spreadsheet_also_splits(read):
    printed = read("lookup", "marks", "b;=1+1", "b\t=1+1", "--csv", code=1).stdout
    assert printed.splitlines()[1:] == ['"b;=1+1","absent",""', '"b\t=1+1","absent",""']


def test_cells_that_a_spreadsheet_would_change():
    changed = ["=A1", "\t=A1", "\uff1dA1", "@x", "-5", "+1", "-0- ", "'x", "007", "123456789012"]
    changed += ["1.10", "1,000", "12E345", "50%", "$5", "(202) 555-0143", "2026-01-02", "1/2", " 7"]
    changed += ["2026-01-02T10:00:00Z", "9:30 pm", "MARCH1", "2-Sep", "True", "192.168.100.200"]
    changed += ["Jan 2 2026 10:00", "Friday, January 2, 2026", "Mon 1/2/2026", "1 e 5", "(1e5)"]
    assert [cell for cell in changed if as_text(cell) != f"'{cell}"] == []
    kept = ["", "0", "12025550143", "a=b", "ads.example", "00005E", "192.0.2.9", "192.0.2.0/24"]
    kept += ["2001:db8::1", "::1", "May", "X-1", "a@b.example", "1" * 100_000 + "x"]
    assert [cell for cell in kept if as_text(cell) != cell] == []


def written(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def test_get_fills_a_folder(read, tmp_path):
    report = json.loads(read("get", "files", *FILES, "-o", tmp_path / "new", "--json").stdout)
    assert written(tmp_path / "new") == FILES and report["lying"] == []
    read("get", "files", "guide/intro.md", "--output-dir", tmp_path / "one")
    assert written(tmp_path / "one").keys() == {"guide/intro.md"}


def test_a_missing_name_loses_no_other_and_shows_to_no_node(small_grid, read, tmp_path):
    def queries():
        asked = (each for _, method, each in small_grid.seen if method == "Answer")
        sizes = [sum(request.ByteSize() for request in requests) for requests in asked]
        small_grid.reset()
        return sizes

    done = read("get", "files", "typo", "short.txt", "-o", tmp_path, "--audit", code=1)
    assert written(tmp_path) == {"short.txt": b"hello"} and done.stderr == "Not found: typo\n"
    with_a_typo = queries()
    read("get", "files", "long.bin", "short.txt", "-o", tmp_path, "--audit")
    assert queries() == with_a_typo and len(with_a_typo) == 3


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("../short.txt", "not a plain relative path"),
        ("/short.txt", "not a plain relative path"),
        ("guide/intro.md", "through a link"),
        ("short.txt", "through a link"),
        ("long.bin", "is not a file"),
    ],
)
def test_no_name_leads_out_of_the_folder(small_grid, read, tmp_path, name, words):
    folder = tmp_path / "out"
    (folder / "long.bin").mkdir(parents=True)
    (folder / "guide").symlink_to(tmp_path)
    (folder / "short.txt").symlink_to(tmp_path / "elsewhere")
    assert words in read("get", "files", "empty", name, "-o", folder, code=2).stderr
    assert not written(tmp_path) and not small_grid.seen


def test_several_names_need_a_folder_and_one_name_a_file(read, tmp_path):
    assert "-o FOLDER" in read("get", "files", "empty", "short.txt", code=2).stderr
    assert "is a folder" in read("get", "files", "empty", "-o", tmp_path, code=2).stderr
