"""Algorithms against the default at equal evaluations, on functions of every coordinate."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

import jbo
from jbo_benchmarks.isolation import timed
from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems.repeated import FUNCTIONS, instance
from jbo_benchmarks.report import Row, p_lower, summary
from jbo_benchmarks.runner import Case, Runner, mark_stored_times

_RUNS = 5


def gap_and_seconds(
    algorithm: jbo.Algorithm, name: str, dim: int, budget: int, seed: int
) -> dict[str, float]:
    options: Any = {"budget": budget, "algorithm": algorithm, "seed": seed, "progress": False}
    function = jax.jit(Partial(FUNCTIONS[name], instance(name, dim, seed)))
    with float64():
        result, seconds = timed(jbo.minimize, function, [(-1, 1)] * dim, **options)
    return {"gap": result.y, "seconds": seconds}


def beside_auto(
    runner: Runner, algorithms: Sequence[jbo.Algorithm], dim: int, budget: int
) -> list[Row]:
    """One of the `algorithms` is an `Auto`."""
    found = runner.run(
        Case(
            type(one).__name__, name, partial(gap_and_seconds, one, name, dim, budget), range(_RUNS)
        )
        for name in FUNCTIONS
        for one in algorithms
    )
    return [
        {"function": name, "method": method, "s": np.median(runs.column("seconds"))}
        | summary("gap", runs.column("gap"))
        | {"p (beats Auto)": p_lower(runs.column("gap"), found["Auto", name].column("gap"))}
        | mark_stored_times(runs)
        for (method, name), runs in found.items()
    ]
