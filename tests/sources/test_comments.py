import pytest

from starpir.errors import InputError
from starpir_services.publisher.sources.text import BLOCK_BYTES

A, B = "a.example", "b.example"


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        *(
            (f"{m} title\n{A} {m} why\n  {m} more\n{B}\n{m} end", [A, B])
            for m in ("#", ";", "!", "//")
        ),
        (f"#Title: x\n{A}\n#off.example\n{B}\t#why\n", [A, B]),
        (f"{A}\n{B} # why\n# 2 entries\n", [A, B]),
        (f"# one\n{A}\ufeff# two\n{B}", [A, B]),
        ("// Suffixes\n\n// ck\n*.ck\n!www.ck\nco.uk\ncom\n", ["*.ck", "!www.ck", "co.uk", "com"]),
        (
            "# URLs\nhttp://a.example/#x\nhttp://b.example/;y # z\n",
            ["http://a.example/#x", "http://b.example/;y"],
        ),
        ("# Tags of the day\n#tea\n#sunday\n", ["#tea", "#sunday"]),
        ("#!comment: words\n#!comment:\n123456\n# 1 fan\n", ["123456", "# 1 fan"]),
        ("# Systems\nAS64496 # one\nAS64497\n", ["AS64496", "AS64497"]),
        ("# People\nAnn Lee\n# More\nBo Li\n", ["Ann Lee", "Bo Li"]),
        ("# Calls\n+12025550143 # sales\n+12025550177\n", ["+12025550143", "+12025550177"]),
    ],
)
def test_comments_of_lists(read, content, keys):
    read(content, "l.txt")
    assert (read.keys, read.warnings) == (keys, "")
    assert "comment line(s)" in read.notes


@pytest.mark.parametrize(
    "keys",
    [
        ["123456", "# 1 mom", "!@#$%", ";lkj", "//", "a ; b", "#####"],
        ["! love you", "!!!!", "!1q2w", "abc"],
        ["#tea", "#sunday", "#a", "tea.time"],
        ["notes.txt", "#notes.txt", "song.ogg"],
        ["1234", "#123", "5678 # 9", "0000"],
        ["[a]", "[1]", "x\x1ay", "a\ufeffb"],
    ],
)
def test_lists_that_stay_whole(read, keys):
    read("\n".join(keys) + "\n", "l.txt")
    assert (read.keys, read.warnings) == (keys, "")


def test_the_option_settles_a_doubt(read):
    content = "# Words\nopen # sesame\n#tea\n% x\n"
    read(content, "l")
    assert read.keys == ["open # sesame", "#tea", "% x"]
    assert "may end in a remark" in read.warnings
    read(content, "l", comments="#,%")
    assert (read.keys, read.warnings) == (["open"], "")
    assert len(read(content, "l", comments="none")) == 4


def test_a_footer_far_below_the_sample(read):
    count = BLOCK_BYTES // 8
    assert len(read(f"{A}\n" * count + "# end\n", "l")) == count
    assert len(read("a,b\n" + f"{A},1\n" * count + "# end\n", key="b")) == count


ROWS = [{"id": "1", "url": "a"}, {"id": "2", "url": "b"}]


@pytest.mark.parametrize("name", ["t.csv", "t"])
@pytest.mark.parametrize(
    "content",
    [
        '####\n# Feed, "daily #\n####\n#\n# id,url\n"1","a"\n"2","b"\n# Entries: 2',
        '# Feed\n# "id","url"\n####\n"1", "a"\n"2", "b"\n#END\n'.replace('","', '", "'),
        '# "id","url"\n1,a\n2,b\n',
        "# Columns: one, two\n# id,url\nid,url\n1,a\n// section\n2,b\n",
        "# line\n" * 50 + "id,url\n1,a\n2,b\n",
        "; Feed\n#\n# id\turl\n1\ta\n2\tb\n",
        "# Feed,\nid,url\n1,a\n# section,\n2,b\n",
        "id,url\n1,a\n\x1a\ufeffid,url\n2,b\n\x1a\n",
        "id,url\n1,a\n\x1a2,b\n\x1a",
    ],
)
def test_comments_of_tables(read, content, name):
    assert read(content, name, key="url") == ROWS
    assert not read.warnings


def test_a_commented_header_may_begin_with_the_key(read):
    assert read("#id,url\n1,a\n2,b\n", key="id") == ROWS
    assert read(f"# Feed\n# domain\n{A} # why\n", key="domain") == [{"domain": A}]
    assert read(f"# Feed\ndomain\n{A}\n# more\n{B}\n") == [{"domain": A}, {"domain": B}]


def test_rows_that_begin_like_comments(read):
    content = '# Feed\nid,a\n1,"x\n# y"\n#2,z\n3,w\n4,v\n'
    assert read(content, key="id")[0]["a"] == "x\n# y"
    assert read.keys == ["1", "#2", "3", "4"]
    assert "on line 5; if they are commented out" in read.warnings
    read(content, key="id", comments="#")
    assert (read.keys, read.warnings) == (["1", "3", "4"], "")
    read("# start,end\n1,2\n#3,4\n", header=False, key="1", key_end="2", key_type="ip")
    assert read.keys == ["1"]


def test_a_broken_row_costs_no_good_ones(read):
    content = 'id,a\n1,"open\n2,b\n# note\n3,"c"\n4,d,e\n,f\n5,"g\nh"\n6,"open\n7,i\n'
    with pytest.raises(InputError, match=r"line 2: .*--skip-bad-rows"):
        read(content, key="id")
    read(content, key="id", skip_bad_rows=True)
    assert read.keys == ["2", "3", "5", "7"]
    assert "4 bad row(s), on lines 2, 6, 7, 10" in read.warnings


@pytest.mark.parametrize(
    ("content", "key", "doubt"),
    [
        (f"{A}\n{B}\n", None, True),
        ("alice\nbob\n", None, True),
        ("1,Ann\n2,Bo\n", "Ann", True),
        (f"host\n{A}\n", None, False),
        ("Full name\nAnn Lee\n", None, False),
        ("country,2020\nAA,1\n", "country", False),
        ("MD5,n\n123,1\n", "MD5", False),
    ],
)
def test_a_header_is_doubted_only_if_it_looks_like_data(read, content, key, doubt):
    read(content, key=key)
    assert ("looks like data" in read.warnings) == doubt


def test_comments_need_no_known_code_page(read):
    read(b"# by Kova\xe8\n0.0.0.0 a.example # \xc3\xa9\n", "l")
    assert read.keys == [A]
    assert "some comments are not UTF-8" in read.warnings


def test_a_banner_that_has_the_key_among_its_words_is_no_header(read):
    assert read(f"# ads, domain\n0.0.0.0 {A}\n", "l", key="domain")[0]["domain"] == A


def test_quoted_cells_after_spaces_without_a_header(read):
    assert read('# Feed\n"1", "a"\n', header=False, key="2") == [{"1": "1", "2": "a"}]
