"""The manual's examples run, and what they define does what the text says."""

import pathlib
import re

import numpy as np
import pytest

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CLAIMS = {
    "README.md": lambda names: names["result"].y < 0.5 and names["runs"].ys.shape == (10, 50),
    "parts.md": lambda names: names["state"].data.count == 12 and names["std"].shape == (3,),
    "monte-carlo.md": lambda names: np.median(names["runs"].y) < 0.5,
    "hei.md": lambda names: names["result"].y < -1.031627,
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page):
    text, names = page.read_text(), {}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    for block in blocks:
        exec(block, names)
    assert not blocks or CLAIMS[page.name](names)
