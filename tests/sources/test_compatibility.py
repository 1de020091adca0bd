"""A file that the first release read rightly gives the same columns, rows and text keys."""

import json
import subprocess
import sys

from starpir_services.publisher.sources import TableOptions, open_table
from support import released

SCRIPT = """
import json, sys
from starpir_services.publisher.sources import TableOptions, open_table
for path, options in json.load(sys.stdin):
    with open_table(path, TableOptions(**options)) as table:
        rows = list(table.rows)
        print(json.dumps([table.columns, table.key_index, rows]))
"""
HASH = "B58690C8D60B499E8B775B3E94CD5542F4060A65"
FILES = [
    ("l", "#sunday\n#tea\npass#word\nopen # sesame\n", {}),
    ("l", "#a\n#b\n#c\nx, y\n", {}),
    ("l", "!\n!!\n! love you\n!1q\n;lkj\n//x\n# 1 mom\n", {"key": "password"}),
    ("l", "a.example\n.b.example\n*.c.example\n a.example \n", {}),
    ("l", "192.0.2.1\n2001:db8::1\n", {}),
    ("l", f"{HASH}\n{HASH.lower()}", {"header": False}),
    ("l", "12:30\n13:45\n", {}),
    ("l", "1/2\n2026-01-02\n10-20\n", {}),
    ("l", '["a"]\n["b"]\n', {}),
    ("l", "404: Not Found", {}),
    ("l", "0.0.0.0 a.example\n||b.example^\n192.0.2.0/24\n", {"format": "list"}),
    ("l", f"{HASH}:4\n", {"delimiter": ":", "header": False, "key": "1"}),
    ("l", "0.0.0.0\ta.example\n0.0.0.0\tb.example\n", {"header": False, "key": "2"}),
    ("l", "192.0.2.0/24;a\n198.51.100.0/24;b\n", {"header": False, "key": "1"}),
    ("l", "id\x01a\n1\x01\x02\x03\x04\x05\n", {"delimiter": "\x01", "key": "id"}),
    ("l", "address=/a.example/\nlocal=/b.example/\n", {"format": "list"}),
    ("l", "address=/a.example/#\n", {"delimiter": "/", "header": False, "key": "2"}),
    ("l", "a.example\tCNAME\t.\nb.example\tCNAME\t.\n", {"header": False, "key": "1"}),
    ("l", "name\ttype\tdata\na.example\tA\t192.0.2.1\nb.example\tCNAME\t.\n", {"key": "name"}),
    ("t.csv", "rule\nlocal=/a.example/\nlocal=/b.example/\n", {}),
    ("t.csv", "DNS rule\na.example CNAME .\nb.example CNAME .\n", {}),
    ("t.csv", "cidr\n192.0.2.0/24\n198.51.100.0/24\n", {}),
    ("t.csv", "tag\n#tea\n# 1 mom\n", {}),
    ("t.csv", "sign,name\n!\n#,hash\n//\n", {"key": "sign"}),
    ("t.csv", "#tea\na;b\n#sunday\n", {"header": False}),
    ("t.csv", "!\n#\n", {"header": False}),
    ("t.csv", "; id; a\n; 1; b\nx; 2; c\n", {"key": "id"}),
    ("t.csv", "#tags\n#tea\n#sunday\n", {}),
    ("t.csv", "# domain\na.example\nb.example\n", {}),
    ("t.csv", "#,name\n1,a\n2,name\n", {"key": "name"}),
    ("t.csv", "# Report\n#,name\n1,a\n", {"key": "#"}),
    ("t.csv", "#id,name\n#1,a\n#2,b\n", {"key": "name"}),
    ("t.csv", "# of items,name\n3,a\n", {"key": "name"}),
    ("t.csv", "# Colours\nhex,name\n#ff0000,red\n#00ff00\n", {"key": "hex"}),
    ("t.csv", 'name,n\n# of items,5\n"# x"\n# y,"1\n# 2"\nApt #5,a # b\n', {"key": "name"}),
    ("t.csv", "#ff0000,red\n#00ff00,green\nnone,\n", {"header": False, "key": "1"}),
    ("t.csv", "# of items,5\ntotal,6\n", {"header": False, "key": "1"}),
    ("t.csv", ";id;a\n;1;b\n; 2;c\n", {"key": "id"}),
    ("t.csv", '"id,year",a\n1,b\n', {"key": "id,year"}),
    ("t.csv", "id,a\n1,x\ufeffy\x1az\n", {"key": "id"}),
    ("t.tsv", "##format=1\n##date=2\n#CHROM\tID\n1\ta\n", {"key": "ID"}),
    ("t.tsv", 'id\ta\n1\t"Big" Al\n2', {"key": "id"}),
    ("t.json", '{"id": 1, "tags": ["a", "b"], "o": {"c": [1, 2]}}', {"key": "id"}),
    ("t.json", '{"id": 1, "parts": [{"id": 2}]}\n{"id": 3}\n', {"key": "id"}),
    ("t.jsonl", '{"id": 1, "parts": [{"id": 2}]}\n', {"key": "id"}),
    ("t.json", '{"id": 1, "a": ["' + "x" * 300_000 + '", 1]}\n{"id": 2}', {"key": "id"}),
    ("t", '{"id": null}\n{"id": 1}\n{"b": null}\n', {}),
]


def test_files_read_as_the_release_read_them(tmp_path):
    cases = []
    for number, (name, content, options) in enumerate(FILES):
        (path := tmp_path / f"{number}{name}").write_bytes(content.encode())
        cases.append((str(path), options))
    printed = subprocess.check_output(
        [sys.executable, "-P", "-c", SCRIPT],
        input=json.dumps(cases),
        text=True,
        env=released.environment(),
    )
    for (path, options), line in zip(cases, printed.splitlines(), strict=True):
        with open_table(path, TableOptions(**options)) as table:
            rows = list(map(list, table.rows))
            assert [table.columns, table.key_index, rows] == json.loads(line), path
            assert table.key_type == "text", path
