"""The manual's examples run, and what they define does what the text says."""

import inspect
import pathlib
import re

import matplotlib
import numpy as np
import pytest

import jbo

matplotlib.use("agg")
ROOT = pathlib.Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = "README.md", "study.md", "tables.md"
CLAIMS = {
    "README.md": lambda names: names["result"].y < 0.5 and names["runs"].ys.shape == (10, 50),
    "choosing.md": lambda names: names["result"].y < 0.01,
    "parts.md": lambda names: names["state"].data.count == 12 and names["std"].shape == (3,),
    "monte-carlo.md": lambda names: np.median(names["runs"].y) < 0.5,
    "hei.md": lambda names: names["result"].y < -1.031627,
    "high-dimensions.md": lambda names: np.allclose(
        names["result"].x[[3, 17]], [0.2, 0.7], atol=0.12
    ),
    "bofip.md": lambda names: names["result"].y < 1e-3,
    "mabo.md": lambda names: names["result"].y < -1.02,
    "study.md": lambda names: names["study"].best.value < 0.01 and names["limited"].ask(),
    "tables.md": lambda names: len(names["imported"].completed) == 3,
    "sweeps.md": lambda names: all(
        row.worse == "random" and row.corrected_p < 0.01 for row in names["comparison"]
    ),
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name not in QUICK))
        for page in PAGES
        if "```python" in page.read_text()
    ],
)
def test_examples_run(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(block, names)
    assert CLAIMS[page.name](names)


def test_the_reference_has_every_public_name_and_the_right_arguments():
    for section in (ROOT / "docs/api.md").read_text().split("\n## `")[1:]:
        path = section[: section.index("`")]
        module = jbo if path == "jbo" else getattr(jbo, path.removeprefix("jbo."))
        listed = dict(re.findall(r"`(\w+)(?:\(([\w, =]+)\))?`", section)[::-1])
        for name in module.__all__:
            if not inspect.ismodule(public := getattr(module, name)) and listed[name]:
                arguments = listed[name].replace("=", "").split(", ")
                assert arguments == list(inspect.signature(public).parameters), name
