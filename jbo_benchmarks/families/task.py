"""A problem as every method sees it, and the one loop in which they all run."""

import heapq
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

import jbo

Params = dict[str, Any]


class Task(NamedTuple):
    """`evaluate` returns the objectives and then the constraints, which hold at 0 or below.

    `score` is the truth about a recommended point: lower is better, and infinite is infeasible.
    With several `objectives` it is given the points whose observed values form the front.
    Of the `workers`, each asks anew as it ends; a `batch` waits for all its points.
    """

    space: dict[str, Any]
    evaluate: Callable[[Params, np.random.Generator], Any]
    score: Callable[[Any], float]
    budget: int
    constraints: int = 0
    batch: int = 1
    workers: int = 1
    declared_noisy: bool = False
    objectives: int = 1


class Optimiser(Protocol):
    def ask(self, count: int) -> list[tuple[Any, Params]]:
        """For each point, a handle to tell it by."""

    def tell(self, handle: Any, values: np.ndarray) -> None:
        """NaN is a failure."""

    def recommend(self) -> Params | None: ...


class Outcome(NamedTuple):
    score: float
    seconds: float  # without the objective's


def box(lower: Any, upper: Any) -> dict[str, Any]:
    ends = zip(lower, upper, strict=True)
    return {f"x{i}": jbo.Real(float(low), float(high)) for i, (low, high) in enumerate(ends)}


def vector(params: Params) -> np.ndarray:
    return np.array([params[f"x{i}"] for i in range(len(params))], float)


def drive(task: Task, optimiser: Optimiser, objective: Callable[[Params], Any]) -> Params | None:
    """Workers run on a simulated clock. An evaluation takes a lognormal time, with σ = ½."""
    durations = np.random.default_rng(0).lognormal(0, 0.5, task.budget)
    running: list[tuple[float, int, Any, Params]] = []
    asked, now = 0, 0.0
    while asked < task.budget or running:
        while asked < task.budget and len(running) < task.workers:
            for handle, params in optimiser.ask(min(task.batch, task.budget - asked)):
                heapq.heappush(running, (now + durations[asked], asked, handle, params))
                asked += 1
        now, _, handle, params = heapq.heappop(running)
        optimiser.tell(handle, np.atleast_1d(objective(params)).astype(float))
    return optimiser.recommend()


def _observed_front(seen: list[tuple[Params, Any]], objectives: int) -> list[Params]:
    import moocore

    feasible = [(p, y) for p, y in seen if np.isfinite(y).all() and np.all(y[objectives:] <= 0)]
    values = np.reshape([y[:objectives] for _, y in feasible], (-1, objectives))
    return [feasible[row][0] for row in np.flatnonzero(moocore.is_nondominated(values))]


def outcome(task: Task, seed: int, solve: Callable[[Callable[[Params], Any]], Any]) -> Outcome:
    """`solve` takes the objective, and returns the point that it recommends."""
    random, start, spent = np.random.default_rng(seed), time.perf_counter(), 0.0
    seen: list[tuple[Params, Any]] = []

    def objective(params: Params) -> Any:
        nonlocal spent
        spent -= time.perf_counter()
        values = task.evaluate(params, random)
        seen.append((params, values))
        spent += time.perf_counter()
        return values

    best = solve(objective)
    seconds = time.perf_counter() - start - spent
    best = best if task.objectives == 1 else _observed_front(seen, task.objectives)
    return Outcome(np.inf if best is None else float(task.score(best)), seconds)
