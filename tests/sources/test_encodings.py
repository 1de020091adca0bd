import pytest

from starpir.errors import InputError
from starpir_services.publisher.sources.text import BLOCK_BYTES

FILLER = b"id,a\r\n" + b"1,plain\r\n" * 70_000


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "São Paulo Søren Peña Genève"),
        ("cp1252", "it’s €5"),
        ("cp1252", "perché così città"),
        ("cp1255", "שלום ירושלים ארץ תקווה"),
        ("cp1250", "Dvořák Wałęsa Łódź"),
        ("cp1254", "Işık Yılmaz Erdoğan"),
        ("cp1251", "Москва Пётр Чайковский"),
        ("cp1253", "Αθήνα Γιώργος Θεσσαλονίκη"),
        ("cp932", "東京のタワーです"),
    ],
)
def test_code_pages_that_can_be_told(read, encoding, text):
    assert read(f"id,a\n1,{text}\n".encode(encoding), key="id") == [{"id": "1", "a": text}]
    assert f"read as {encoding}" in read.warnings


def test_an_ambiguous_code_page_needs_the_option(read):
    content = "id,a\n1,x\n2,Kovač\n".encode("cp1250")
    with pytest.raises(InputError, match=r'line 3: .*--encoding.*cp1250 gives "Kovač"'):
        read(content, key="id")
    assert read(content, key="id", encoding="windows-1250")[1]["a"] == "Kovač"


def test_the_first_accent_may_come_late(read):
    rows = read(FILLER + "2,Müller\r\n".encode("cp1252") + FILLER, key="id")
    assert len(rows) == 140_002
    assert rows[70_000] == {"id": "2", "a": "Müller"}


@pytest.mark.parametrize("start", [b"", b"\xef\xbb\xbf"])
def test_a_bad_byte_deep_in_the_file_is_located(read, start):
    with pytest.raises(InputError, match=r"line 70002: .*--encoding"):
        read(start + FILLER + b"2,a\xffb\r\n", key="id")


def test_mixed_encodings_are_refused(read):
    with pytest.raises(InputError, match=r"line 3: .*other lines"):
        read("id,a\n1,Müller\n".encode() + "2,Köln\n".encode("cp1252"), key="id")


@pytest.mark.parametrize("shift", range(5))
def test_blocks_may_split_characters_and_line_ends(read, shift):
    content = "id,a\r\n1," + "x" * (BLOCK_BYTES - 8 - shift) + "é\r\n,y\r\n"
    with pytest.raises(InputError, match="line 3: the key column"):
        read(content, key="id")


def test_the_option_must_agree_with_the_mark(read):
    content = "id\né\n".encode("utf-8-sig")
    assert read(content, encoding="utf8") == [{"id": "é"}]
    with pytest.raises(InputError, match="byte-order mark says utf-8"):
        read(content, encoding="cp1252")


def test_no_codec_lets_a_surrogate_through(read):
    with pytest.raises(InputError, match=r"line 2: .*surrogate"):
        read(b"id\n+2AA-\n", encoding="utf-7")
