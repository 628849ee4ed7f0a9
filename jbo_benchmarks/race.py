"""Regret against wall-clock time on Hartmann-6, beside the peers."""

import importlib
import os
import pathlib
import tempfile
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jbo_benchmarks.isolation import isolated, require
from jbo_benchmarks.problems.synthetic import PROBLEMS, Problem
from jbo_benchmarks.report import Report, panels

BUDGET = 100
_FIRST = "jbo, first run on a machine"
_SEEDS = 3
# Each one's module among the peers, and its options.
_RUNNERS: dict[str, tuple[str, dict[str, Any]]] = {
    _FIRST: ("", {}),
    "jbo": ("", {}),
    "Optuna's TPE": ("optuna", {"sampler": "TPESampler"}),
    "Optuna's GPSampler": ("optuna", {}),
    "BoTorch": ("botorch", {"n_init": 14}),
}


def one_run(name: str, seed: int, cache: str) -> dict[str, Any]:
    """In a new process. The clock starts after the imports."""
    os.environ["JBO_CACHE"] = cache
    peer, options = _RUNNERS[name]
    problem = PROBLEMS["hartmann6"]
    marks = []

    def function(x: np.ndarray) -> float:
        marks.append((time.perf_counter() - start, value := float(problem.function(x))))
        return value

    module = importlib.import_module(f"jbo_benchmarks.peers.{peer}_peer" if peer else "jbo")
    if peer and "sampler" not in options:
        importlib.import_module("torch")  # GPSampler would do that on the clock
    start = time.perf_counter()
    if peer:
        watched = Problem(name, function, problem.bounds, problem.minimum)
        module.optimise(watched, budget=BUDGET, seed=seed, **options)
    else:
        module.minimize(function, problem.bounds, budget=BUDGET, seed=seed, progress=False)
    seconds, values = np.array(marks).T
    return {"seconds": seconds, "regret": np.minimum.accumulate(values) - problem.minimum}


def measure() -> dict[str, list[dict[str, Any]]]:
    """The runs of each method. jbo's later runs find the cache that its first runs left."""
    with tempfile.TemporaryDirectory() as scratch:
        caches = [os.path.join(scratch, str(seed)) for seed in range(_SEEDS)]
        return {
            name: [
                isolated(one_run, name, seed, cache, cores=2) for seed, cache in enumerate(caches)
            ]
            for name in _RUNNERS
        }


def _medians(runs: Sequence[Mapping[str, Any]]) -> list[np.ndarray]:
    return [np.median([run[name] for run in runs], axis=0) for name in ("seconds", "regret")]


def picture(found: Mapping[str, Sequence[Mapping[str, Any]]]) -> Any:
    figure, (axes,) = panels(1)
    figure.set_size_inches(6.4, 3.4)
    for place, (name, runs) in enumerate(found.items()):
        style = {"color": f"C{max(place - 1, 0)}", "ls": ":" if name == _FIRST else "-"}
        axes.plot(*_medians(runs), marker="o", markevery=[-1], label=name, **style)
    axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="regret", xlim=(0.02, None))
    axes.set_title(f"Hartmann-6, {BUDGET} evaluations")
    axes.legend(fontsize="small", loc="lower left")
    return figure


def main(directory: pathlib.Path) -> None:
    require("peers,plot", "optuna", "botorch", "matplotlib")
    found = measure()
    rows = []
    for name, runs in found.items():
        seconds, regret = _medians(runs)
        rows.append({"method": name, "runs": len(runs), "s": seconds[-1], "regret": regret[-1]})
    report = Report(directory)
    report.table("race", rows)
    report.figure("race", picture(found))
