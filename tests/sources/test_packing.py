import bz2
import contextlib
import gzip
import io
import lzma
import os
import random
import sys
import threading
import zipfile

import pytest

from starpir.errors import InputError
from starpir.limits import MIB
from starpir_services.publisher.sources import TableOptions, open_table, read_lines, unpacking

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd


def zipped(content, names=("folder/t.csv",), method=zipfile.ZIP_DEFLATED):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", method) as archive:
        archive.writestr("__MACOSX/._t.csv", "")
        for name in names:
            archive.writestr(name, content)
    return saved.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zst": zstd.compress,
    "zip": zipped,
}


@pytest.mark.parametrize("suffix", PACKERS)
def test_packed_files(read, monkeypatch, suffix):
    pack, name = PACKERS[suffix], f"t.csv.{suffix}"
    packed = pack(b"name\na\n")
    assert read(packed, name) == [{"name": "a"}]
    assert read(b"name\nb\n", "t", read.table.reading) == [{"name": "b"}]
    if suffix != "zip":
        assert read(packed + pack(b"b\n"), name) == [{"name": "a"}, {"name": "b"}]
    with pytest.raises(InputError, match="damaged or cut short"):
        read(packed[:-6], name)
    monkeypatch.setattr(unpacking, "FREE_UNPACKED_BYTES", MIB)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(pack(b"a" * 3 * MIB), name)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped("a", ["a.txt", "b.txt"]), 'must hold one file, and holds "a.txt", "b.txt"'),
        (zipped("a", method=zipfile.ZIP_BZIP2), "not packed by Deflate"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))), "over 3 times"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\1\0\0\0\1\x08\2\0\0\0\x90wS\xde", "binary file"),
        (b"\x7fELF\2\1\1" + bytes(500), "binary file"),
        (b"\1\0\2\0\3\0\4\0" * 50, "binary file"),
        (random.Random(1).randbytes(5000), "binary file"),
        (b"%PDF-1.7", "a PDF"),
    ],
    ids=range(8),
)
def test_files_that_hold_no_table(read, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(content, "t")
    assert "--encoding" not in str(refusal.value)


@pytest.fixture
def pipe_in(monkeypatch):
    def pipe_in(content):
        reading, writing = os.pipe()
        os.write(writing, content)
        os.close(writing)
        monkeypatch.setattr(sys, "stdin", stack.enter_context(os.fdopen(reading)))

    with contextlib.ExitStack() as stack:
        yield pipe_in


def test_standard_input(pipe_in, tmp_path):
    pipe_in(gzip.compress("id;a\n1;Müller Köln\n".encode("cp1252")))
    with open_table("-", TableOptions("id"), tmp_path) as table:
        assert list(table.rows) == [["1", "Müller Köln"]]
        assert not list(tmp_path.iterdir())
    pipe_in("a\r\n\r\n# b \r\n".encode("utf-16"))
    assert list(read_lines("-")) == [(1, "a"), (3, "# b ")]
    pipe_in(b"")
    with pytest.raises(InputError, match=r"input: .*no rows"), open_table("-", TableOptions()):
        pass


def test_a_named_pipe(tmp_path):
    os.mkfifo(path := tmp_path / "-")
    writer = threading.Thread(target=path.write_text, args=["0.0.0.0 a.example\n"])
    writer.start()
    with open_table(path, TableOptions()) as table:
        assert list(table.rows) == [("a.example", "0.0.0.0")]
    writer.join()
