"""The time and memory of a run, on two cores."""

from typing import Any

import numpy as np

from jbo_benchmarks.isolation import isolated, timed
from jbo_benchmarks.report import Report
from jbo_benchmarks.reproduce.mabo.cases import CASES, ThesisCase, gap
from jbo_benchmarks.runner import Runner


def measure(case: ThesisCase, runs: int) -> dict[str, Any]:
    algorithm = case.algorithm(paper=False)
    first, *later = (timed(gap, algorithm, case.problem, seed)[1] for seed in range(runs + 1))
    row = {"problem": case.problem, "configurations": case.configurations}
    return row | {"run s": np.mean(later), "compile s": first - np.mean(later)}


def main(report: Report, runner: Runner, full: bool) -> None:
    cases = (CASES[1], 3), (CASES[-1], 1)
    report.table("cost", [isolated(measure, *case, cores=2) for case in cases])
