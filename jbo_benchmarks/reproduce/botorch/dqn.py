"""Tuning a deep Q-network on CartPole (section 6.2, appendix C.4)."""

import functools

import numpy as np

import jbo
from jbo_benchmarks.isolation import on_every_core
from jbo_benchmarks.problems import cartpole
from jbo_benchmarks.report import Report, panels, plot_band, summary
from jbo_benchmarks.reproduce.botorch.methods import BATCH_SIZE, METHODS, algorithm


def returns(method: str, budget: int, trainings: int, replications: int) -> np.ndarray:
    return -jbo.sweep(
        algorithm(method, len(cartpole.BOUNDS)),
        functools.partial(cartpole.negated_return, trainings=trainings),
        cartpole.BOUNDS,
        budget=budget,
        replications=replications,
        stochastic=True,
    ).ys


def main(report: Report, full: bool) -> None:
    rounds, trainings, runs = (15, 10, 100) if full else (8, 3, 5)
    n_init = 2 * len(cartpole.BOUNDS) + 2
    budget = n_init + BATCH_SIZE * rounds
    results = on_every_core(returns, {m: (m, budget, trainings, runs) for m in METHODS})
    rows, (figure, (axes,)) = [], panels(1)
    for method, values in results.items():
        plot_band(axes, np.arange(1, budget + 1), np.maximum.accumulate(values, axis=1), method)
        rows.append(
            {"method": method, "runs": runs, "evaluations": budget}
            | summary("best return", values.max(axis=1))
            | summary("mean return after the design", values[:, n_init:].mean(axis=1))
        )
    axes.set(xlabel="evaluations", ylabel="best observed return")
    axes.legend()
    report.table("dqn", rows)
    report.figure("dqn", figure)
