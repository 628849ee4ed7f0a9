"""A short script from launch to exit, imports and compilation included, beside Optuna's."""

import statistics
import subprocess
import sys
import tempfile
from typing import Any

from jbo_benchmarks.isolation import isolated, require, timed
from jbo_benchmarks.report import markdown

_PROBLEM = "from jbo_benchmarks.problems.synthetic import hartmann6\n"
_JBO = """
import jbo
{}
jbo.minimize(hartmann6, [(0, 1)] * 6, budget=100, seed=0)
"""
_OPTUNA = """
import numpy as np, optuna
optuna.logging.set_verbosity(optuna.logging.ERROR)
study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=0))
point = lambda trial: np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(6)])
study.optimize(lambda trial: hartmann6(point(trial)), n_trials=100)
"""
_REPEATS = 11


def _launch(script: str) -> float:
    return timed(subprocess.run, [sys.executable, "-c", _PROBLEM + script], check=True)[1]


def measure(with_peers: bool) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as cache:
        scripts = ({"GPSampler": _OPTUNA} if with_peers else {}) | {
            "jbo": _JBO.format(""),
            "jbo, cache on": _JBO.format(f"jbo.enable_cache({cache!r})"),
        }
        # In turns, against drift. The first round fills the cache and the system's file buffers.
        rounds = [list(map(_launch, scripts.values())) for _ in range(1 + _REPEATS)][1:]
    return {"seconds": dict(zip(scripts, zip(*rounds, strict=True), strict=True))}


def main(cores: int, *, with_peers: bool) -> None:
    require("peers", *(["optuna", "torch"] if with_peers else []))
    seconds = isolated(measure, with_peers, cores=cores)["seconds"]
    peer = statistics.median(seconds.get("GPSampler", [float("nan")]))
    rows = [
        {"script": name, "median s": statistics.median(own), "least": min(own), "most": max(own)}
        | {"over GPSampler's": statistics.median(own) / peer}
        for name, own in seconds.items()
    ]
    print(markdown(rows))
