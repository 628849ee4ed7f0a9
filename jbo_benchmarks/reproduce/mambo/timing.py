"""The time of a MamBO iteration, and of a SAASBO fit beside BoTorch's, each run alone."""

from typing import Any

import jax
import numpy as np

import jbo
from jbo_benchmarks.isolation import isolated, require, timed
from jbo_benchmarks.problems.high_dimensional import DIM, Hidden
from jbo_benchmarks.report import Report
from jbo_benchmarks.reproduce.mambo.methods import run
from jbo_benchmarks.runner import Runner

_FITTED_POINTS = 50


def iteration(budget: int, runs: int) -> dict[str, Any]:
    (_, first), *rest = (timed(run, "MamBO", "branin", budget, seed) for seed in range(runs + 1))
    return {
        "calls": budget,
        "s / iteration": np.mean([result["iteration"] for result, _ in rest]),
        "compile s": first - np.mean([seconds for _, seconds in rest]),
    }


def saas_fit(library: str, fits: int) -> dict[str, Any]:
    """512 warm-up steps, 256 draws thinned by 16, depth 6 and a dense mass matrix, in float64."""
    jax.config.update("jax_enable_x64", True)
    model = jbo.models.SparseGP(dense_mass=True)
    compiled, seconds, found = jax.jit(lambda key, data: _lengthscale(model, key, data)), [], []
    for seed in range(fits + 1):
        function, random = Hidden("branin", seed), np.random.default_rng(seed)
        x = random.random((_FITTED_POINTS, DIM))
        y = np.array([function.observe(point, random) for point in x])
        if library == "jbo":
            arguments = jax.random.key(seed), jbo.models.Dataset.of(x, y)
            lengthscale, took = timed(lambda a: np.array(compiled(*a)), arguments)
        else:
            from jbo_benchmarks.peers.botorch_peer import saas_lengthscale

            lengthscale, took = timed(saas_lengthscale, x, y, seed)
        seconds.append(took)
        found.append(function.directions[np.argsort(lengthscale)[:2]].sum() == 2)
    row = {"library": library, "first s": seconds[0], "later s": np.mean(seconds[1:])}
    return row | {"found both coordinates": f"{sum(found)} of {len(found)}"}


def _lengthscale(model: Any, key: jax.Array, data: Any) -> jax.Array:
    return model.posterior(data, model.fit(key, data)).lengthscale


def main(report: Report, runner: Runner, full: bool) -> None:
    require("peers", "botorch")
    report.table("iteration", [isolated(iteration, 220, 10 if full else 4, cores=1)])
    rows = [isolated(saas_fit, name, 5 if full else 2, cores=1) for name in ("jbo", "BoTorch")]
    rows[1]["ratio"] = rows[1]["later s"] / rows[0]["later s"]
    report.table("saas-fit", rows)
