import csv
import gzip
import io
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from starpir.errors import InputError
from starpir.limits import MAX_KEY_BYTES, MAX_ROW_BYTES, MIB
from support.tools import need

CLEAN = 'id,name\n007,José Müller\n010,"two\nlines"\n'
ROWS = [{"id": "007", "name": "José Müller"}, {"id": "010", "name": "two\nlines"}]
PROPERTY = settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("cp1252"), mtime=0),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "declared": "sep=:\n" + CLEAN.replace(",", ":"),
    "spaced": CLEAN.replace(",", ", "),
    "crlf": 'id,name\r\n007,José Müller\r\n010,"two\nlines"',
    "cr": 'id,name\r007,José Müller\r010,"two\nlines"\r',
    "blank rows": "\n,\n" + CLEAN + " , \n\n",
    "title": "Customers\n" + CLEAN,
    "title with a comma": "Customers, May\n\n" + CLEAN,
    "title that is the key": "ID,\n" + CLEAN,
    "markdown": "```csv\n" + CLEAN + "```\n",
    "empty columns": 'id,name,,\n007,José Müller,,\n010,"two\nlines",,\n',
    "padded names": CLEAN.replace("id,name", " id ,name "),
}


@pytest.mark.parametrize("name", ["t.csv", "t.txt"])
@pytest.mark.parametrize("variant", SAVED)
def test_files_as_people_save_them(read, variant, name):
    assert read(SAVED[variant], name, key="ID") == ROWS


def test_oui_matches_the_csv_module(read):
    path = Path("/usr/share/ieee-data/oui.csv")
    need(path.exists(), "Debian's ieee-data")
    with path.open(newline="", encoding="utf-8") as file:
        expected = list(csv.DictReader(file))
    assert len(expected) > 30_000
    assert read(path.read_bytes(), key="Assignment") == expected


@PROPERTY
@given(
    st.lists(st.text(' ,;\t|"\r\naé\u2028', max_size=6), min_size=1, max_size=6),
    st.sampled_from(",;\t|"),
)
def test_cells_come_back_as_written(read, cells, delimiter):
    rows = [{"id": f"0{number}", "cell": cell} for number, cell in enumerate(cells)]
    saved = io.StringIO()
    writer = csv.DictWriter(saved, ["id", "cell"], delimiter=delimiter)
    writer.writeheader()
    writer.writerows(rows)
    assert read(saved.getvalue(), key="id") == rows


@PROPERTY
@given(
    st.lists(st.sampled_from([*(bytes([b]) for b in b'\0\xff\xe9,;\t"\r\n {}:'), b"id", b'"id"'])),
    st.sampled_from(["t.csv", "t.tsv", "t.jsonl", "t"]),
    st.sampled_from(["id", None]),
)
def test_any_bytes_give_rows_or_a_printable_error(read, pieces, name, key):
    try:
        assert read(b"".join(pieces), name, key=key)
    except InputError as error:
        assert str(error).isprintable()


def test_notes_tell_what_was_skipped_or_renamed(read):
    rows = read("Report\nid;a;a;\n1;x;y;z\n2;w\n", key="id")
    assert rows == [{"id": "1", "a": "x", "a (2)": "y", "4": "z"}, {"id": "2", "a": "w"}]
    for fact in ('";"', "skipped line 1", '"a (2)"'):
        assert fact in read.notes
    assert "the last row, on line 4, alone has fewer cells" in read.warnings


def test_options_settle_the_layout(read):
    assert read("1,a\n2,b\n", key="2", header=False) == [{"1": "1", "2": "a"}, {"1": "2", "2": "b"}]
    assert read("id, a\n1, b\n", key="id", delimiter=",") == [{"id": "1", "a": " b"}]


def test_tsv_that_never_quotes(read):
    rows = read('id\ta\n1\t"Big" Al\n2\t"open\n', "t.tsv", key="id")
    assert [row["a"] for row in rows] == ['"Big" Al', '"open']


def test_very_long_cell(read):
    assert read("id,a\n1," + "é" * MIB, key="id") == [{"id": "1", "a": "é" * MIB}]


def test_a_row_that_never_ends_is_refused(read):
    block = gzip.compress(b'"' + b"x" * MIB + b'\n",', compresslevel=1)
    content = gzip.compress(b"id,a\n1,b\n2,") + block * (MAX_ROW_BYTES // MIB + 2)
    with pytest.raises(InputError, match="line 3: the row is longer"):
        read(content, key="id")


BROKEN = {
    'line 4: the key column "id" is empty': 'id,a\n1,"x\ny"\n ,z\n',
    "line 3: the row has 3 cells": "id,a\n1,x\n2,y,z\n",
    "line 2: a quotation mark is never closed": 'id,a\n1,"x\n2,y\n',
    "line 2: a quoted cell goes on": 'id,a\n1,"x"y\n',
    "line 2: the key .* is longer": "id,a\n" + "k" * (MAX_KEY_BYTES + 1) + ",x\n",
    "line 2: there is a zero byte": "id,a\n1,x\0\n",
    'line 2: there is no column "id".*"a", "b"': "Title\na,b\n1,2\n",
    "there is no column": "a,b\n1,2\nid,3\n4,5\n",
    '2 columns are named "id"': "id,id\n1,2\n",
    "line 1: the delimiter could be": "id,a;id\n1,2;3\n",
    "more than 1024 columns": "id" + ",a" * 1024 + "\n1\n",
    "the column name .* is longer": "id," + "n" * 201 + "\n1,2\n",
    "there are no rows": "id,a\n",
    "gzip data is damaged": gzip.compress(CLEAN.encode())[:-9],
    "zip data is damaged": b"PK\x03\x04\x14\0",
}


@pytest.mark.parametrize("message", BROKEN)
def test_broken_files_name_the_cause(read, message):
    with pytest.raises(InputError, match=message):
        read(BROKEN[message], key="id")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "name the key column with --key"),
        ({"encoding": "hex"}, "no text encoding"),
        ({"delimiter": "ab"}, "cannot be a delimiter"),
        ({"format": "xml"}, "no format"),
        ({"format": "sqlite"}, "is not a SQLite"),
        ({"table": "t"}, "--table does not apply"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)
