"""The recommendations along the way that `recommend_every` asks for."""

from typing import Any, NamedTuple

import numpy as np

from jbo.compiled.result import Result


class _Checkpoint(NamedTuple):
    x: Any
    front: np.ndarray | None  # the numbers of its trials


def _numbers(result: Result) -> np.ndarray:
    """Those of its rows. Workers finish out of order, so a trial's row can still change."""
    if result.trials is None:
        return np.arange(len(result.ys))
    return np.array([trial.number for trial in result.trials], int)


class Checkpoints:
    """With an `every` of None, none is ever due."""

    def __init__(self, every: int | None) -> None:
        self._every = every
        self._by_count: dict[int, _Checkpoint] = {}

    def is_due(self, evaluations: int) -> bool:
        return self._every is not None and evaluations % self._every == 0

    def record(self, result: Result) -> None:
        front = None if result.pareto is None else _numbers(result)[result.pareto]
        self._by_count[int(result.evaluations)] = _Checkpoint(result.x, front)

    def added_to(self, result: Result, names: list[str] | None) -> Result:
        """The final `result`, which is the last checkpoint. `names` are those of a named space."""
        if self._every is None:
            return result
        self.record(result)
        points, fronts = zip(*self._by_count.values(), strict=True)
        if names is None:
            recommendations: Any = np.array(points)
        else:
            recommendations = {name: [(x or {}).get(name) for x in points] for name in names}
        if result.pareto is not None:
            masks = [np.isin(_numbers(result), front) for front in fronts]
            result = result.replace(recommended_fronts=np.array(masks))
        counts = np.array(list(self._by_count), np.int32)
        return result.replace(recommended_at=counts, recommendations=recommendations)
