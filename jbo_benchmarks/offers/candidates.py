"""The time of an ask among many rows, and how good a row is found."""

from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.isolation import isolated, timed
from jbo_benchmarks.offers.common import SEEDS
from jbo_benchmarks.problems.synthetic import PROBLEMS
from jbo_benchmarks.report import Report
from jbo_benchmarks.runner import Runner

_ASKS = 60


def measure(count: int, seeds: int) -> dict[str, Any]:
    """Six numeric columns hold Hartmann's function, and one of 20 words adds to it."""
    import pandas as pd

    random = np.random.default_rng(0)
    x, words = random.random((count, 6)), random.integers(20, size=count)
    table = pd.DataFrame(x).add_prefix("x").assign(word=[f"w{word}" for word in words])
    candidates, reading = timed(jbo.Candidates, table)

    def value(row: dict[str, Any]) -> float:
        point = np.array([row[f"x{column}"] for column in range(6)])
        return float(PROBLEMS["hartmann6"].function(point)) + 0.02 * int(row["word"][1:])

    sample = np.sort([value(row) for row in table[:100_000].to_dict("records")])
    seconds, shares, repeats = [], [], 0
    for seed in range(seeds):
        study = jbo.Study(candidates, seed=seed)
        for _ in range(_ASKS):
            trial, took = timed(study.ask)
            study.tell(trial, value(trial.params))
            seconds.append(took)
        repeats += _ASKS - len({tuple(trial.params.values()) for trial in study.trials})
        shares.append(np.searchsorted(sample, min(trial.value for trial in study.trials)))
    later = seconds[_ASKS:]  # the first study compiles
    row = {"rows": count, "studies": seeds, "reading s": reading, "repeats": repeats}
    row |= {"median ask s": float(np.median(later)), "slowest ask s": max(later)}
    return row | {"better rows in 100,000": float(np.median(shares))}


def main(report: Report, runner: Runner, develop: bool) -> None:
    cases = (100_000, 2 if develop else SEEDS), (1_000_000, 2)
    report.table("candidates", [isolated(measure, *case, cores=2) for case in cases])
