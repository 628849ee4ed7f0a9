"""Algorithms against the default at equal evaluations, on functions of every coordinate."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

import jbo
from jbo_benchmarks.isolation import on_every_core, timed
from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems.repeated import FUNCTIONS, instance
from jbo_benchmarks.report import Row, p_lower, summary

_RUNS = 5


def gaps_and_seconds(algorithm: jbo.Algorithm, dim: int, budget: int) -> dict[str, np.ndarray]:
    options: Any = {"budget": budget, "algorithm": algorithm, "progress": False}

    def one(name: str, seed: int) -> tuple[float, float]:
        function = jax.jit(Partial(FUNCTIONS[name], instance(name, dim, seed)))
        with float64():
            result, seconds = timed(jbo.minimize, function, [(-1, 1)] * dim, seed=seed, **options)
        return result.y, seconds

    return {name: np.array([one(name, seed) for seed in range(_RUNS)]) for name in FUNCTIONS}


def beside_auto(algorithms: Sequence[jbo.Algorithm], dim: int, budget: int) -> list[Row]:
    """One of the `algorithms` is an `Auto`."""
    jobs = {type(one).__name__: (one, dim, budget) for one in algorithms}
    found = on_every_core(gaps_and_seconds, jobs)
    return [
        {"function": name, "method": method, "s": np.median(runs[name][:, 1])}
        | summary("gap", runs[name][:, 0])
        | {"p (beats Auto)": p_lower(runs[name][:, 0], found["Auto"][name][:, 0])}
        for name in FUNCTIONS
        for method, runs in found.items()
    ]
