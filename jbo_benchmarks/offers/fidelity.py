"""The augmented functions of Wu et al. (2020), and a low fidelity that misleads.

An evaluation costs its fidelity. Regret is that of the best evaluation at the top fidelity.
"""

import itertools
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.offers.common import replicated
from jbo_benchmarks.problems.synthetic import PROBLEMS
from jbo_benchmarks.report import Report, p_lower
from jbo_benchmarks.runner import Runner

LOWEST = 0.05
COSTS = {"branin": 30, "hartmann6": 60, "camel6": 30}  # of `Auto` at the top
DEVELOPMENT = "camel6", "camel6, misleading"
REPORTED = "branin", "hartmann6", "branin, misleading", "hartmann6, misleading"
_PEER_SEEDS, _MOST_CALLS = 2, 200


def value(problem: str, unit: np.ndarray, fidelity: float) -> float:
    """At a point of the unit cube. A misleading look fades into the function at another point."""
    name, lack = problem.split(",")[0], 1 - fidelity
    low, high = np.array(PROBLEMS[name].bounds).T
    x, function = low + unit * (high - low), PROBLEMS[name].function
    if problem.endswith("misleading"):
        return float(fidelity * function(x) + lack * function(low + unit[::-1] ** 2 * (high - low)))
    if name == "branin":
        bend = 5.1 / (4 * np.pi**2) - 0.1 * lack
        valley = x[1] - bend * x[0] ** 2 + 5 / np.pi * x[0] - 6
        return float(valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10)
    if name == "hartmann6":
        widths, centre = (
            np.array([10, 3, 17, 3.5, 1.7, 8]),
            np.array([1312, 1696, 5569, 124, 8283, 5886]),
        )
        return float(function(x) + 0.1 * lack * np.exp(-widths @ (x - centre / 1e4) ** 2))
    return float(function(x) + 0.3 * lack * np.sin(x.sum() + 1))


def regrets(method: str, problem: str, seed: int) -> np.ndarray:
    """At a third of the full cost, at all of it, and at 1.5 times; NaN past the run's end.

    Each seed bends the coordinates a little, so that no method starts at a lucky centre.
    """
    core, spent = PROBLEMS[problem.split(",")[0]], []
    powers = np.exp(np.random.default_rng(seed).uniform(-0.4, 0.4, core.dim))
    marks = COSTS[problem.split(",")[0]] * np.array([1 / 3, 1, 1.5])
    last = marks[1 if method == "Auto" else 2 if problem.endswith("misleading") else 0]

    def evaluate(x: np.ndarray) -> float:
        fidelity = x[-1] if len(x) > core.dim else 1.0
        spent.append((fidelity, value(problem, x[: core.dim] ** powers, fidelity)))
        return spent[-1][1]

    box: list[Any] = [(0, 1)] * core.dim
    options: Any = {"seed": seed, "progress": False}
    if method == "Auto":
        jbo.minimize(evaluate, box, budget=round(last), **options)
    elif method == "Fidelity":
        box.append(jbo.Fidelity(LOWEST, 1.0))
        jbo.minimize(evaluate, box, budget=_MOST_CALLS, max_cost=last, **options)
    else:
        from jbo_benchmarks.peers import botorch_fidelity

        botorch_fidelity.optimise(evaluate, core.dim, LOWEST, last, seed)
    fidelities, values = np.array(spent).T
    gaps = np.where(fidelities == 1, values - core.minimum, np.inf)
    found = [gaps[fidelities.cumsum() <= mark + 1e-9].min(initial=np.inf) for mark in marks]
    return np.where(marks <= last, found, np.nan)


def main(report: Report, runner: Runner, develop: bool) -> None:
    problems = DEVELOPMENT if develop else REPORTED
    cases = [*itertools.product(("Auto", "Fidelity"), problems)]
    cases += [("BoTorch", one) for one in problems if not develop and "misleading" not in one]
    found, rows = replicated(runner, regrets, cases, {"BoTorch": _PEER_SEEDS}), []
    for problem in problems:
        mark = 2 if problem.endswith("misleading") else 0
        full, ours = found["Auto", problem][:, 1], found["Fidelity", problem][:, mark]
        row = {"problem": problem, "cost": COSTS[problem.split(",")[0]], "Auto": np.median(full)}
        row |= {"share of that cost": "1.5" if mark else "1/3", "Fidelity": np.median(ours)}
        row["p (Auto is better)"] = p_lower(full, ours)
        if not mark:
            row["Auto at that share"] = np.median(found["Auto", problem][:, 0])
        if ("BoTorch", problem) in found:
            row["BoTorch"] = np.median(found["BoTorch", problem][:, 0])
        rows.append(row)
    report.table("fidelity", rows)
