"""The examples on the pages about the scheme and the kernel run, and their assertions hold."""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(("page", "count"), [("scheme.md", 4), ("kernel.md", 2)])
def test_the_examples(page, count):
    blocks = re.findall(
        r"^```python\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE
    )
    assert len(blocks) == count
    exec(compile("\n".join(blocks), page, "exec"), {})
