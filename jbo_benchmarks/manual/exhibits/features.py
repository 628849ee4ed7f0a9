"""What each feature gains, and jbo beside the libraries of other fields."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from jbo_benchmarks.manual.exhibits import cells
from jbo_benchmarks.manual.exhibits.cells import comparison, labelled, percent
from jbo_benchmarks.manual.exhibits.drawing import add_legend, draw_median
from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.report import markdown, panels
from jbo_benchmarks.simopt_study.protocol import CHECKPOINTS

_BBOB = {
    "f2 5": "Ellipsoid",
    "f7 5": "Step ellipsoid",
    "f8 5": "Rosenbrock",
    "f14 5": "Different powers",
    "f17 5": "Schaffer's F7",
    "f21 5": "Gallagher's peaks",
}
_SOLVERS = {
    "Auto, common noise": "`Auto`, common noise",
    "Auto": "`Auto`",
    "MamBO": "`MamBO`",
    "ASTRO-DF": "ASTRO-DF",
    "Nelder–Mead": "Nelder–Mead",
    "Nelder–Mead, no box": "Nelder–Mead, no bounds",
    "random search": "Random search",
}
_CHANCES = 0, 0.15, 0.3, 1


def _unchanged(names: list[str]) -> dict[str, str]:
    return {name: name for name in names}


def fidelity() -> str:
    rows = Rows.load("fidelity")
    a_third, whole, one_and_a_half = range(3)  # the costs at which a run's regret was noted

    def table(columns: Mapping[str, tuple[str, int]], suffix: str) -> str:
        by_problem = {
            title + suffix: {
                # Rounding can put a run just below the known minimum.
                label: rows.values(method, problem + suffix)[:, cost].clip(0)
                for label, (method, cost) in columns.items()
            }
            for problem, title in (("branin", "Branin"), ("hartmann6", "Hartmann-6"))
        }
        return comparison(rows, by_problem, "regret", cells.MEDIAN_AND_WORST)

    plain = {"Top fidelity only": ("Auto", whole)}
    cheap = {
        "Top fidelity only, at a third of the cost": ("Auto", a_third),
        "With a `Fidelity`, at a third of the cost": ("Fidelity", a_third),
    }
    misled = {"With a `Fidelity`, at 1.5 times the cost": ("Fidelity", one_and_a_half)}
    second_table = table(plain | misled, ", misleading").partition("\n\n")[2]
    return f"{table(plain | cheap, '')}\n\n{second_table}"


def related() -> str:
    rows = Rows.load("related")
    methods = {
        "alone, half": "Alone, 25 evaluations",
        "related": "After a related run, 25 evaluations",
        "alone": "Alone, 50 evaluations",
        "unrelated": "After an unrelated run, 50 evaluations",
    }
    return comparison(rows, labelled(methods, _BBOB, rows.values), "regret", cells.MEDIAN)


def gradients() -> str:
    rows = Rows.load("gradients")
    methods = {"gradients": "With gradients", "Auto": "Without them", "L-BFGS-B": "L-BFGS-B"}
    problems = {one: one.capitalize().replace(" ", "-") for one in rows.problems}
    return comparison(rows, labelled(methods, problems, rows.values), "regret", cells.MEDIAN)


def pairs() -> str:
    rows = Rows.load("pairs")
    methods = {"ignored": "Neither", "fidelity": "A fidelity", "related": "A related run"}
    by_problem = labelled(methods, _unchanged(rows.problems), rows.values)
    return comparison(rows, by_problem, "score", cells.MEDIAN_AND_WORST)


def plates() -> str:
    rows = Rows.load("plates")
    screens = [one.removesuffix(", plain") for one in rows.problems if one.endswith(", plain")]
    kinds = {"plain": "", "described": " with descriptors"}
    by_problem = {
        screen.replace("SuzukiMiyaura", "Suzuki").replace("DreherDoyle", "Buchwald–Hartwig"): {
            method + suffix: rows.values(method, f"{screen}, {kind}")
            for kind, suffix in kinds.items()
            for method in rows.methods
        }
        for screen in screens
    }
    return comparison(rows, by_problem, "of the best yield", cells.MEAN, maximize=True)


def _summaries() -> list[dict[str, float]]:
    entries = Rows.load("summaries").entries.values()
    return [result for entry in entries for result in entry.results if result]


def _mean_of(summaries: list[dict[str, float]], name: str) -> str:
    values = [one[name] for one in summaries if np.isfinite(one.get(name, np.nan))]
    return percent(np.mean(values)) if values else ""


def intervals() -> str:
    summaries = _summaries()
    kinds = {
        "next trials": "The next trials of the search",
        "random points": "Random points",
        "true value of the best": "The true value of the best trial, under noise",
    }
    lines = [
        {
            "What is predicted": label,
            "The summary's intervals": _mean_of(summaries, kind),
            "Those of `predict(noise=True)`": _mean_of(summaries, f"{kind}, not widened"),
        }
        for kind, label in kinds.items()
    ]
    caption = (
        f"The table gives the share that lay within the 95 % intervals, over {len(summaries)} "
        f"summaries. Of these summaries, {_mean_of(summaries, 'any reading suspect')} named a "
        "reading as suspect."
    )
    return f"{caption}\n\n{markdown(lines)}"


def chances() -> str:
    judged = [one for one in _summaries() if "chance" in one]
    lines = []
    for low, high in itertools.pairwise(_CHANCES):
        own = [one for one in judged if low <= one["chance"] < high]
        lines.append(
            {
                "Predicted chance of a gain": f"{percent(low)} to {percent(high)}",
                "Summaries": len(own),
                "Their mean chance": _mean_of(own, "chance"),
                "The share that did gain": _mean_of(own, "gained"),
            }
        )
    return f"The table covers the {len(judged)} summaries that gave a chance.\n\n{markdown(lines)}"


def search_cv() -> str:
    rows = Rows.load("search_cv")
    methods = {method: f"`{method}`" for method in rows.methods}
    problems = {one: one[0].upper() + one[1:] for one in rows.problems}
    by_problem = labelled(methods, problems, rows.values)
    return comparison(rows, by_problem, "`best_score_`", cells.MEAN, maximize=True)


def precision() -> str:
    rows = Rows.load("precision")
    lines = [
        {"Algorithm": f"`{method}`"}
        | {
            dtype.capitalize(): cells.number(max(np.median(rows.values(method, dtype)), 1e-12))
            for dtype in rows.problems
        }
        for method in rows.methods
    ]
    caption = (
        f"The table gives the median regret of {cells.seeds_of(rows)}. "
        f"A regret below {cells.number(1e-12)} is shown as that."
    )
    return f"{caption}\n\n{markdown(lines)}"


def simopt() -> str:
    rows = Rows.load("simopt")
    by_problem = labelled(
        _SOLVERS, _unchanged(rows.problems), lambda *name: rows.values(*name)[:, -1]
    )
    return comparison(rows, by_problem, "loss", cells.MEAN)


def simopt_picture() -> Any:
    rows = Rows.load("simopt")
    figure, plots = panels(len(rows.problems), columns=4)
    figure.set_size_inches(11, 5.6)
    for problem, axes in zip(rows.problems, plots, strict=True):
        for method, label in _SOLVERS.items():
            draw_median(axes, np.array(CHECKPOINTS), rows.values(method, problem), label)
        axes.set(title=problem, xlabel="calls")
    figure.supylabel("loss of the recommended solution", fontsize="medium")
    add_legend(figure, plots[0], columns=4)
    return figure
