"""TuRBO on its own ground: many evaluations, in large batches."""

import jbo
from jbo_benchmarks.report import Report
from jbo_benchmarks.reproduce.beside_auto import beside_auto
from jbo_benchmarks.runner import Runner


def main(report: Report, runner: Runner, full: bool) -> None:
    algorithms = [jbo.Auto(batch_size=50), jbo.TuRBO(batch_size=50)]
    report.table("batches", beside_auto(runner, algorithms, dim=20, budget=1000))
