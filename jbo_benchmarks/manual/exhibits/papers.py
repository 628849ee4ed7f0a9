"""The tables and the pictures of the method pages."""

from functools import partial
from typing import Any

import numpy as np

from jbo_benchmarks.manual.exhibits import cells, drawing
from jbo_benchmarks.manual.exhibits.cells import Samples, comparison, labelled
from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.report import markdown, panels
from jbo_benchmarks.reproduce.botorch.saa import PAPER_SLOPES

_ROUNDING = 1e-15  # A smaller regret is only rounding error.

_ACQUISITIONS = {"KG": "KG", "NEI": "NEI", "EI": "EI", "random": "Random search"}

_HEI_PROBLEMS = {"branin": "Branin", "camel6": "Six-hump camel", "levy6": "Levy-6"}

_MAMBO_METHODS = {
    "MamBO": "`MamBO()`",
    "MamBO, paper": "`MamBO(paper=True)`",
    "Auto": "`Auto`",
    "HeSBO": "`HeSBO`",
    "REMBO": "`REMBO`",
    "random": "Random search",
}
_MAMBO_PROBLEMS = {
    "branin": "Branin",
    "camel": "Camel",
    "rotated branin": "Rotated Branin",
    "price": "Prices",
}

_BOFIP_METHODS = {
    "BOFiP": "`BOFiP()`",
    "BOFiP, paper": "`BOFiP(paper=True)`",
    "CMA-ES": "CMA-ES",
    "random": "Random search",
}
_EXACT_GP_METHODS = {"Auto": "`Auto`", "HeSBO": "`HeSBO`", "REMBO": "`REMBO`"}
_BOFIP_PROBLEMS = {"branin": "Repeated Branin", "hartmann": "Repeated Hartmann", "ackley": "Ackley"}

_MABO_METHODS = {"MABO": "`MABO()`", "Auto": "`Auto`", "BO": "`BO`", "random": "Random search"}
_MABO_PROBLEMS = {
    "shubert2": "Shubert-2",
    "langermann2": "Langermann-2",
    "schwefel4": "Schwefel-4",
    "langermann6": "Langermann-6",
    "rastrigin6": "Rastrigin-6",
    "langermann10": "Langermann-10",
    "rastrigin10": "Rastrigin-10",
    "schwefel10": "Schwefel-10",
}


def noisy_hartmann() -> str:
    rows = Rows.load("noisy_hartmann")
    columns = {one: f"At the {one}" for one in ("model's optimum", "best observation")}
    by_rule = labelled(
        _ACQUISITIONS, columns, lambda method, rule: rows.values(method, "hartmann6", rule)[:, -1]
    )
    return comparison(rows, by_rule, "regret", cells.MEAN, methods_in_rows=True)


def noisy_hartmann_picture() -> Any:
    rows = Rows.load("noisy_hartmann")
    figure, (axes,) = panels(1)
    figure.set_size_inches(6.4, 3.4)
    for method, label in _ACQUISITIONS.items():
        curves = rows.values(method, "hartmann6", "model's optimum")
        drawing.draw_median(axes, rows.values(method, "hartmann6", "at")[0], curves, label)
    axes.set(xlabel="evaluations", ylabel="regret at the model's optimum", yscale="log")
    axes.legend()
    return figure


def sample_average() -> str:
    rows = Rows.load("sample_average")

    def slope(method: str, column: str) -> str:
        sizes = rows.values(method, "hartmann6", "at")[0]
        errors = rows.values(method, "hartmann6", column).mean(axis=0)
        return cells.number(np.polyfit(np.log(sizes), np.log(errors), 1)[0])

    def line(method: str) -> dict[str, str]:
        value, _, distance, _ = PAPER_SLOPES[method]  # The other two are those of the variances.
        return {
            "Samples": method,
            "Error of the value, in jbo": slope(method, "value"),
            "Error of the value, in the paper": cells.number(value),
            "Squared distance, in jbo": slope(method, "distance"),
            "Squared distance, in the paper": cells.number(distance),
        }

    lines = [line(method) for method in rows.methods]
    caption = f"The table gives the slope of the mean over {cells.seeds_of(rows)}."
    return f"{caption}\n\n{markdown(lines)}"


def composite() -> str:
    rows = Rows.load("composite")
    methods = {
        "EI, composite": "EI, with a model of each output",
        "EI": "EI, with a model of the error",
        "random, composite": "Random points, with a model of each output",
        "random": "Random points, with a model of the error",
    }
    samples = labelled(methods, {"environment": "log₁₀ error"}, rows.values)
    return comparison(rows, samples, "log₁₀ error", cells.MEAN, methods_in_rows=True)


def _hei_methods(rows: Rows) -> dict[str, str]:
    return {method: "`Auto`" if method == "Auto" else method for method in rows.methods}


def hei() -> str:
    rows = Rows.load("hei")

    def log_regrets(method: str, problem: str) -> np.ndarray:
        return np.log10(np.maximum(rows.values(method, problem, "curve")[:, -1], _ROUNDING))

    by_problem = labelled(_hei_methods(rows), _HEI_PROBLEMS, log_regrets)
    return comparison(rows, by_problem, "log₁₀ regret", cells.MEAN, methods_in_rows=True)


def hei_picture() -> Any:
    rows = Rows.load("hei")
    return drawing.median_curves(rows, _hei_methods(rows), _HEI_PROBLEMS, least=_ROUNDING)


def _mambo_regrets() -> dict[str, Samples]:
    return labelled(_MAMBO_METHODS, _MAMBO_PROBLEMS, Rows.load("mambo").values)


def mambo() -> str:
    rows = Rows.load("mambo")
    statistic = cells.MEDIAN_AND_WORST
    return comparison(rows, _mambo_regrets(), "regret", statistic, methods_in_rows=True)


def mambo_picture() -> Any:
    return drawing.every_run(_mambo_regrets(), columns=2, scale="log")


def bofip() -> str:
    rows = Rows.load("bofip")

    def last_regrets(method: str, problem: str) -> np.ndarray:
        return rows.values(method, problem, "curve")[:, -1]

    by_problem = labelled(_BOFIP_METHODS, _BOFIP_PROBLEMS, last_regrets)
    return comparison(rows, by_problem, "regret", cells.MEDIAN_AND_WORST, methods_in_rows=True)


def bofip_early() -> str:
    rows = Rows.load("bofip")
    methods = _BOFIP_METHODS | _EXACT_GP_METHODS
    by_problem = labelled(methods, _BOFIP_PROBLEMS, partial(rows.values, column="early gap"))
    return comparison(rows, by_problem, "regret", cells.MEAN, methods_in_rows=True)


def bofip_picture() -> Any:
    methods = _BOFIP_METHODS | _EXACT_GP_METHODS
    rows = Rows.load("bofip")
    return drawing.median_curves(rows, methods, _BOFIP_PROBLEMS, least=_ROUNDING, xscale="log")


def _mabo_regrets() -> dict[str, Samples]:
    return labelled(_MABO_METHODS, _MABO_PROBLEMS, Rows.load("mabo").values)


def mabo() -> str:
    return comparison(Rows.load("mabo"), _mabo_regrets(), "regret", cells.MEAN)


def mabo_picture() -> Any:
    return drawing.every_run(_mabo_regrets(), columns=4, scale="linear")


def look_ahead() -> str:
    rows = Rows.load("look_ahead")
    methods = {
        "MABO": "`MABO()`",
        "MABO, look ahead": "`MABO(look_ahead=True)`",
        "MABO, paper": "`MABO(paper=True)`",
        "BO, batches": "`BO(batch_size=4)`",
    }
    problems = {problem: _MABO_PROBLEMS[problem] for problem in rows.problems}
    by_problem = labelled(methods, problems, rows.values)
    return comparison(rows, by_problem, "regret", cells.MEAN, methods_in_rows=True)
