"""A short script from launch to exit, imports and compilation included, beside the peers'."""

import statistics
import tempfile
from typing import Any

from jbo_benchmarks.isolation import isolated, launch, require
from jbo_benchmarks.report import markdown

# In 5 dimensions, the last coordinate is held at the optimum's.
_PROBLEM = """
import numpy as np
from jbo_benchmarks.problems.synthetic import Problem, hartmann6
dim, budget = {}, {}
problem = Problem("", lambda x: hartmann6(np.append(x, [0.6573] * (6 - dim))), [(0, 1)] * dim, 0)
"""
_JBO = "import jbo; jbo.minimize(problem.function, problem.bounds, budget=budget, seed=0)"
_SWEEP = (
    "import jbo; jbo.sweep(jbo.Auto(), hartmann6, problem.bounds, budget=budget, replications=4)"
)
_PEER = (
    "from jbo_benchmarks.peers.{}_peer import optimise; optimise(problem, budget=budget, seed=0)"
)
_PEERS = {"GPSampler": "optuna", "botorch-rust": "botorch_rs", "egobox": "egobox"}
_SIZES = (6, 100), (5, 90)
_REPEATS = 5


def _round(with_peers: bool) -> dict[tuple[int, int, str], float]:
    """jbo's first process starts with an empty cache, and the later ones find what it left."""
    peers = {name: _PEER.format(module) for name, module in _PEERS.items() if with_peers}
    scripts = {(*_SIZES[0], "jbo, first process"): _JBO}
    for size in _SIZES:
        scripts |= {(*size, name): own for name, own in ({"jbo, later": _JBO} | peers).items()}
    scripts |= {(*_SIZES[0], f"a sweep of 4, {when}"): _SWEEP for when in ("first", "later")}
    with tempfile.TemporaryDirectory() as cache:
        return {case: launch(_PROBLEM.format(*case) + own, cache) for case, own in scripts.items()}


def measure(with_peers: bool, repeats: int = _REPEATS) -> dict[str, Any]:
    for module in ("jbo", *(_PEERS.values() if with_peers else ())):
        launch(f"import {module}", "off")  # fills the system's file buffers
    rounds = [_round(with_peers) for _ in range(repeats)]  # in turns, against drift
    return {"seconds": {case: [one[case] for one in rounds] for case in rounds[0]}}


def main(cores: int, *, with_peers: bool) -> None:
    require("peers", *([*_PEERS.values(), "torch"] if with_peers else []))
    seconds, rows = isolated(measure, with_peers, cores=cores)["seconds"], []
    for (dim, budget, name), own in seconds.items():
        row = {"dimensions": dim, "budget": budget, "script": name}
        rows.append(row | {"median s": statistics.median(own), "least": min(own), "most": max(own)})
        if with_peers:
            peer = statistics.median(seconds[dim, budget, "GPSampler"])
            rows[-1]["over GPSampler's"] = statistics.median(own) / peer
    print(markdown(rows))
