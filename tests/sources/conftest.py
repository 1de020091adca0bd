import pytest

from starpir.formats.keys import fits
from starpir_services.publisher.sources import TableOptions, open_table


def _rows(path, options):
    """Takes the rows as the publisher does, which rejects those without a valid key."""
    with open_table(path, options) as table:
        rows = []
        for row in table.rows:
            assert row[table.key_index].strip()
            end = None if table.end_index is None else row[table.end_index]
            if table.key_type == "text" or fits(table.key_type, row[table.key_index], end):
                rows.append(row)
            else:
                table.reject(f"the key is not of the type {table.key_type}")
        assert table.position() == table.size
    pairs = (zip(table.columns, row, strict=False) for row in rows)
    return table, [{name: cell for name, cell in row if cell is not None} for row in pairs]


@pytest.fixture
def read(tmp_path):
    """Saves `content` under `name` and returns its rows as mappings.

    It leaves `read.table`, `read.keys`, `read.notes` and `read.warnings`, and checks that the
    settled options read the same rows.
    """

    def read(content, name="t.csv", reading=None, **options):
        path = tmp_path / name
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        table, rows = _rows(path, reading or TableOptions(**options))
        read.table, read.keys = table, [row[table.columns[table.key_index]] for row in rows]
        read.notes, read.warnings = "\n".join(table.notes), "\n".join(table.warnings)
        if path.stat().st_size < 100_000:
            again, same = _rows(path, table.reading)
            assert (again.columns, again.reading, same) == (table.columns, table.reading, rows)
        return rows

    return read
