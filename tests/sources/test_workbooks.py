import datetime
import decimal
import io
import re
import subprocess
import sys
import zipfile

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from starpir.errors import InputError
from starpir_services.publisher.sources import unpacking


def xlsx(**sheets):
    """A cell is a value, or a value and its number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for y, row in enumerate(rows, 1):
            for x, cell in enumerate(row, 1):
                value, form = cell if isinstance(cell, tuple) else (cell, None)
                made = sheet.cell(y, x, value)
                made.number_format = form or made.number_format
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def archive(members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return saved.getvalue()


def edited(content, pattern, replacement):
    file = zipfile.ZipFile(io.BytesIO(content))
    return archive({n: re.sub(pattern, replacement, file.read(n)) for n in file.namelist()})


def ods(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    content = f'<office:x {spaces}><table:table table:name="S">{rows}</table:table></office:x>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return archive({"mimetype": kind, "content.xml": content, "META-INF/manifest.xml": ""})


def ods_row(*cells, repeats=1):
    edge = '<table:table-cell table:number-columns-repeated="16000"/>'
    start = f'<table:table-row table:number-rows-repeated="{repeats}">'
    return f"{start}{''.join(cells)}{edge}</table:table-row>"


def ods_cell(shown, kind="string", value=""):
    attribute = "value" if kind == "float" else f"{kind}-value"
    start = f'<table:table-cell office:value-type="{kind}" office:{attribute}="{value}">'
    return f"{start}<text:p>{shown}</text:p></table:table-cell>"


TABLE = [["id", "name"], ["007", "José"], [10, None]]
ROWS = [{"id": "007", "name": "José"}, {"id": "10", "name": ""}]


@pytest.mark.parametrize(
    "content",
    [
        xlsx(S=TABLE),
        xlsx(S=[["Report"], [], *TABLE, [], [None, " "]]),
        xlsx(S=[["Report"], *([None, *row] for row in TABLE)]),
        xlsx(Notes=[["Read me"]], Empty=[], S=TABLE),
        xlsx(S=[[" id ", "name"], [(7, "000"), "José"], [(10.0, "#,##0.00")]]),
        edited(xlsx(S=TABLE), rb'<dimension ref="[^"]*"', b'<dimension ref="A1:A1"'),
        ods(
            ods_row(ods_cell("Report"))
            + ods_row(ods_cell("id"), ods_cell("name"))
            + ods_row(ods_cell("007", "float", 7), ods_cell("J<text:span>os</text:span>é"))
            + ods_row(ods_cell("10,00", "float", 10))
            + ods_row(repeats=1_000_000)
        ),
    ],
    ids=range(7),
)
def test_workbooks_as_people_keep_them(read, content):
    assert read(content, "t", key="ID") == ROWS
    assert not read.warnings


CELLS = {
    "00501": (501, "00000"),
    "012-34-5678": (12345678, r"000\-00\-0000"),
    "(202) 555-0143": (2025550143, r"[<=9999999]###\-####;\(###\)\ ###\-####"),
    "555-0143": (5550143, r'[<=9999999]#\-####;\(#") "###\-####'),
    "00502": (502, "[$-409]00000;@"),
    "00503": (503, "[RED]00000_ "),
    "ID-42": (42, '"ID-"0'),
    "12": (12, '00" kg"'),
    "13": (13, r"\$##0"),
    "+12025550143": (12025550143, r"\+0"),
    "123456789012": (123456789012, "0.00E+00"),
    "123456": (123456, "000"),
    "0.3": 0.1 + 0.2,
    "0.00001": 1e-5,
    "2026-01-02": (datetime.date(2026, 1, 2), "dd/mm/yy"),
    "2026-01-02T03:04:00": datetime.datetime(2026, 1, 2, 3, 4),
    "TRUE": True,
    "a\rb": "a_x000D_b",
}


def test_typed_cells_become_text(read):
    read(xlsx(S=[[cell] for cell in CELLS.values()]), "t", header=False)
    assert read.keys == list(CELLS)
    cells = [
        ods_cell("2.1.26", "date", "2026-01-02"),
        ods_cell("WAHR", "boolean", "true"),
        ods_cell('a<text:s text:c="2"/>b'),
    ]
    read(ods("".join(map(ods_row, cells))), "t", header=False)
    assert read.keys == ["2026-01-02", "TRUE", "a  b"]


def computed(cell):
    return cell.replace("<table:table-cell", '<table:table-cell table:formula="of:=A1"')


def test_cells_as_libreoffice_saves_them(read):
    identifiers = {"ID-0042": 42, "06.12.34.56.78": 612345678, "123 456 789": 123456789}
    identifiers |= {"012.345.678-90": 1234567890, "00000": 0, "+1 202 555": 202555, "00501 ": 501}
    amounts = {"1,234": 1234, "1.234": 1234, "1\u202f234": 1234, "12,34,567": 1234567, "0,00": 0}
    amounts |= {"12 kg": 12, "$5": 5, "0.00E+00": 0, "1E+01": 10, "###": 501, "(5)": -5}
    cells = [(ods_cell(shown, "float", n), shown.strip()) for shown, n in identifiers.items()]
    cells += [(computed(ods_cell(shown, "float", n)), str(n)) for shown, n in amounts.items()]
    cells += [
        (computed(ods_cell("WAHR", "float", 1)), "TRUE"),
        (computed(ods_cell("01/02/26", "float", 46024)), "2026-01-02"),
        (computed(ods_cell("12-34-56", "float", 123456)), "12-34-56"),
        (ods_cell("100%", "percentage", 1).replace("percentage-value", "value"), "1"),
        (ods_cell("-6:00", "time", "-PT06H00M00S"), "-06:00:00"),
        (ods_cell("36:00", "time", "PT35H59M59.999999944S"), "36:00:00"),
        (ods_cell("09:30:01.5", "time", "PT09H30M01.5S"), "09:30:01.500000"),
        (ods_cell("03:04", "time", "PT1104579H03M59.999999944S"), "2026-01-02T03:04:00"),
    ]
    read(ods("".join(ods_row(cell) for cell, _ in cells)), "t", header=False)
    assert read.keys == [text for _, text in cells]


@pytest.mark.parametrize(
    ("cell", "harm"),
    [(4.11111111111111e15, "keeps 15 digits"), ("#N/A", "formula's error"), ("=1+1", "without a")],
)
def test_cells_that_the_spreadsheet_lost(read, cell, harm):
    content = xlsx(S=[["id", "v"], ["a", cell], ["b", "c"]])
    with pytest.raises(InputError, match=f'sheet "S", row 2: .*{harm}.*--skip-bad-rows'):
        read(content, "t", key="v")
    assert len(read(content, "t", key="id")) == 2
    assert harm in read.warnings


def test_sheets(read):
    content = xlsx(A=TABLE, B=[["id"], ["b"]])
    with pytest.raises(InputError, match='--table one of "A", "B"'):
        read(content, "t", key="id")
    assert read(content, "t", table="b") == [{"id": "b"}]
    read(xlsx(January=TABLE), "t", key="id")
    assert read(xlsx(February=TABLE), "t", read.table.reading) == ROWS
    with pytest.raises(InputError, match="not an Excel workbook"):
        read("404: Not Found", "t", read.table.reading)


def test_damaged_and_oversized_workbooks(read, monkeypatch):
    for content in (edited(xlsx(S=TABLE), b"</sheetData>", b"<"), ods("<")):
        with pytest.raises(InputError, match="workbook is damaged"):
            read(content, "t", key="id")
    monkeypatch.setattr(unpacking, "FREE_UNPACKED_BYTES", 1)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(ods(ods_row(ods_cell("a" * 100), repeats=10**9)), "t", header=False)


def parquet(**columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), saved := io.BytesIO())
    return saved.getvalue()


def test_parquet(read):
    content = parquet(
        id=[12025550143.0, None],
        hash=[b"\0\xff", b"\1"],
        tags=[["a"], None],
        price=[decimal.Decimal("1.10"), None],
        ratio=pyarrow.array([0.1, None], pyarrow.float32()),
        seen=pyarrow.array([10**9, None], pyarrow.timestamp("ns")),
    )
    first = {"id": "12025550143", "hash": "00ff", "tags": '["a"]', "price": "1.10", "ratio": "0.1"}
    assert read(content, "t", key="hash") == [
        first | {"seen": "1970-01-01T00:00:01"},
        {"hash": "01"},
    ]
    with pytest.raises(InputError, match=r"row 2: the key column.*--skip-bad-rows"):
        read(content, "t", key="id")
    with pytest.raises(InputError, match="Parquet file cannot be read"):
        read(content[:-20], "t", key="id")


def test_parquet_names_its_extra(read, monkeypatch):
    content = parquet(id=["a"])
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(InputError, match=r"starpir\[parquet\]"):
        read(content, "t")


def test_libraries_load_only_for_their_format():
    script = "import sys, starpir_services.publisher.sources; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"openpyxl", "pyarrow", "backports.zstd"} & set(loaded)


def test_a_row_of_totals_is_doubted(read):
    read(xlsx(S=[*TABLE, ["Total", 2]]), "t", key="id")
    assert "looks like a sum" in read.warnings
    read("id,n\na,2\nTotal,2\n\n", key="id")
    assert "looks like a sum" in read.warnings
    read("id,n\nTotal,2\na,2\n", key="id")
    assert not read.warnings
