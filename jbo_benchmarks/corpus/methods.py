"""One run of a method on a problem of the corpus. Each returns the problem's score."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.corpus.cube import params_at
from jbo_benchmarks.families import methods
from jbo_benchmarks.families.task import Params, Task
from jbo_benchmarks.runner import Lazy

TaskMaker = Callable[[], Task]


class RandomSearch:
    """Independent uniform points. It recommends the best feasible one that it observed."""

    def __init__(self, task: Task, seed: int, is_noisy: bool) -> None:
        self._space = task.space
        self._random = np.random.default_rng([seed, 1])
        self._best: tuple[float, Params | None] = np.inf, None

    def ask(self, count: int) -> list[tuple[Any, Params]]:
        points = self._random.uniform(size=(count, len(self._space)))
        return [(params, params) for params in map(partial(params_at, self._space), points)]

    def tell(self, params: Params, values: np.ndarray) -> None:
        if np.all(values[1:] <= 0) and values[0] < self._best[0]:
            self._best = values[0], params

    def recommend(self) -> Params | None:
        return self._best[1]


_OPTUNA = Lazy("jbo_benchmarks.peers.optuna_peer", "ConditionalOptimiser")
ADAPTERS: dict[str, methods.Adapter] = {
    "random": RandomSearch,
    "TPE": partial(_OPTUNA, "TPESampler"),
    "GPSampler": partial(_OPTUNA, "GPSampler"),
    "CMA-ES": Lazy("jbo_benchmarks.peers.cma_peer", "RoundingOptimiser"),
    "Ax": Lazy("jbo_benchmarks.peers.ax_peer", "FrontOptimiser"),
}


def peer_score(adapter: methods.Adapter, make_task: TaskMaker, is_noisy: bool, seed: int) -> float:
    return methods.theirs(adapter, make_task(), seed, is_noisy).score


def jbo_score(algorithm: jbo.Algorithm, make_task: TaskMaker, seed: int) -> float:
    """The algorithm is given the task's objective and its batch size."""
    return methods.ours(algorithm.replace, make_task(), seed).score


def _agents_score(algorithm: jbo.MABO, make_task: TaskMaker, seed: int) -> float:
    def with_agents(objective: Any, batch_size: int) -> jbo.MABO:
        return algorithm.replace(objective=objective, agents=batch_size)

    return methods.ours(with_agents, make_task(), seed).score


def run_of(algorithm: jbo.Algorithm, make_task: TaskMaker) -> partial[float]:
    """A function from a seed to the score. MABO has an agent for each point of a batch."""
    score: Any = _agents_score if isinstance(algorithm, jbo.MABO) else jbo_score
    return partial(score, algorithm, make_task)
