"""CMA-ES from the `cma` package."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jbo_benchmarks.corpus.boxes import unit_box
from jbo_benchmarks.corpus.cube import params_at


def minimise(evaluate: Callable[[Any], Any], dim: int, budget: int, seed: int) -> np.ndarray:
    """Every value, in order. `evaluate` takes points [q, dim] in [−1, 1]ᵈ.

    It starts at a random point with σ = 0.3 of the range, and restarts with twice the population.
    Past 100 dimensions the covariance is diagonal: a full one cannot be learned in these budgets.
    """
    import cma

    warnings.filterwarnings("ignore", "elements of z2")  # thousands of them in 1,000 dimensions
    random, values = np.random.default_rng(seed), [np.empty(0)]
    options = {"bounds": [-1, 1], "verbose": -9, "seed": seed + 1, "CMA_diagonal": dim > 100}
    count = 0
    while count < budget:
        search = cma.CMAEvolutionStrategy(random.uniform(-1, 1, dim), 0.6, options)
        while count < budget and not search.stop():
            points = search.ask()
            values.append(np.array(evaluate(np.array(points)[: budget - count])))
            count += len(points)
            if count < budget:
                search.tell(points, values[-1].tolist())
        options["popsize"] = 2 * search.popsize
    return np.concatenate(values)


class Optimiser:
    """The same search, asked for any number of points. Feasible points rank first, failures last.

    It recommends its best point or, under noise, the mean of its distribution.
    """

    def __init__(self, task: Any, seed: int, is_noisy: bool) -> None:
        self._names, self._is_noisy = list(task.space), is_noisy
        self._low, self._high = np.array([(p.low, p.high) for p in task.space.values()]).T
        self._random = np.random.default_rng(seed)
        self._options = {"bounds": [0, 1], "verbose": -9, "seed": seed + 1}
        if task.batch > 1:  # a generation is whole batches
            usual = 4 + int(3 * np.log(len(self._names)))
            self._options["popsize"] = -(-usual // task.batch) * task.batch
        self._best: tuple[Any, Any] = (0, np.inf), None
        self._restart()

    def _restart(self) -> None:
        import cma

        start = self._random.uniform(size=len(self._names))
        self._search = cma.CMAEvolutionStrategy(start, 0.3, self._options)
        self._generation: list[tuple[Any, Any]] = []

    def _params(self, x: Any) -> dict[str, float]:
        return dict(zip(self._names, self._low + x * (self._high - self._low), strict=True))

    def ask(self, count: int) -> list[tuple[Any, dict[str, float]]]:
        return [(x, self._params(x)) for x in self._search.ask(count)]

    def tell(self, x: Any, values: np.ndarray) -> None:
        is_real = np.isfinite(values).all()
        merit = (np.maximum(values[1:], 0).sum(), values[0]) if is_real else (np.inf, 0)
        self._best = min(self._best, (merit, x), key=lambda pair: pair[0])
        self._generation.append((merit, x))
        if len(self._generation) < self._search.popsize:
            return
        ordered, self._generation = sorted(self._generation, key=lambda pair: pair[0]), []
        is_plain = all(merit[0] == 0 for merit, _ in ordered)
        fitness = [merit[1] if is_plain else rank for rank, (merit, _) in enumerate(ordered)]
        self._search.tell([x for _, x in ordered], fitness)
        if is_plain and self._search.stop():
            self._options["popsize"] = 2 * self._search.popsize
            self._restart()

    def recommend(self) -> dict[str, float] | None:
        x = self._search.result.xfavorite if self._is_noisy else self._best[1]
        return None if x is None else self._params(x)


class RoundingOptimiser(Optimiser):
    """For any space. It searches a cube with one coordinate for each parameter, and rounds."""

    def __init__(self, task: Any, seed: int, is_noisy: bool) -> None:
        self._space = task.space
        super().__init__(task._replace(space=unit_box(len(task.space))), seed, is_noisy)

    def _params(self, x: Any) -> dict[str, Any]:
        return params_at(self._space, np.clip(x, 0, 1))
