"""Serving cases from the peers' committed results, and committing new ones.

A committed result stands for the version of the peer that measured it, whatever is installed.
It is served only to a case with the settings and the benchmark code that it was measured with.
"""

from typing import Any

from jbo_benchmarks.peers import stored
from jbo_benchmarks.runner.case import Case, Results
from jbo_benchmarks.runner.errors import BenchmarkError
from jbo_benchmarks.runner.keys import portable_fingerprint


def _entry(case: Case) -> stored.Entry | None:
    return None if case.committed is None else stored.entries(case.committed).get(case.problem)


def exists(case: Case) -> bool:
    return _entry(case) is not None


def read(case: Case) -> Results | None:
    """None if nothing is committed for the case."""
    entry = _entry(case)
    if entry is None:
        return None
    measure_again = f"add `--store` for {case.method} to measure them again"
    if entry.fingerprint != portable_fingerprint(case.run):
        raise BenchmarkError(
            f"The results of {case} in stored/{case.committed}.json were measured with other "
            f"settings, or before an edit to the problem or the adapter. If that can change them, "
            f"{measure_again}. If it cannot, run `python -m jbo_benchmarks confirm-stored`."
        )
    by_seed = dict(enumerate(entry.results, entry.first_seed))
    if missing := [seed for seed in case.seeds if seed not in by_seed]:
        raise BenchmarkError(
            f"The results of {case} in stored/{case.committed}.json lack the seeds {missing}. "
            f"Ask for fewer seeds, or {measure_again}."
        )
    return Results([by_seed[seed] for seed in case.seeds], entry.source, reused=len(case.seeds))


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(_is_plain, value.values()))
    if isinstance(value, list):
        return all(map(_is_plain, value))
    return isinstance(value, int | float)


def write(case: Case, results: Results) -> None:
    assert case.committed is not None
    first = case.seeds[0]
    is_consecutive = list(case.seeds) == list(range(first, first + len(case.seeds)))
    if not is_consecutive or not _is_plain(results):
        raise BenchmarkError(
            f"To be committed, {case} must have consecutive seeds, and return numbers, or lists "
            "and dicts of them. Turn an array into a list."
        )
    entry = stored.Entry(list(results), results.source, first, portable_fingerprint(case.run))
    stored.save(case.committed, case.problem, entry)


def confirm(case: Case) -> bool:
    """Declare the committed results valid for today's code. Return whether that was needed."""
    entry = _entry(case)
    fingerprint = portable_fingerprint(case.run)
    if case.committed is None or entry is None or entry.fingerprint == fingerprint:
        return False
    stored.save(case.committed, case.problem, entry._replace(fingerprint=fingerprint))
    return True
