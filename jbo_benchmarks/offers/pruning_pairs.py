"""Pruning under a limit and with two objectives, against `prune=False` at the same total of steps.

The two runs of a pair share their seed, and so their initial design.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

import jbo
from jbo_benchmarks.offers.common import replicated
from jbo_benchmarks.offers.curves import SPACES, STEPS, curve
from jbo_benchmarks.report import Report
from jbo_benchmarks.runner import Runner

TOTAL_STEPS = 12 * STEPS
DEVELOPMENT = "network wine", "trees wine"
REPORTED = ("network digits",)  # where a small model is clearly worse than a large one
_BUDGET = 150  # evaluations, of which the total of steps allows fewer
_GOALS = "a limit", "two objectives"
_METHODS = "pruning", "prune=False"

# A model's size is its hidden units, or the most leaves that one of its trees can have.
_SIZE_LIMITS = {"network": 12, "trees": 4}
_LARGEST_SIZE = 64
_USELESS_LOSS = 1.0  # about that of a model which has learnt nothing
_LOWEST_LOSS = 1e-3


def _size(problem: str, params: dict[str, Any]) -> int:
    is_network = problem.startswith("network")
    return params["hidden_layer_sizes"] if is_network else 2 ** params["max_depth"]


def _hypervolume(results: list[dict[str, float]]) -> float:
    """The share of a fixed box that the results dominate, with both axes logarithmic."""
    area = 0.0
    lowest = _USELESS_LOSS
    for size, loss in sorted((result["size"], result["loss"]) for result in results):
        if (loss := max(loss, _LOWEST_LOSS)) < lowest:
            area += np.log(lowest / loss) * np.log(2 * _LARGEST_SIZE / size)
            lowest = loss
    return float(area / (np.log(_USELESS_LOSS / _LOWEST_LOSS) * np.log(2 * _LARGEST_SIZE)))


def score(method: str, case: str, seed: int) -> list[float]:
    """The best feasible loss or the hypervolume, and the number of trials.

    The last trial may overrun `max_cost`. Only the curves that were complete within it count.
    """
    problem, goal = case.split(", ")
    kind = problem.split()[0]

    def train(params: dict[str, Any]) -> Iterator[dict[str, float]]:
        for loss in curve(problem, params):
            yield {"loss": loss, "size": _size(problem, params)}

    goals: dict[str, Any] = {"objectives": {"loss": "min", "size": "min"}}
    if goal == "a limit":
        goals = {"objectives": {"loss": "min"}, "limits": {"size": (None, _SIZE_LIMITS[kind])}}
    result = jbo.minimize(
        train,
        SPACES[kind],
        budget=_BUDGET,
        max_cost=TOTAL_STEPS,
        prune=method == "pruning",
        seed=seed,
        progress=False,
        **goals,
    )
    trials = result.trials or []
    spent = itertools.accumulate(trial.cost for trial in trials)
    counted = [
        trial.metrics
        for trial, steps in zip(trials, spent, strict=True)
        if trial.feasible and steps <= TOTAL_STEPS
    ]
    if goal == "a limit":
        return [min((metrics["loss"] for metrics in counted), default=_USELESS_LOSS), len(trials)]
    return [_hypervolume(counted), len(trials)]


def _row(case: str, pruned: np.ndarray, whole: np.ndarray) -> dict[str, Any]:
    """Each array holds `score` for every seed."""
    is_loss = case.endswith("a limit")
    worst = np.max if is_loss else np.min
    gains = (whole[:, 0] - pruned[:, 0]) * (1 if is_loss else -1)
    p_value = stats.wilcoxon(gains, alternative="greater").pvalue if gains.any() else 1.0
    row: dict[str, Any] = {"problem": case, "score": "loss" if is_loss else "hypervolume"}
    for method, results in zip(_METHODS, (pruned, whole), strict=True):
        row[f"{method}, median"] = f"{np.median(results[:, 0]):.4f}"
        row[f"{method}, worst seed"] = f"{worst(results[:, 0]):.4f}"
        row[f"{method}, trials"] = float(np.median(results[:, 1]))
    row["seeds won, lost"] = f"{np.sum(gains > 0)}, {np.sum(gains < 0)}"
    row["p (pruning is better)"] = float(p_value)
    return row


def main(report: Report, runner: Runner, develop: bool) -> None:
    problems = DEVELOPMENT if develop else REPORTED
    cases = [f"{problem}, {goal}" for problem in problems for goal in _GOALS]
    found = replicated(runner, score, itertools.product(_METHODS, cases))
    rows = [_row(case, found["pruning", case], found["prune=False", case]) for case in cases]
    report.table("pruning_pairs", rows)
