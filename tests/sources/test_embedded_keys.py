"""Lists whose lines hold the key among other text must not pass in silence."""

import pytest

HASH = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"


@pytest.mark.parametrize(
    ("content", "inner"),
    [
        ("address /a.example/#\naddress /b.example/#\n", "b.example"),
        ("Org:192.0.2.0-192.0.2.9\nOther:192.0.2.20-192.0.2.29\n", "192.0.2.20-192.0.2.29"),
        ("192.0.2.1:8080\n192.0.2.2:3128\n", "192.0.2.2"),
        (f"{HASH[::-1]}  one\n{HASH}  two\n", HASH[:60]),
    ],
    ids=["smartdns", "ranges", "ports", "checksums"],
)
def test_a_key_inside_a_line_is_pointed_out(read, content, inner):
    read(content, "list.txt")
    assert read.keys == content.splitlines()
    assert f'so "{inner}' in read.warnings and "alone is absent" in read.warnings


@pytest.mark.parametrize(
    "content",
    [
        "a.example\nb.example\n",
        "https://a.example/?a=b\nhttps://b.example:8/\n",
        "2001:db8::1\n2001:db8::2\n",
        "lib/a.so\nlib/b.so\n",
        "Acme Ltd\nBolt Inc\nSee a.example\n",
    ],
)
def test_a_right_list_gets_no_warning(read, content):
    read(content, "list.txt")
    assert read.warnings == ""
