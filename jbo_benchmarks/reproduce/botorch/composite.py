"""Modelling the environmental simulator's 12 outputs, against modelling only their error."""

import jax
import numpy as np

import jbo
from jbo.acquisition import Objective, qKG, qLogEI
from jbo_benchmarks.isolation import on_every_core
from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems.environment import BOUNDS, OUTPUTS, concentrations, squared_error
from jbo_benchmarks.report import Report, panels, plot_band, summary

_N_INIT = 10


def log_errors(method: str, batch_size: int, budget: int, replications: int) -> np.ndarray:
    """log₁₀ of the lowest squared error so far: [replication, evaluation]."""
    is_composite = method.endswith("composite")
    algorithm: jbo.Algorithm = jbo.RandomSearch()
    if method != "random":
        is_kg = method.startswith("KG")
        algorithm = jbo.BO(
            objective=Objective(outputs=OUTPUTS, function=squared_error)
            if is_composite
            else Objective(),
            acquisition=qKG(fantasies=8, inner_samples=32) if is_kg else qLogEI(samples=128),
            batch_size=batch_size,
            n_init=_N_INIT,
            joint=True,
        )
    function = concentrations if is_composite else lambda x: squared_error(concentrations(x))
    ys = jbo.sweep(algorithm, function, BOUNDS, budget=budget, replications=replications).ys
    with float64():
        errors = jax.vmap(jax.vmap(squared_error))(ys) if is_composite else ys
        return np.log10(np.minimum.accumulate(np.asarray(errors), axis=1))


def main(report: Report, full: bool) -> None:
    budget, runs = (70, 250) if full else (31, 6)
    methods = ("random", "EI", "EI, composite", *(["KG"] * full), "KG, composite")
    jobs = {(method, q): (method, q, budget, runs) for q in (1, 3) for method in methods}
    results, rows = on_every_core(log_errors, jobs), []
    figure, plots = panels(2)
    for (method, q), curves in results.items():
        rows.append(
            {"method": method, "q": q, "runs": runs, "evaluations": budget}
            | summary("log₁₀ error", curves[:, -1])
        )
        plot_band(plots[q > 1], np.arange(1, budget + 1), curves, method)
        plots[q > 1].set(title=f"q = {q}", xlabel="evaluations", ylabel="log₁₀ squared error")
    plots[0].legend()
    report.table("composite", rows)
    report.figure("composite", figure)
