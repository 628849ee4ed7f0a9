"""A BBOB function after a run on its shifted and rescaled copy, or on another function."""

import functools
import itertools
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.offers.common import replicated
from jbo_benchmarks.problems import bbob
from jbo_benchmarks.report import Report, p_lower
from jbo_benchmarks.runner import Runner

METHODS = "alone", "alone, half", "related", "unrelated"
DEVELOPMENT = "f6 4", "f9 4", "f10 4", "f12 4", "f13 4", "f22 4"
REPORTED = "f2 5", "f7 5", "f8 5", "f14 5", "f17 5", "f21 5"
BUDGET, _EARLIER_BUDGET, _SHIFT = 50, 100, 0.05  # the shift's deviation, as a share of the range


@functools.cache
def _earlier(function: int, dim: int, seed: int) -> jbo.Result:
    random, problem = np.random.default_rng(seed), bbob.problem(function, dim, 1 + seed)
    shift, scale = 10 * _SHIFT * random.normal(size=dim), 10 ** random.uniform(-2, 2)
    options: Any = {"budget": _EARLIER_BUDGET, "seed": 1000 + seed, "progress": False}
    return jbo.minimize(
        lambda x: scale * problem.function(x + shift) + 7, problem.bounds, **options
    )


def regret(method: str, name: str, seed: int) -> float:
    """After a related run it gets half of the budget."""
    function, dim = map(int, name.removeprefix("f").split())
    problem = bbob.problem(function, dim, 1 + seed)
    options: Any = {"budget": BUDGET, "seed": seed, "progress": False}
    if method == "related":
        options |= {"related": [_earlier(function, dim, seed)], "budget": BUDGET // 2}
    elif method == "alone, half":
        options["budget"] = BUDGET // 2
    elif method == "unrelated":
        options["related"] = [_earlier(1, dim, 100 + seed)]
    return float(jbo.minimize(problem.function, problem.bounds, **options).y - problem.minimum)


def main(report: Report, runner: Runner, develop: bool) -> None:
    problems, rows = DEVELOPMENT if develop else REPORTED, []
    found = replicated(runner, regret, itertools.product(METHODS, problems))
    for problem in problems:
        row: dict[str, Any] = {"problem": problem}
        for method in METHODS:
            row[method] = float(np.median(found[method, problem]))
            if method != "alone":
                p = p_lower(found["alone", problem], found[method, problem])
                row[f"p (alone beats {method})"] = p
        rows.append(row)
    report.table("related", rows)
