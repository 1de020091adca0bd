import pytest

from starpir_services.publisher.sources import TableOptions, open_table


@pytest.fixture
def read(tmp_path):
    """Saves `content` under `name` and returns its rows as mappings; notes go to `read.notes`."""

    def read(content, name="t.csv", **options):
        path = tmp_path / name
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        with open_table(path, TableOptions(**options)) as table:
            rows = list(table.rows)
            assert all(row[table.key_index].strip() for row in rows)
            assert table.position() == table.size
            read.notes = "\n".join(table.notes)
        pairs = (zip(table.columns, row, strict=False) for row in rows)
        return [{name: cell for name, cell in row if cell is not None} for row in pairs]

    return read
