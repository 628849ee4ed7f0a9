"""Regret against wall-clock time on Hartmann-6, beside the peers."""

import importlib
import os
import pathlib
import tempfile
import time
from typing import Any

import numpy as np

from jbo_benchmarks.isolation import isolated, require
from jbo_benchmarks.problems.synthetic import PROBLEMS, Problem
from jbo_benchmarks.report import Report, panels

BUDGET = 100
_FIRST = "jbo, first run on a machine"
# Each one's module among the peers, its options, and its seeds.
_RUNNERS: dict[str, tuple[str, dict[str, Any], int]] = {
    _FIRST: ("", {}, 3),
    "jbo": ("", {}, 5),
    "Optuna's TPE": ("optuna", {"sampler": "TPESampler"}, 5),
    "Optuna's GPSampler": ("optuna", {}, 3),
    "BoTorch": ("botorch", {"n_init": 14}, 3),
}


def one_run(name: str, seed: int, cache: str) -> dict[str, Any]:
    """In a new process. The clock starts after the imports."""
    os.environ["JBO_CACHE"] = cache
    (peer, options, _), problem, marks = _RUNNERS[name], PROBLEMS["hartmann6"], []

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


def main(directory: pathlib.Path) -> None:
    require("peers,plot", "optuna", "botorch", "matplotlib")
    (figure, (axes,)), rows = panels(1), []
    figure.set_size_inches(6.4, 3.4)
    with tempfile.TemporaryDirectory() as scratch:
        for place, (name, (*_, seeds)) in enumerate(_RUNNERS.items()):
            caches = [os.path.join(scratch, str(seed * (name == _FIRST))) for seed in range(seeds)]
            runs = [isolated(one_run, name, *pair, cores=2) for pair in enumerate(caches)]
            seconds, regret = (np.median([r[n] for r in runs], 0) for n in ("seconds", "regret"))
            style = {"color": f"C{max(place - 1, 0)}", "ls": ":" if name == _FIRST else "-"}
            axes.plot(seconds, regret, marker="o", markevery=[-1], label=name, **style)
            rows.append({"method": name, "runs": seeds, "s": seconds[-1], "regret": regret[-1]})
    axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="regret", xlim=(0.02, None))
    axes.set_title(f"Hartmann-6, {BUDGET} evaluations")
    axes.legend(fontsize="small", loc="lower left")
    report = Report(directory)
    report.table("race", rows)
    report.figure("race", figure)
