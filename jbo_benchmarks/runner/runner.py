"""Finding the results of cases: in the committed files, in the store, or by running them."""

import collections
import contextlib
import dataclasses
import os
import pathlib
import sys
from collections.abc import Collection, Iterable
from typing import Any

from tqdm import tqdm

from jbo_benchmarks.runner import committed, keys, scheduler, snapshot
from jbo_benchmarks.runner.case import Case, Name, Results
from jbo_benchmarks.runner.encoding import decode
from jbo_benchmarks.runner.errors import BenchmarkError, RunsFailed
from jbo_benchmarks.runner.execution import make_job
from jbo_benchmarks.runner.store import RunStore

DEFAULT_PATH = pathlib.Path("results", "runs.sqlite")
_FAILURES_LISTED = 10


@dataclasses.dataclass
class _Progress:
    """What is known of one case so far."""

    case: Case
    key: keys.Key
    results: dict[int, Any]
    measured: int = 0

    def missing_seeds(self) -> list[int]:
        return [seed for seed in self.case.seeds if seed not in self.results]

    def finished(self) -> Results:
        values = [self.results[seed] for seed in self.case.seeds]
        return Results(values, self.key.source, reused=len(values) - self.measured)


class Runner:
    """Makes the runs that are not stored yet, on every core, and stores each one as it ends.

    Args:
        path: the store, an SQLite file. It is created if need be.
        fresh: make every run again, and replace its row. Committed results are still used.
        source: read jbo's rows from this earlier source, and run nothing of jbo's. The first
            characters of its fingerprint are enough.
        commit: names of methods. Their committed results are replaced by those of the version
            that is installed.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] = DEFAULT_PATH,
        *,
        fresh: bool = False,
        source: str | None = None,
        commit: Collection[str] = (),
    ) -> None:
        if fresh and source is not None:
            raise BenchmarkError("An earlier source cannot run again. Drop --fresh or --source.")
        self.path = pathlib.Path(path)
        self.fresh = fresh
        self.commit = frozenset(commit)
        self._earlier_source = None if source is None else self._find_source(source)
        self._revision = snapshot.git_revision()

    def run(self, cases: Iterable[Case], *, alone: bool = False) -> dict[Name, Results]:
        """The results of each case, by `(method, problem)`, in the order of the cases.

        With `alone`, the cases run one at a time, each in a new process on one core. Use it when
        their times or their memory are reported.

        Raises:
            RunsFailed: if any run failed, once all the others have been made and stored.
        """
        named = _by_name(cases)
        found = {}
        for name, case in named.items():
            if case.method not in self.commit and (results := committed.read(case)) is not None:
                found[name] = results
        _report_committed(found)
        if others := {name: case for name, case in named.items() if name not in found}:
            found |= self._read_or_measure(others, alone)
        for name, case in others.items():
            if case.method in self.commit and case.committed is not None:
                committed.write(case, found[name])
        return {name: found[name] for name in named}

    def run_in_order(self, cases: Iterable[Case]) -> list[Results]:
        """As `run`, for cases that may share their names. It uses no committed results."""
        numbered = {(str(number), case.problem): case for number, case in enumerate(cases)}
        return list(self._read_or_measure(numbered, alone=False).values())

    def _read_or_measure(self, cases: dict[Name, Case], alone: bool) -> dict[Name, Results]:
        with RunStore(self.path) as store:
            progress = {name: self._look_up(case, store) for name, case in cases.items()}
            self._report_plan(progress.values())
            failures = self._measure(progress, store, alone)
        if failures:
            raise RunsFailed(_describe_failures(failures))
        return {name: known.finished() for name, known in progress.items()}

    def _look_up(self, case: Case, store: RunStore) -> _Progress:
        earlier = self._earlier_source if case.package == "jbo" else None
        key = keys.key_of(case, earlier or keys.source_of(case))
        known = _Progress(case, key, {} if self.fresh else store.results(key, case.seeds))
        if earlier and (missing := known.missing_seeds()):
            raise BenchmarkError(
                f"{self.path} has no rows from {earlier} for {case}, seeds {missing}, with today's "
                "settings and benchmark code. Check out that version of jbo, and run it there."
            )
        return known

    def _measure(
        self, progress: dict[Name, _Progress], store: RunStore, alone: bool
    ) -> dict[str, str]:
        """Make the missing runs. Return the error of each one that failed."""
        assignments = [
            scheduler.Assignment(name, make_job(known.case.run, known.case.batched), missing)
            for name, known in progress.items()
            if (missing := known.missing_seeds())
        ]
        total = sum(len(assignment.waiting) for assignment in assignments)
        bar = tqdm(total=total, unit="run", disable=None if total else True)

        def is_needed(name: Name, seed: int) -> bool:
            stored = {} if self.fresh else store.results(progress[name].key, [seed])
            progress[name].results |= stored
            bar.update(len(stored))
            return not stored

        failures = {}
        with bar, contextlib.closing(scheduler.outcomes(assignments, is_needed, alone)) as outcomes:
            for name, (seed, result, error) in outcomes:
                known = progress[name]
                if result is None:
                    run = f"{known.case}, seed {seed}"
                    failures[run] = str(error)
                    bar.write(f"{run} failed: {failures[run].splitlines()[-1]}", file=sys.stderr)
                else:
                    revision = self._revision if known.case.package == "jbo" else ""
                    store.add(known.key, seed, result, revision)
                    known.results[seed] = decode(result)
                    known.measured += 1
                bar.update()
        return failures

    def _find_source(self, prefix: str) -> str:
        sources = []
        if self.path.exists():
            with RunStore(self.path) as store:
                sources = [one.source for one in store.sources() if one.source.startswith("jbo ")]
        wanted = f"jbo {prefix.removeprefix('jbo ')}"
        matches = [source for source in sources if source.startswith(wanted)]
        if len(matches) != 1:
            raise BenchmarkError(
                f"{len(matches)} sources in {self.path} start with {prefix!r}. "
                f"Name one of those that it has: {', '.join(sources) or 'none'}."
            )
        return matches[0]

    def _report_plan(self, progress: Collection[_Progress]) -> None:
        total = sum(len(known.case.seeds) for known in progress)
        missing = sum(len(known.missing_seeds()) for known in progress)
        sources = ", ".join(sorted({known.key.source for known in progress}))
        plan = f"{total - missing} of {total} runs are in {self.path}, and {missing} are to be made"
        print(f"{plan} ({sources}).", file=sys.stderr, flush=True)


def _by_name(cases: Iterable[Case]) -> dict[Name, Case]:
    named: dict[Name, Case] = {}
    for case in cases:
        if (case.method, case.problem) in named:
            raise BenchmarkError(f"There are two cases of {case}. Give them different names.")
        named[case.method, case.problem] = case
    return named


def _report_committed(found: dict[Name, Results]) -> None:
    sources = collections.Counter(results.source for results in found.values() for _ in results)
    if sources:
        names = ", ".join(sorted(sources))
        print(f"{sources.total()} runs are committed ones ({names}).", file=sys.stderr, flush=True)


def _describe_failures(failures: dict[str, str]) -> str:
    runs = list(failures)
    return (
        f"{len(runs)} of the runs failed, among them {'; '.join(runs[:_FAILURES_LISTED])}. "
        "The others are stored, so starting again repeats only the failed ones. "
        f"The first failure:\n\n{failures[runs[0]]}"
    )
