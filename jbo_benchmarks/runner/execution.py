"""What a worker process does with the seeds that it is sent."""

import pickle
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from jbo_benchmarks.runner import snapshot
from jbo_benchmarks.runner.encoding import encode
from jbo_benchmarks.runner.errors import BenchmarkError
from jbo_benchmarks.runner.keys import portable_fingerprint


class Job(NamedTuple):
    pickled_run: bytes
    batched: bool
    expected_code: tuple[str, str]


class Outcome(NamedTuple):
    """Of one run. Exactly one of `result` and `error` is set."""

    seed: int
    result: str | None = None  # encoded
    error: str | None = None


def _loaded_code(run: Callable[..., Any]) -> tuple[str, str]:
    return snapshot.jbo_digest(), portable_fingerprint(run)


def make_job(run: Callable[..., Any], batched: bool) -> Job:
    try:
        pickled_run = pickle.dumps(run)
    except (pickle.PicklingError, TypeError) as error:
        raise BenchmarkError(
            f"{run} cannot be sent to another process: {error}. "
            "Use a plain top-level function, and build the rest inside it."
        ) from error
    return Job(pickled_run, batched, _loaded_code(run))


def execute(job: Job, seeds: Sequence[int]) -> Iterator[Outcome]:
    """The outcome of each seed as soon as it is known, up to the first that fails."""
    # Some problems have wrong readings on purpose, and naming each would bury the tables.
    warnings.filterwarnings("ignore", "These readings are far better")
    remaining = list(seeds)
    try:
        for result in _results(job, seeds):
            encoded = encode(result)
            yield Outcome(remaining.pop(0), result=encoded)
    except Exception:
        yield Outcome(remaining[0], error=traceback.format_exc())


def _results(job: Job, seeds: Sequence[int]) -> Iterator[Any]:
    run = pickle.loads(job.pickled_run)
    # The snapshot does not cover the user's own script, which a worker imports from its file.
    if _loaded_code(run) != job.expected_code:
        raise BenchmarkError("The code was edited after this benchmark started. Start it again.")
    if not job.batched:
        yield from (run(seed=seed) for seed in seeds)
        return
    results = run(seeds=list(seeds))
    # With the wrong count, results could be stored under the wrong seeds.
    if hasattr(results, "__len__") and len(results) != len(seeds):
        raise BenchmarkError(f"The function gave {len(results)} results for the seeds {seeds}.")
    results = iter(results)
    for seed in seeds:
        try:
            yield next(results)
        except StopIteration:
            raise BenchmarkError(f"The function gave no result for seed {seed}.") from None
