"""BBOB functions: as they are, with noise, and with a region that fails."""

from typing import Any

import numpy as np

from jbo_benchmarks.families.task import Params, Task, box, vector
from jbo_benchmarks.problems import bbob


def plain(function: int, dim: int, budget: int, instance: int, **schedule: Any) -> Task:
    problem = bbob.problem(function, dim, instance)

    def regret(params: Params) -> float:
        return float(problem.function(vector(params)) - problem.minimum)

    def evaluate(params: Params, _: Any) -> float:
        return float(problem.function(vector(params)))

    return Task(box([-5] * dim, [5] * dim), evaluate, regret, budget, **schedule)


def disturbed(kind: str, regret: float, dim: int, unit: float, random: Any) -> float:
    """The first six are noisy BBOB's models (Hansen et al. 2009), moderate and severe."""
    model, level = kind.split()
    if model == "additive":  # in percent of `unit`
        return regret + float(level.rstrip("%")) / 100 * unit * random.normal()
    strength = {"moderate": 0.01, "severe": 1.0}[level]
    if model == "gaussian":
        return regret * np.exp(strength * random.normal())
    if model == "uniform":
        power = strength * (0.49 + 1 / dim) * random.uniform()
        return regret * random.uniform() ** strength * max(1, (1e9 / (regret + 1e-99)) ** power)
    is_outlier = random.uniform() < {"moderate": 0.05, "severe": 0.2}[level]
    return regret + strength * max(0, 1000 + is_outlier * random.standard_cauchy())


def noisy(function: int, dim: int, kind: str, instance: int) -> Task:
    """Additive noise is relative to the median regret of a random point."""
    task = plain(function, dim, bbob.budget(dim), instance)
    points = np.random.default_rng(0).uniform(-5, 5, (101, dim))
    unit = float(np.median([task.score(dict(zip(task.space, x, strict=True))) for x in points]))

    def evaluate(params: Params, random: Any) -> float:
        return disturbed(kind, task.score(params), dim, unit, random)

    return task._replace(evaluate=evaluate)


def failing(function: int, dim: int, instance: int) -> Task:
    """It fails beyond a plane, which passes a twentieth of the range from the optimum."""
    task = plain(function, dim, bbob.budget(dim), instance)
    optimum, normal = bbob.optimum(function, dim, instance), np.random.default_rng(instance)
    direction = normal.normal(size=dim)

    def evaluate(params: Params, random: Any) -> float:
        height = (vector(params) - optimum) @ direction / np.linalg.norm(direction)
        return np.nan if height > 0.5 else task.evaluate(params, random)

    return task._replace(evaluate=evaluate)
