"""jbo's side of the comparison. A row is a whole study: a sweep, and its rescoring."""

import os
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

import jbo
from jbo_benchmarks.runner import Case
from jbo_benchmarks.simopt_study import protocol
from jbo_benchmarks.simulations.simulation import Point, Simulation


class Method(NamedTuple):
    """An algorithm, and how it spends the calls of the simulation."""

    algorithm: jbo.Algorithm
    calls_per_evaluation: int
    reports_error: bool = False
    common_noise: bool = False


METHODS = {
    "Auto": Method(jbo.Auto(), protocol.CALLS_PER_POINT, reports_error=True),
    # SimOpt's solvers use common random numbers by default.
    "Auto, common noise": Method(jbo.Auto(), protocol.CALLS_PER_POINT, common_noise=True),
    # It evaluates a new point twice, and allocates further replicates itself. With single calls
    # it would model several hundred points, and take about 30 times as long.
    "MamBO": Method(jbo.MamBO(), protocol.CALLS_PER_POINT // jbo.MamBO().replicates),
}


def objective(method: Method, simulation: Simulation) -> Callable[[Point, Array], Any]:
    calls = method.calls_per_evaluation

    def mean_loss(p: Point, key: Array) -> Any:
        losses = jax.vmap(simulation.simulate, (None, 0))(p, jax.random.split(key, calls))
        if method.reports_error:
            return jbo.Measurement(losses.mean(), losses.std(ddof=1) / calls**0.5)
        return losses.mean()

    return mean_loss


def _cpu_timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def study(method: Method, simulation: Simulation, replications: int, seed: int) -> dict[str, Any]:
    """The recommendations [replications, checkpoints, d], and the CPU seconds of each stage."""
    os.environ["JBO_CACHE"] = "off"  # so that compilation is always timed
    sweep = partial(
        jbo.sweep,
        method.algorithm,
        objective(method, simulation),
        simulation.space,
        x0=[simulation.x0],
        budget=protocol.BUDGET // method.calls_per_evaluation,
        recommend_every=protocol.CHECKPOINT_EVERY // method.calls_per_evaluation,
        stochastic=True,
        common_noise=method.common_noise,
        seed=seed,
        progress=False,
    )
    # The first sweep compiles the program that the second uses.
    _, first_seconds = _cpu_timed(sweep, replications=1)
    results, search_seconds = _cpu_timed(sweep, replications=replications)
    samples = protocol.TIMED_POST_REPLICATIONS
    _, scoring_seconds = _cpu_timed(
        jbo.stats.rescore, results, simulation.simulate, samples=samples
    )
    return {
        "recommendations": np.stack([results.recommendations[n] for n in simulation.space], -1),
        "calls": results.evaluations * method.calls_per_evaluation,
        "compile_seconds": first_seconds - search_seconds / replications,
        "search_seconds": search_seconds,
        "scoring_seconds": scoring_seconds,
    }


def _case(method: str, problem: str) -> Case:
    run = partial(study, METHODS[method], protocol.PROBLEMS[problem], protocol.MACRO_REPLICATIONS)
    return Case(method, problem, run, seeds=[0])


def jbo_cases(problems: Iterable[str]) -> list[Case]:
    return [_case(method, problem) for problem in problems for method in METHODS]
