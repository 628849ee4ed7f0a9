"""Modelling the environmental simulator's 12 outputs, against modelling only their error."""

from collections.abc import Iterator, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jbo
from jbo.acquisition import Context, Objective, propose, qKG, qLogEI, qSimpleRegret
from jbo.models import GP, Dataset
from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems.environment import BOUNDS, OUTPUTS, concentrations, squared_error
from jbo_benchmarks.replications import replication
from jbo_benchmarks.report import Report, panels, plot_band, summary
from jbo_benchmarks.runner import Case, Runner

_COUNTS = 10, 16, 22, 28, 34  # of observations; the first are the design


def _suggested(objective: Objective, x: Array, y: Array, counts: Array) -> Array:
    """After each count of observations, the point whose error the model expects to be lowest."""
    model, key = GP(), jax.random.key(0)

    def at(count: Array) -> Array:
        data = Dataset.of(x, y)._replace(count=count)
        posterior = model.posterior(data, model.fit(key, data))
        context = Context(posterior=posterior, data=data, key=key, objective=objective, noisy=True)
        return propose(qSimpleRegret(samples=64), context, jbo.Domain(data.dim))[0]

    return jax.lax.map(at, counts)


def log_errors(method: str, batch_size: int, seeds: Sequence[int]) -> Iterator[np.ndarray]:
    """log₁₀ of the squared error at the model's optimum, after each count of observations."""
    is_composite = method.endswith("composite")
    objective = Objective(outputs=OUTPUTS, function=squared_error) if is_composite else Objective()
    algorithm: jbo.Algorithm = jbo.RandomSearch(objective=objective)
    if not method.startswith("random"):
        is_kg = method.startswith("KG")
        algorithm = jbo.BO(
            objective=objective,
            acquisition=qKG(fantasies=8, inner_samples=32) if is_kg else qLogEI(samples=128),
            batch_size=batch_size,
            n_init=_COUNTS[0],
            joint=True,
        )

    def error(x: Array) -> Array:
        return squared_error(concentrations(x))

    function, (low, high) = concentrations if is_composite else error, np.array(BOUNDS).T

    @jax.jit
    def judge(x: Array, y: Array) -> Array:
        points = _suggested(objective, x, y, jnp.array(_COUNTS, jnp.int32))
        return jax.vmap(error)(low[None] + (high - low)[None] * points)

    for seed in seeds:
        run = replication(algorithm, function, BOUNDS, seed, budget=_COUNTS[-1])
        with float64():
            errors = judge((run.xs - low) / (high - low), run.ys)
        yield np.log10(errors)


def main(report: Report, runner: Runner, full: bool) -> None:
    runs = 250 if full else 6
    methods = [f"{name}{kind}" for name in ("random", "EI", "KG") for kind in ("", ", composite")]
    cases = {
        (method, q): Case(
            f"{method}, q={q}",
            "environment",
            partial(log_errors, method, q),
            range(runs),
            batched=True,
        )
        for q in (1, 3)
        for method in methods
    }
    found = runner.run(cases.values())
    rows = []
    figure, plots = panels(2)
    for (method, q), results in zip(cases, found.values(), strict=True):
        curves = np.array(results)
        rows.append(
            {"method": method, "q": q, "runs": runs, "evaluations": _COUNTS[-1]}
            | summary("log₁₀ error", curves[:, -1])
        )
        plot_band(plots[q > 1], _COUNTS, curves, method)
        plots[q > 1].set(title=f"q = {q}", xlabel="evaluations", ylabel="log₁₀ squared error")
    plots[0].legend()
    report.table("composite", rows)
    report.figure("composite", figure)
