"""Time, memory and held-out R² of the aggregated model as the data grows, in 100 dimensions."""

from typing import Any

import jax
import numpy as np

import jbo
from jbo_benchmarks.isolation import isolated, timed
from jbo_benchmarks.problems.high_dimensional import DIM, Hidden
from jbo_benchmarks.report import Report
from jbo_benchmarks.reproduce.mambo.methods import PAPER_MODEL
from jbo_benchmarks.runner import Runner

_HELD_OUT = 1000
_MODELS = {
    "aggregated": jbo.models.AggregatedGP(),
    "aggregated, paper": PAPER_MODEL,
    "exact": jbo.models.GP(),
}


def measure(name: str, points: int) -> dict[str, Any]:
    jax.config.update("jax_enable_x64", True)
    model, function, random = _MODELS[name], Hidden("branin", 0), np.random.default_rng(0)
    x, new = np.split(random.random((points + _HELD_OUT, DIM)), [points])
    data = jbo.models.Dataset.of(x, np.array([function.observe(point, random) for point in x]))
    key = jax.random.key(0)
    fitter = jax.jit(lambda key, data: model.posterior(data, model.fit(key, data)))
    fit, compiling = timed(fitter.lower(key, data).compile)
    posterior, fitting = timed(lambda: jax.block_until_ready(fit(key, data)))
    predict = (
        jax.jit(lambda posterior, x: posterior.mean_and_std(x)).lower(posterior, new).compile()
    )
    (mean, _), predicting = timed(lambda: jax.block_until_ready(predict(posterior, new)))
    truth = np.array([function.regret(point) + function.core.minimum for point in new])
    row = {"model": name, "n": points, "fit s": fitting, "predict s": predicting}
    r_squared = 1 - np.mean((np.array(mean) - truth) ** 2) / truth.var()
    return row | {"compile s": compiling, "R²": f"{r_squared:.4f}"}


def main(report: Report, runner: Runner, full: bool) -> None:
    sizes = 100, 1000, 10_000
    cases = [
        (name, n) for name, model in _MODELS.items() for n in sizes if n <= model.max_observations
    ]
    report.table("scaling", [isolated(measure, *case, cores=1) for case in cases])
