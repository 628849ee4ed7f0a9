"""The time of an HEI run, beside a BO run of the same budget."""

from typing import Any

import jax
import numpy as np

import jbo
from jbo_benchmarks.isolation import isolated, timed
from jbo_benchmarks.problems.synthetic import PROBLEMS
from jbo_benchmarks.report import Report, summary
from jbo_benchmarks.reproduce.hei.methods import BUDGET
from jbo_benchmarks.runner import Runner


def measure(name: str, same_design: bool, runs: int) -> dict[str, Any]:
    jax.config.update("jax_enable_x64", True)
    problem = PROBLEMS[name]

    def seconds(kind: Any, seed: int) -> float:
        task = (
            kind(n_init=10 * problem.dim if same_design else None),
            problem.function,
            problem.bounds,
        )
        return timed(jbo.run, *task, budget=BUDGET, key=jax.random.key(seed))[1]

    first, *rest = ([seconds(jbo.HEI, seed), seconds(jbo.BO, seed)] for seed in range(runs + 1))
    hei, bo = np.transpose(rest)
    means = {"HEI s": hei.mean(), "BO s": bo.mean(), "HEI compile s": first[0] - hei.mean()}
    return (
        {"problem": name, "design": "10d" if same_design else "default"}
        | means
        | summary("ratio", hei / bo)
    )


def main(report: Report, runner: Runner, full: bool) -> None:
    names = "branin", "levy6", "ackley10"
    cases = [(name, same, 20 if full else 8) for same in (False, True) for name in names]
    report.table("cost", [isolated(measure, *case, cores=1) for case in cases])
