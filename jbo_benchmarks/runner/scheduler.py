"""Sharing cases out among worker processes, one on each core."""

import collections
import dataclasses
import multiprocessing.connection
from collections.abc import Callable, Generator, Iterable, Iterator

from jbo_benchmarks.isolation import Worker, WorkerDied, usable_cores
from jbo_benchmarks.runner import snapshot
from jbo_benchmarks.runner.case import Name
from jbo_benchmarks.runner.errors import BenchmarkError
from jbo_benchmarks.runner.execution import Job, Outcome, execute


@dataclasses.dataclass
class Assignment:
    """The missing runs of one case. They stay with one worker, so that they share compiled code."""

    name: Name
    job: Job
    waiting: list[int]
    running: list[int] = dataclasses.field(default_factory=list)


class _Core:
    """One core, with its worker and the case that the worker is on."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.worker: Worker | None = None
        self.assignment: Assignment | None = None

    def start_runs(self, assignment: Assignment, seeds: list[int]) -> None:
        if self.worker is None:
            with snapshot.frozen_imports():
                self.worker = Worker(self.number)
        assignment.running = seeds
        self.worker.submit(execute, assignment.job, seeds)

    def receive(self) -> Iterator[tuple[Name, Outcome]]:
        assert self.worker is not None and self.assignment is not None
        assignment = self.assignment
        try:
            outcomes = self.worker.receive()
        except WorkerDied as death:
            if not self.worker.has_started:
                raise BenchmarkError(
                    "A worker process could not start; its error is above. A script must call "
                    'the runner under `if __name__ == "__main__":`.'
                ) from None
            outcomes = [Outcome(seed, error=str(death)) for seed in assignment.running[:1]]
            self.stop_worker()
        for outcome in outcomes:
            assignment.running.remove(outcome.seed)
            if outcome.error is not None:
                # A failure ends a batch, so the seeds after it are sent again.
                assignment.waiting = assignment.running + assignment.waiting
                assignment.running = []
            yield assignment.name, outcome

    def stop_worker(self) -> None:
        if self.worker is not None:
            self.worker.stop(is_busy=self.assignment is not None)
            self.worker = None


def _next_seeds(assignment: Assignment, is_needed: Callable[[Name, int], bool]) -> list[int]:
    seeds: list[int] = []
    while assignment.waiting and (assignment.job.batched or not seeds):
        seed = assignment.waiting.pop(0)
        if is_needed(assignment.name, seed):
            seeds.append(seed)
    return seeds


def outcomes(
    assignments: Iterable[Assignment],
    is_needed: Callable[[Name, int], bool],
    alone: bool,
) -> Generator[tuple[Name, Outcome], None, None]:
    """Each run's outcome as it ends, with the name of its case.

    `is_needed` is asked just before a run starts, as another process may have made it by then.
    With `alone`, cases run one at a time, each in a new process.
    """
    queue = collections.deque(assignments)
    numbers = usable_cores()[:1] if alone else usable_cores()
    cores = [_Core(number) for number in numbers]

    def keep_busy(core: _Core) -> None:
        while core.assignment is not None or queue:
            if core.assignment is None:
                core.assignment = queue.popleft()
            if core.assignment.running:
                return
            if seeds := _next_seeds(core.assignment, is_needed):
                core.start_runs(core.assignment, seeds)
                return
            core.assignment = None
            if alone:
                core.stop_worker()
        core.stop_worker()

    try:
        while True:
            for core in cores:
                keep_busy(core)
            busy = {core.worker.connection: core for core in cores if core.worker is not None}
            if not busy:
                return
            ready = multiprocessing.connection.wait(busy)
            for connection, core in busy.items():
                if connection in ready:
                    yield from core.receive()
    finally:
        for core in cores:
            core.stop_worker()
