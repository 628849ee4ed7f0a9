"""The time to evaluate qEI at many batches, and to optimise KG as data grows (6.1, C.2)."""

from typing import Any

import jax
import numpy as np

import jbo
from jbo.acquisition import Context, propose, qEI, qKG
from jbo_benchmarks.isolation import isolated, timed
from jbo_benchmarks.problems.synthetic import hartmann6
from jbo_benchmarks.report import Report, panels, plot_band, summary
from jbo_benchmarks.runner import Runner


def _context(observations: int) -> Context:
    rng, model, key = np.random.default_rng(0), jbo.models.GP(), jax.random.key(0)
    x = rng.random((observations, 6))
    data = jbo.models.Dataset.of(x, [*map(hartmann6, x)] + 0.1 * rng.normal(size=observations))
    posterior = jax.jit(lambda: model.posterior(data, model.fit(key, data)))()
    return Context(posterior=posterior, data=data, key=key, noisy=True)


def _milliseconds(function: Any, inputs: list[Any]) -> list[float]:
    """The first call compiles, and is left out."""
    compiled = jax.jit(function)
    return [1e3 * timed(lambda x: compiled(x).block_until_ready(), x)[1] for x in inputs][1:]


def measure(full: bool) -> dict[str, Any]:
    jax.config.update("jax_enable_x64", True)
    repeats, context, times = 21 if full else 6, _context(100), {}
    for samples in (128, 1024):
        score = qEI(samples=samples)(context.replace(size=4))
        for count in (4, 16, 64, 256, 1024):
            batches = list(np.random.default_rng(0).random((repeats, count, 4, 6)))
            times[f"qEI, {samples} samples", count] = _milliseconds(jax.vmap(score), batches)
    for count in (25, 50, 100, 200, 300, 400) if full else (50, 100, 400):
        known = _context(count)
        times["KG, batch of 8", count] = _milliseconds(
            lambda context: propose(qKG(), context, jbo.Domain(6), batch_size=8),
            [known.replace(key=jax.random.key(seed)) for seed in range(repeats)],
        )
    return {"times": times}


def main(report: Report, runner: Runner, full: bool) -> None:
    times = isolated(measure, full, cores=1)["times"]
    rows = [{"task": task, "size": size} | summary("ms", ms) for (task, size), ms in times.items()]
    figure, (evaluation, optimisation) = panels(2)
    for task in dict.fromkeys(task for task, _ in times):
        sizes = [size for name, size in times if name == task]
        axes = optimisation if task.startswith("KG") else evaluation
        plot_band(axes, sizes, np.transpose([times[task, size] for size in sizes]), task)
        axes.legend()
    evaluation.set(xlabel="batches of 4 evaluated at once", ylabel="ms", xscale="log", yscale="log")
    optimisation.set(xlabel="observations", ylabel="ms")
    report.table("timing", rows)
    report.figure("timing", figure)
