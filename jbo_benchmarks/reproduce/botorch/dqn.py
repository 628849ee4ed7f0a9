"""Tuning a deep Q-network on CartPole (section 6.2, appendix C.4)."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from jbo_benchmarks.problems import cartpole
from jbo_benchmarks.replications import replication
from jbo_benchmarks.report import Report, panels, plot_band, summary
from jbo_benchmarks.reproduce.botorch.methods import BATCH_SIZE, METHODS, algorithm
from jbo_benchmarks.runner import Case, Runner


def returns(method: str, budget: int, trainings: int, seeds: Sequence[int]) -> Iterator[np.ndarray]:
    chosen = algorithm(method, len(cartpole.BOUNDS))
    function = partial(cartpole.negated_return, trainings=trainings)
    for seed in seeds:
        yield -replication(
            chosen, function, cartpole.BOUNDS, seed, budget=budget, stochastic=True
        ).ys


def main(report: Report, runner: Runner, full: bool) -> None:
    rounds, trainings, runs = (15, 10, 100) if full else (8, 3, 5)
    n_init = 2 * len(cartpole.BOUNDS) + 2
    budget = n_init + BATCH_SIZE * rounds
    found = runner.run(
        Case(
            method,
            "cartpole",
            partial(returns, method, budget, trainings),
            range(runs),
            batched=True,
        )
        for method in METHODS
    )
    rows, (figure, (axes,)) = [], panels(1)
    for (method, _), results in found.items():
        values = np.array(results)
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
