"""Runs benchmarks, stores a row for each run, and goes on where it stopped.

Describe each method on each problem as a `Case`, and give the cases to `Runner.run`.
The section "Stored runs" of docs/running-benchmarks.md has an example.
"""

from jbo_benchmarks.runner.case import Case, Results, by_method, mark_stored_times
from jbo_benchmarks.runner.errors import BenchmarkError, RunsFailed
from jbo_benchmarks.runner.lazy import Lazy
from jbo_benchmarks.runner.runner import DEFAULT_PATH, Runner
from jbo_benchmarks.runner.store import RunStore

__all__ = [
    "DEFAULT_PATH",
    "BenchmarkError",
    "Case",
    "Lazy",
    "Results",
    "RunStore",
    "Runner",
    "RunsFailed",
    "by_method",
    "mark_stored_times",
]
