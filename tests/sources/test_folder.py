import os

import pytest

from starpir.errors import InputError
from starpir.limits import MAX_CONTENT_BYTES
from starpir_services.publisher.sources import folder_from_mapping, read_folder


@pytest.fixture
def root(tmp_path):
    for folder, content in (("root", b"inside"), ("root-2", b"secret")):
        (tmp_path / folder / "sub").mkdir(parents=True)
        (tmp_path / folder / "sub/é").write_bytes(content)
    return tmp_path / "root"


def contents(folder):
    found = []
    for item in folder.items:
        with item.open() as file:
            found.append((item.name, file.read()))
        assert item.size == len(found[-1][1])
    return found


def test_a_real_folder(root):
    (root / "sub.empty").touch()
    links = {"file": "sub/é", "dir": root / "sub", "out": "../root-2", "gone": "x", "self": "self"}
    for name, target in {**links, "sub/up": ".."}.items():
        (root / name).symlink_to(target)
    os.mkfifo(root / "pipe")
    (root / os.fsdecode(b"bad\xff")).touch()
    folder = read_folder(root)
    assert contents(folder) == [
        ("dir/é", b"inside"),
        ("file", b"inside"),
        ("sub.empty", b""),
        ("sub/é", b"inside"),
    ]
    assert dict(folder.skipped) == {
        "bad\\xff": "the name is not UTF-8",
        "gone": "a symlink to nothing",
        "out": "a symlink that leaves the folder",
        "pipe": "a socket, FIFO or device",
        **dict.fromkeys(["self", "sub/up", "dir/up"], "a symlink loop"),
    }


@pytest.mark.parametrize("swapped", ["sub/é", "sub", ""])
def test_a_swap_for_an_outside_symlink_is_not_read(root, tmp_path, swapped):
    (item,) = read_folder(root).items
    (root / swapped).rename(tmp_path / "moved")
    (root / swapped).symlink_to(tmp_path / "root-2" / swapped)
    with pytest.raises(InputError, match="replaced"):
        item.open()


def test_a_swap_for_a_fifo_does_not_hang(root):
    (item,) = read_folder(root).items
    (root / "sub/é").unlink()
    os.mkfifo(root / "sub/é")
    with pytest.raises(InputError, match="replaced"):
        item.open()


def test_symlinks_cannot_multiply_without_bound(root):
    for level in range(40):
        (root / str(level)).mkdir()
        for name in "ab":
            (root / str(level) / name).symlink_to(f"../{level + 1}")
    with pytest.raises(InputError, match="more than 256 ways"):
        read_folder(root)


@pytest.mark.skipif(os.geteuid() == 0, reason="root can read everything")
@pytest.mark.parametrize("locked", ["sub", "sub/é"])
def test_unreadable_is_an_error(root, locked):
    (root / locked).chmod(0)
    try:
        with pytest.raises(InputError, match=f"{locked}: cannot read"):
            read_folder(root)
    finally:
        (root / locked).chmod(0o700)


def test_an_oversized_file_is_refused(root):
    os.truncate(root / "sub/é", MAX_CONTENT_BYTES + 1)
    with pytest.raises(InputError, match="larger than"):
        read_folder(root)


def test_a_mapping_is_sorted_by_utf8():
    files = {"😀": b"1", "\uffff": b"2", "a/b": b""}
    assert contents(folder_from_mapping(files)) == [("a/b", b""), ("\uffff", b"2"), ("😀", b"1")]


@pytest.mark.parametrize(
    "name",
    ["", "/x", "x/", "x//y", "../x", "x/.", "x\0", "\ud800", "a/b/c", "a", 5, "x" * 4097],
    ids=lambda name: ascii(name)[:12],
)
def test_unsafe_mapping_names(name):
    with pytest.raises(InputError):
        folder_from_mapping({"a/b": b"", name: b""})
