"""Reaction screens in plates of five, beside BayBE."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.experiments.screens import Screen, descriptors, screen
from jbo_benchmarks.isolation import isolated
from jbo_benchmarks.report import Report, mean_and_margin
from jbo_benchmarks.runner import Case, Lazy, Runner

_PLATE, _PLATES = 5, 6
_SEEDS, _PEER_SEEDS = 30, 5
REPORTED = ["SuzukiMiyaura", *(f"SuzukiMiyaura {index}" for index in (0, 3, 6, 9, 12))]
REPORTED += ["DreherDoyle", "DreherDoyle 14"]
_TUNED_ON = [f"DreherDoyle {index}" for index in range(0, 14, 2)]
_TIMED = "SuzukiMiyaura 0", "DreherDoyle"
_KINDS = {"plain": False, "described": True}

MakePlanner = Callable[[Screen, bool, int], Any]
_BAYBE = Lazy("jbo_benchmarks.peers.baybe_peer", "Planner")


class _StudyPlanner:
    """Like BayBE, it is not told the budget."""

    def __init__(self, screen: Screen, is_described: bool, seed: int) -> None:
        space = {
            name: jbo.Categorical(own, descriptors=descriptors(own) if is_described else None)
            for name, own in screen.choices.items()
        }
        self._study = jbo.Study(space, maximize=True, seed=seed)

    def ask(self, count: int) -> list[dict[str, Any]]:
        self._plate = self._study.ask(count)
        return [trial.params for trial in self._plate]

    def tell(self, results: list[float]) -> None:
        for trial, result in zip(self._plate, results, strict=True):
            self._study.tell(trial, result)


def _campaign(make: MakePlanner, name: str, is_described: bool, seed: int) -> tuple[float, float]:
    """The best result, and the median seconds of an ask once there are ten results."""
    table = screen(name)
    planner = make(table, is_described, seed)
    results, seconds = [], []
    for _ in range(_PLATES):
        start = time.perf_counter()
        plate = planner.ask(_PLATE)
        seconds.append(time.perf_counter() - start)
        results.append(list(map(table.result, plate)))
        planner.tell(results[-1])
    return float(np.nanmax(results)), float(np.median(seconds[2:]))


def best_result(make: MakePlanner, name: str, is_described: bool, seed: int) -> float:
    return _campaign(make, name, is_described, seed)[0]


def peer_cases() -> list[Case]:
    return [
        Case(
            "BayBE",
            f"{name}, {kind}",
            partial(best_result, _BAYBE, name, is_described),
            range(_PEER_SEEDS),
            package="baybe",
            committed="plates_BayBE",
        )
        for name in REPORTED
        for kind, is_described in _KINDS.items()
    ]


def own_cases(names: list[str]) -> list[Case]:
    return [
        Case(
            "jbo", f"{name}, {kind}", partial(best_result, _StudyPlanner, name, flag), range(_SEEDS)
        )
        for name in names
        for kind, flag in _KINDS.items()
    ]


def main(report: Report, runner: Runner, develop: bool) -> None:
    names = _TUNED_ON if develop else REPORTED
    found = runner.run(own_cases(names) + ([] if develop else peer_cases()))
    rows = {name: {"table": name, "best": max(screen(name).results.values())} for name in names}
    for (method, problem), results in found.items():
        name, _, kind = problem.rpartition(", ")
        mean, margin = mean_and_margin(results)
        rows[name][f"{method}, {kind}"] = f"{mean:.1f} ± {margin:.1f}"
    report.table("plates", list(rows.values()))


def ask_time(method: str, name: str, is_described: bool) -> dict[str, float]:
    """jbo's first campaign compiles, so its second is timed."""
    if method == "BayBE":
        return {"seconds": _campaign(_BAYBE, name, is_described, 0)[1]}
    start = time.perf_counter()
    _campaign(_StudyPlanner, name, is_described, 1)
    first = time.perf_counter() - start
    return {"seconds": _campaign(_StudyPlanner, name, is_described, 0)[1], "first": first}


def times(report: Report, runner: Runner, develop: bool) -> None:
    rows = []
    for name in _TIMED:
        for kind, flag in _KINDS.items():
            ours, theirs = (isolated(ask_time, m, name, flag, cores=2) for m in ("jbo", "BayBE"))
            row = {"table": name, "kind": kind, "jbo s": ours["seconds"]}
            row |= {"BayBE s": theirs["seconds"], "ratio": theirs["seconds"] / ours["seconds"]}
            rows.append(row | {"jbo's first campaign s": ours["first"]})
    report.table("plate_times", rows)
