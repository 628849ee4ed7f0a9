"""Functions on the unit cube with a known lowest value, from which the problems are built."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial import distance

from jbo_benchmarks.corpus import data, textbook
from jbo_benchmarks.problems import bbob

_MOST_CROPPED = 0.6  # of the way from each bound to the optimum
_TREES = 12
_RIDGE = 0.1
_KERNEL_WIDTH = 0.2  # times the square root of the dimension
_MOST_CENTRES = 400


class Origin(NamedTuple):
    """Names a landscape. `suite` is "bbob", "textbook", "lab", "lcbench" or "hpob"."""

    suite: str
    name: str
    dim: int = 0  # a table has its own
    instance: int = 0


class Landscape(NamedTuple):
    function: Callable[[np.ndarray], float]
    optimum: np.ndarray
    lowest: float
    levels: tuple[int, ...] = ()  # of a table: how many values each column has

    @property
    def dim(self) -> int:
        return len(self.optimum)

    def regret(self, x: np.ndarray) -> float:
        return self.function(x) - self.lowest

    def typical_regret(self) -> float:
        """That of a random point, which is the unit of noise."""
        points = np.random.default_rng(0).uniform(size=(31, self.dim))
        regrets = [self.regret(x) for x in points]
        return float(np.median(regrets) or np.mean(regrets))


def _polished(function: Callable[[np.ndarray], float], start: np.ndarray) -> Landscape:
    options = {"xatol": 1e-9, "fatol": 1e-13, "maxfev": 100 * len(start)}
    bounds = [(0, 1)] * len(start)
    found = optimize.minimize(function, start, method="Nelder-Mead", bounds=bounds, options=options)
    return Landscape(function, found.x, float(found.fun))


def _of_bbob(origin: Origin) -> Landscape:
    problem = bbob.problem(int(origin.name.removeprefix("f")), origin.dim, origin.instance)
    compiled: Any = problem.function
    optimum = (compiled.optimum.x + 5) / 10
    return Landscape(lambda x: compiled(10 * x - 5), optimum, problem.minimum)


def _of_textbook(origin: Origin) -> Landscape:
    """An instance crops the box and mirrors some axes, so that no optimum is at the centre."""
    function = textbook.FUNCTIONS[origin.name]
    ends = function.low, function.high, function.optimum
    low, high, optimum = (np.resize(np.array(one, float), origin.dim) for one in ends)
    random = np.random.default_rng(origin.instance)
    low = low + random.uniform(0, _MOST_CROPPED, origin.dim) * (optimum - low)
    high = high + random.uniform(0, _MOST_CROPPED, origin.dim) * (optimum - high)
    is_mirrored = random.uniform(size=origin.dim) < 0.5
    start = np.where(is_mirrored, high, low)
    width = np.where(is_mirrored, low - high, high - low)

    def at(x: np.ndarray) -> float:
        return float(function.formula(start + width * x))

    return _polished(at, np.clip((optimum - start) / width, 0, 1))


def _of_laboratory(origin: Origin) -> Landscape:
    """Kernel ridge regression, as the few measurements are of smooth processes."""
    x, y = (column[:_MOST_CENTRES] for column in data.numeric_table(origin.suite, origin.name))
    variance = _KERNEL_WIDTH**2 * x.shape[1]

    def kernel(points: np.ndarray) -> np.ndarray:
        return np.exp(-distance.cdist(points, x, "sqeuclidean") / (2 * variance))

    gram, mean = kernel(x), y.mean()
    weights = np.linalg.solve(gram + _RIDGE * np.eye(len(y)), y - mean)

    def at(point: np.ndarray) -> float:
        return float(mean + kernel(point[None])[0] @ weights)

    starts = np.vstack([x, np.random.default_rng(0).uniform(size=(1000, x.shape[1])) * 1.4 - 0.2])
    starts = starts.clip(0, 1)
    best = starts[np.argmin(kernel(starts) @ weights)]
    found = optimize.minimize(at, best, bounds=[(0, 1)] * x.shape[1], tol=1e-13)
    return Landscape(at, found.x, float(found.fun))


def _of_tuning_runs(origin: Origin) -> Landscape:
    """Extremely randomised trees. The lowest value is the best that a long search finds."""
    from sklearn.ensemble import ExtraTreesRegressor

    x, y = data.numeric_table(origin.suite, origin.name)
    forest = ExtraTreesRegressor(_TREES, min_samples_leaf=2, random_state=0).fit(x, y)
    trees = [one.tree_ for one in forest.estimators_]

    def predict(points: np.ndarray) -> Any:
        # The forest's own method spends milliseconds on checks.
        points = points.astype(np.float32)
        return sum(tree.predict(points)[:, 0] for tree in trees) / _TREES

    random = np.random.default_rng(0)
    pool = x
    for _ in range(12):
        parents = pool[np.argsort(predict(pool))[:50]]
        children = np.repeat(parents, 30, axis=0)
        is_redrawn = random.uniform(size=children.shape) < 0.25
        children = np.where(is_redrawn, random.uniform(size=children.shape), children)
        pool = np.vstack([parents, children])
    best = pool[np.argmin(predict(pool))]

    def at(point: np.ndarray) -> float:
        return float(predict(point[None])[0])

    return Landscape(at, best, at(best), tuple(len(np.unique(column)) for column in x.T))


@functools.cache
def landscape(origin: Origin) -> Landscape:
    builders = {"bbob": _of_bbob, "textbook": _of_textbook, "lab": _of_laboratory}
    return builders.get(origin.suite, _of_tuning_runs)(origin)
