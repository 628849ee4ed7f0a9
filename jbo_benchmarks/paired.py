"""Today's jbo against an earlier one, seed by seed, on the problems to tune on."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from jbo_benchmarks import compare
from jbo_benchmarks.families import contest
from jbo_benchmarks.isolation import require
from jbo_benchmarks.report import markdown
from jbo_benchmarks.runner import Case, Runner

_TIE = 1e-3  # scores that differ by less than this share count as equal


def cases(algorithm: str, family: str, seeds: int) -> list[Case]:
    if family == "bbob":
        every = compare.cases(algorithm, compare.DEVELOPMENT)
    else:
        every = contest.our_cases(algorithm, family, "development")
    return [dataclasses.replace(case, seeds=case.seeds[:seeds]) for case in every]


def verdict(now: np.ndarray, before: np.ndarray) -> dict[str, Any]:
    """Counts of paired scores, where lower is better, and a one-sided sign test."""
    is_tied = np.isclose(now, before, rtol=_TIE, atol=1e-12)
    better = int(np.sum(~is_tied & (now < before)))
    worse = int(np.sum(~is_tied & (now > before)))
    p = stats.binomtest(worse, better + worse, alternative="greater").pvalue if worse else 1.0
    counts = {"runs": len(now), "equal": int(is_tied.sum()), "better": better, "worse": worse}
    return counts | {"p (worse)": float(p)}


def main(
    runner: Runner, earlier: Runner | None, families: Sequence[str], algorithm: str, seeds: int
) -> None:
    """Without an `earlier` runner, it only stores this jbo's runs for a later comparison."""
    require("families", "ioh", "sklearn", "hpo_benchmarks", "pymoo", "simopt")
    rows = []
    for family in families:
        own = cases(algorithm, family, seeds)
        before = None if earlier is None else earlier.run(own)
        now = runner.run(own)
        if before is None:
            source = next(iter(now.values())).source
            print(f"{family}: stored as {source}", flush=True)
            continue
        scores = (np.concatenate(list(found.values())) for found in (now, before))
        rows.append({"family": family} | verdict(*scores))
    if rows:
        print(markdown(rows))
