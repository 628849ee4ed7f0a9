"""The manual's examples run, and what they define does what the text says."""

import doctest
import inspect
import pathlib
import re
import types

import matplotlib.pyplot
import numpy as np
import pytest

import jbo

matplotlib.use("agg")
ROOT = pathlib.Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
QUICK = "README.md", "steering.md", "stopping.md", "spreadsheets.md"
CLAIMS = {
    "README.md": lambda n: n.result.y > 0.96 and n.comparison[0].better == "Auto",
    "first-steps.md": lambda n: n.result.y < 0.5 and n.tuned.y < 0.1,
    "spaces.md": lambda n: n.trial.params == {"model": "svm", "kernel": "poly", "degree": 3},
    "candidates.md": lambda n: n.result.y < 0.1,
    "ask-and-tell.md": lambda n: n.study.best.value < 0.01 and abs(n.mean - 0.139) < 0.05,
    "resume.md": lambda n: len(n.study.trials) == 25 and n.result.y < 0.01,
    "steering.md": lambda n: n.study.best.earlier_values == [0.12],
    "stopping.md": lambda n: n.result.stopped == "target",
    "limits.md": lambda n: n.result.y > 0.67 and n.result.metrics["latency"] <= 20,
    "objectives.md": lambda n: len(n.study.pareto) > 15,
    "noise.md": lambda n: abs(n.result.x[0] - 0.3) < 0.15 and n.survived.y < 0.01,
    "pruning.md": lambda n: n.result.y < 0.1 and np.isnan(n.result.ys).sum() > 8,
    "fidelity.md": lambda n: n.result.x["cells"] == 100 and n.result.y < 0.01,
    "related.md": lambda n: n.result.y < 7.5,
    "gradients.md": lambda n: n.result.y < -2.99,
    "parallel.md": lambda n: n.result.y < 0.01,
    "programs.md": lambda n: n.result.y < 0.01 and not n.result.failures,
    "clusters.md": lambda n: n.result.y < 0.05 and not n.result.failures,
    "scikit-learn.md": lambda n: n.search.best_score_ > 0.97,
    "pytorch.md": lambda n: n.result.y < 0.4,
    "mixtures.md": lambda n: n.result.y > 58 and abs(sum(n.result.x.values()) - 100) < 1e-6,
    "coming-from-ax-or-baybe.md": lambda n: n.study.best.params["temperature"] <= 60,
    "spreadsheets.md": lambda n: len(n.imported.completed) == 3,
    "experiments.md": lambda n: (
        abs(n.summary.prediction - 7.2) < 0.05 and np.allclose(n.mean, [7.3, 8.2], atol=0.15)
    ),
    "plots.md": lambda n: n.result.y < 0.3,
    "optuna.md": lambda n: n.study.best_value < 0.51,
    "sweeps.md": lambda n: all(r.worse == "random" and r.corrected_p < 0.01 for r in n.comparison),
    "simulations.md": lambda n: n.comparison[0].better == "Auto" and n.comparison[0].p < 0.05,
    "tuning.md": lambda n: n.gain > 0,
    "acquisition.md": lambda n: max(n.result.y, np.median(n.runs["squared"].y), n.hedged.y) < 0.5,
    "functional.md": lambda n: n.state.data.count == 12 and n.fit.hyperparameters["noise"] < 0.05,
    "derivatives.md": lambda n: (
        abs(n.slope + 0.3) < 0.01 and abs(n.influence.sum() - 1) < 1e-2 and n.nearest == n.strongest
    ),
    "model.md": lambda n: abs(n.fit.hyperparameters["period"] - 0.23) < 0.005 and n.result.y < 0.01,
    "algorithm.md": lambda n: n.climbed.y < 0.1 and n.result.y < 1e-3,
    "auto.md": lambda n: n.result.y < 0.01,
    "hei.md": lambda n: n.result.y < -1.031627,
    "mambo.md": lambda n: np.allclose(n.result.x[[3, 17]], [0.2, 0.7], atol=0.12),
    "bofip.md": lambda n: n.result.y < 1e-3,
    "mabo.md": lambda n: n.result.y < -1.02,
}
MODULES = jbo, *(one for name in jbo.__all__ if inspect.ismodule(one := getattr(jbo, name)))
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def marks(page):
    slow = [pytest.mark.slow] * (page.name not in QUICK)
    return slow + [pytest.mark.computes_long] * (page.name == "experiments.md")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=marks(page))
        for page in PAGES
        if "```python" in page.read_text()
    ],
)
@pytest.mark.thorough
def test_examples_run(page):
    if page.name == "pytorch.md":
        pytest.importorskip("torch")
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(block, names)
    matplotlib.pyplot.close("all")
    assert CLAIMS[page.name](types.SimpleNamespace(**names))


def test_the_reference_lists_every_public_name_and_each_has_a_docstring():
    pages = "".join(page.read_text() for page in (ROOT / "docs/reference").glob("*.md"))
    assert sorted(re.findall(r"^::: (.*)", pages, re.MULTILINE)) == sorted(PUBLIC)
    for name, public in PUBLIC.items():  # a dataclass without one gets its signature
        assert not (public.__doc__ or "(").removeprefix(public.__name__).startswith("("), name


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in PUBLIC[name].__doc__])
@pytest.mark.thorough
def test_a_docstrings_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
