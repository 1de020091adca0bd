"""RHEL 9 has SQLite 3.34, so the ledger may use nothing that came later."""

import ast
import re
from pathlib import Path

import pytest

import starpir_services

# Syntax and functions of SQLite 3.35 to 3.50, and JSON, which 3.34 may be built without.
LATER = re.compile(
    r"\b(RETURNING|MATERIALIZED|STRICT|DROP COLUMN|(RIGHT|FULL)( OUTER)? JOIN|DISTINCT FROM)\b|->"
    r"|ON CONFLICT DO UPDATE|ON CONFLICT.*ON CONFLICT"
    r"|\b(?i:unixepoch|format|unhex|octet_length|timediff|concat(_ws)?|string_agg|if|unistr"
    r"|jsonb?\w*|ceil(ing)?|floor|mod|pow(er)?|sqrt|ln|log\d*|exp|sign|trunc)\("
)
STATEMENT = re.compile(r"\b(SELECT|INSERT|UPDATE|DELETE|CREATE|WHERE|PRIMARY KEY|RETURNING)\b")


def test_no_statement_needs_a_later_sqlite():
    texts = []
    for path in Path(starpir_services.__file__).parent.rglob("*.py"):
        if path.parent.name in ("beacon", "cluster"):
            found = (getattr(each, "value", None) for each in ast.walk(ast.parse(path.read_text())))
            texts += [" ".join(each.split()) for each in found if isinstance(each, str)]
    statements = list(filter(STATEMENT.search, texts))
    assert len(statements) > 50
    assert list(filter(LATER.search, statements)) == []


@pytest.mark.parametrize(
    "statement",
    [
        "INSERT INTO t VALUES (1) RETURNING 1",
        "INSERT INTO t VALUES (1) ON CONFLICT DO UPDATE SET a = 1",
        "SELECT unixepoch()",
    ],
)
def test_later_sql_is_noticed(statement):
    assert STATEMENT.search(statement) and LATER.search(statement)
