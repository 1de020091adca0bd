import datetime
import gzip
import json
import sqlite3
from contextlib import closing

import pytest

from starpir.errors import InputError
from starpir_services.publisher.sources import TableOptions, table_from_rows


@pytest.mark.parametrize(("key", "column"), [(None, "key"), ("domain", "domain")])
def test_a_list_keeps_its_first_line(read, key, column):
    rows = read(gzip.compress(b"a.com\r\n\r\nb.com/?x,y\n007"), "l.txt.gz", key=key)
    assert rows == [{column: "a.com"}, {column: "b.com/?x,y"}, {column: "007"}]


@pytest.mark.parametrize("key", [None, "domain"])
def test_one_column_with_a_header(read, key):
    assert read("domain\na.com\n", key=key) == [{"domain": "a.com"}]


def test_a_list_that_looks_like_a_table_needs_the_format(read):
    with pytest.raises(InputError, match="--format list"):
        read("Doe, J\nRoe, R\n", "l.txt")
    assert read("Doe, J\nRoe, R\n", "l.txt", format="list")[0] == {"key": "Doe, J"}


def test_json_values_keep_their_spelling(read):
    lines = '{"id": 1.10, "a": null}\n\n{ "b" : [1e3, {"c":"}"}] ,"id":"007", "d":true}\n'
    assert read(lines, "t", key="ID") == [
        {"id": "1.10"},
        {"id": "007", "b": '[1e3, {"c":"}"}]', "d": "true"},
    ]


BAD_JSON = {
    "this is not valid JSON": '{"id": 2,}',
    ".* is not a JSON object": "[1]",
    "the key column": '{"a": 1}',
    'the field "id" appears twice': '{"id": 1, "id": 2}',
    ".* half of a surrogate": r'{"id": 1, "a": "\ud800"}',
    ".* not valid Unicode": r'{"id": 1, "\ud800": 1}',
    "a value is nested": '{"id": 1, "a": ' + "[" * 65 + "]" * 65 + "}",
    ".* flatten it": '{"id": 1, "a": ' + "[" * 100_000,
    "there are more than 1024 columns": json.dumps(dict.fromkeys(["id", *range(1024)], 1)),
}


@pytest.mark.parametrize("message", BAD_JSON)
def test_bad_json_names_the_line(read, message):
    with pytest.raises(InputError, match=f"line 2: {message}"):
        read('{"id": 1}\n' + BAD_JSON[message], "t.jsonl", key="id")


def database(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    return path.read_bytes()


def test_sqlite_values_and_odd_names(read, tmp_path):
    path = tmp_path / "a?b#%.db"
    before = database(
        path,
        """CREATE TABLE "x"";--" ("the id", n, b);
        INSERT INTO "x"";--" VALUES ('007', 1.5, x'00ff'), (8, NULL, NULL);""",
    )
    assert read(None, path.name, key="The ID") == [
        {"the id": "007", "n": "1.5", "b": "00ff"},
        {"the id": "8"},
    ]
    assert "hexadecimal" in read.notes
    assert path.read_bytes() == before


def test_sqlite_tables_and_errors(read, tmp_path):
    content = database(
        tmp_path / "t.db",
        """CREATE TABLE a (id, v); INSERT INTO a VALUES (1, 'x'), (NULL, 'y');
        CREATE TABLE b (id); INSERT INTO b VALUES (CAST(x'ff' AS TEXT));
        CREATE VIEW c AS SELECT v FROM a;""",
    )
    assert read(None, "t.db", table="C") == [{"v": "x"}, {"v": "y"}]
    for table, message in [(None, "--table one of"), ("a", "row 2: the key"), ("b", "UTF-8")]:
        with pytest.raises(InputError, match=message):
            read(None, "t.db", key="id", table=table)
    with pytest.raises(InputError, match="SQLite cannot read"):
        read(content[:150], "cut.db")
    assert read(gzip.compress(content), "t.db.gz", table="c") == [{"v": "x"}, {"v": "y"}]
    assert read(None, "t.db", key="id", table="a", skip_bad_rows=True) == [{"id": "1", "v": "x"}]
    assert "1 bad row(s), on row 2" in read.warnings


def test_rows_from_python():
    rows = [{"id": 7, "a": None}, {"b": [True], "id": b"\1", "a": datetime.date(2020, 1, 2)}]
    table = table_from_rows(rows, TableOptions("id"))
    assert list(table.rows) == [["7", None], ["01", "2020-01-02", "[true]"]]
    assert table.columns == ["id", "a", "b"]
    assert table.position() == table.size == 2


@pytest.mark.parametrize("row", [{"a": 1}, {"id": object()}, {"id": "\ud800"}, {1: 2}, "id"])
def test_bad_rows_from_python(row):
    with pytest.raises(InputError, match="row 2: "):
        list(table_from_rows(iter([{"id": 1}, row]), TableOptions("id")).rows)
