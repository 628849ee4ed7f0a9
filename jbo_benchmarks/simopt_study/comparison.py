"""The tables of the comparison: losses at equal numbers of calls, and the time of a study."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.report import Report
from jbo_benchmarks.runner import BenchmarkError, Results, Runner, by_method
from jbo_benchmarks.simopt_study import protocol
from jbo_benchmarks.simopt_study.jbo_cases import METHODS, jbo_cases
from jbo_benchmarks.simopt_study.peer_cases import PEERS, peer_cases
from jbo_benchmarks.simopt_study.scoring import mean_losses

_STAGES = "compile_seconds", "search_seconds", "scoring_seconds"

Runs = dict[str, dict[str, Results]]  # by method and problem


def _recommendations(method: str, results: Results) -> np.ndarray:
    """[macro-replications, checkpoints, d]. A row of jbo's is a whole sweep."""
    points = results.column("recommendations")
    return points[0] if method in METHODS else points


def losses(runs: Runs, problem: str) -> dict[str, np.ndarray]:
    """By method, with the axes [macro-replications, checkpoints]."""
    points = np.stack([_recommendations(method, own[problem]) for method, own in runs.items()])
    means = mean_losses(protocol.PROBLEMS[problem], points, protocol.POST_REPLICATIONS)
    return dict(zip(runs, means, strict=True))


def _scored(runs: Runs, problem: str) -> dict[str, jbo.Result]:
    return jbo.stats.stack(losses(runs, problem), recommended_at=protocol.CHECKPOINTS)


def _seconds(results: Results, stages: Sequence[str] = _STAGES) -> float:
    return sum(row.get(stage, 0.0) for row in results for stage in stages)


def _time_row(method: str, by_problem: dict[str, Results]) -> dict[str, Any]:
    row: dict[str, Any] = {"method": method}
    row |= {problem: _seconds(results) for problem, results in by_problem.items()}
    for stage in _STAGES:
        total = sum(_seconds(results, [stage]) for results in by_problem.values())
        row[f"all, {stage.removesuffix('_seconds')}"] = total
    row["all"] = sum(map(_seconds, by_problem.values()))
    row["most calls"] = max(results.column("calls").max() for results in by_problem.values())
    row["stored times"] = any(results.reused for results in by_problem.values())
    return row


def main(report: Report, runner: Runner, problems: Sequence[str] | None) -> None:
    problems = list(dict.fromkeys(problems or protocol.PROBLEMS))
    if unknown := [problem for problem in problems if problem not in protocol.PROBLEMS]:
        raise BenchmarkError(
            f"--problems: no {', '.join(unknown)}. Choose from {', '.join(protocol.PROBLEMS)}."
        )
    theirs = by_method(runner.run(peer_cases(problems)))
    # Each study gets a new process, so that none profits from another's compilation.
    ours = by_method(runner.run(jbo_cases(problems), alone=True))
    runs = ours | {method: theirs[method] for method in PEERS}

    scored = {problem: _scored(runs, problem) for problem in problems}
    for calls in (protocol.CHECKPOINTS[0], protocol.BUDGET):
        report.text(f"losses_{calls}", jbo.stats.table(scored, budget=calls, format="markdown"))
    report.table("cpu_seconds", [_time_row(method, own) for method, own in runs.items()])
