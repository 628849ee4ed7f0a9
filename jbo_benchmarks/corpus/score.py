"""One number for how well a method does on the corpus. Lower is better.

A run's regret is divided by that of random search with the same budget. Its loss is the mean of
that ratio and of the ratio's cube root. The root rewards each further digit less than the last,
and the ratio itself punishes the bad tail. The score is the mean loss of each family, averaged.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from jbo_benchmarks.corpus import methods
from jbo_benchmarks.corpus.catalogue import Problem
from jbo_benchmarks.corpus.cube import params_at
from jbo_benchmarks.families.task import Task
from jbo_benchmarks.runner import Case, Runner

WORST_RATIO = 3.0  # it is also that of a run without any feasible point
_RANDOM_RUNS = 7
_FRONT_EVALUATIONS = 2000


class Yardstick(NamedTuple):
    """Of one problem: the best possible score, and the regret of random search."""

    lowest: float
    unit: float

    def losses(self, scores: Iterable[float]) -> np.ndarray:
        ratios = (np.array(list(scores), float) - self.lowest) / self.unit
        ratios = np.clip(np.nan_to_num(ratios, nan=np.inf), 0, WORST_RATIO)
        return (ratios + np.cbrt(ratios)) / 2


def _best_front_score(task: Task) -> float:
    """That of a long search, which mutates the points of its front."""
    import moocore

    random = np.random.default_rng(0)
    children = random.uniform(size=(200, len(task.space)))
    points = children[:0]
    values = np.empty((0, task.objectives))
    for _ in range(_FRONT_EVALUATIONS // 100):
        new_values = [task.evaluate(params_at(task.space, x), random) for x in children]
        points = np.vstack([points, children])
        values = np.vstack([values, new_values])
        is_kept = moocore.is_nondominated(values)
        points = points[is_kept]
        values = values[is_kept]
        parents = random.choice(points, 100)
        steps = random.normal(size=parents.shape) * 10 ** random.uniform(-2, -0.3, (100, 1))
        is_moved = random.uniform(size=parents.shape) < 0.6
        children = np.clip(parents + is_moved * steps, 0, 1)
    return task.score([params_at(task.space, x) for x in points])


def _spread_of_values(task: Task) -> float:
    random = np.random.default_rng(0)
    points = random.uniform(size=(100, len(task.space)))
    values = [np.ravel(task.evaluate(params_at(task.space, x), random))[0] for x in points]
    return float(np.nanstd(values)) if np.isfinite(values).any() else 1.0


def measure_yardstick(make_task: methods.TaskMaker, seed: int) -> list[float]:
    task = make_task()
    lowest = 0.0 if task.objectives == 1 else _best_front_score(task)
    seeds = range(seed, seed + _RANDOM_RUNS)
    scores = [methods.peer_score(methods.RandomSearch, lambda: task, False, one) for one in seeds]
    regrets = np.array(scores) - lowest
    regrets = regrets[np.isfinite(regrets) & (regrets > 0)]
    # Random search may always reach the optimum, or never a feasible point.
    unit = np.median(regrets) if len(regrets) else 0.1 * _spread_of_values(task)
    return [lowest, float(unit)]


def yardstick_cases(problems: Iterable[Problem]) -> list[Case]:
    return [
        Case("yardstick", one.name, partial(measure_yardstick, one.make), [100], package="numpy")
        for one in problems
    ]


def yardsticks(runner: Runner, problems: Iterable[Problem]) -> dict[str, Yardstick]:
    found = runner.run(yardstick_cases(problems))
    return {name: Yardstick(*results[0]) for (_, name), results in found.items()}


def family_means(losses: Mapping[Problem, np.ndarray]) -> dict[str, float]:
    families = dict.fromkeys(problem.family for problem in losses)
    return {
        family: float(np.mean([own.mean() for one, own in losses.items() if one.family == family]))
        for family in families
    }


def score(losses: Mapping[Problem, np.ndarray]) -> tuple[float, float]:
    """The score, and its standard error over the problems. Paired differences may be given too."""
    means = family_means(losses)
    variance = 0.0
    for family in means:
        own = [one.mean() for problem, one in losses.items() if problem.family == family]
        variance += np.var(own, ddof=1) / len(own) if len(own) > 1 else 0.0
    return float(np.mean(list(means.values()))), float(np.sqrt(variance) / len(means))
