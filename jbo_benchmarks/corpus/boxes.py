"""Problems on a box: a landscape as it is, or with idle dimensions, noise or constraints.

Each function returns a `Task` whose score is the true regret.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jbo_benchmarks.corpus.landscapes import Origin, landscape
from jbo_benchmarks.families.task import Params, Task, box, vector


def unit_box(dim: int) -> dict[str, Any]:
    return box([0] * dim, [1] * dim)


def plain(origin: Origin, budget: int, **schedule: int) -> Task:
    """`schedule` is a `batch` or a number of `workers`."""
    surface = landscape(origin)
    options: Any = schedule
    return Task(
        unit_box(surface.dim),
        lambda params, _: surface.function(vector(params)),
        lambda params: surface.regret(vector(params)),
        budget,
        **options,
    )


def embedded(origin: Origin, budget: int, dim: int, is_rotated: bool = False) -> Task:
    """The landscape lies along a few of `dim` axes, or along a few random directions."""
    surface = landscape(origin)
    random = np.random.default_rng(origin.instance + dim)
    directions = np.eye(dim)[random.permutation(dim)[: surface.dim]]
    if is_rotated:
        directions = np.linalg.qr(random.normal(size=(dim, surface.dim)))[0].T

    def inner(params: Params) -> np.ndarray:
        return np.clip(0.5 + directions @ (vector(params) - 0.5), 0, 1)

    return Task(
        unit_box(dim),
        lambda params, _: surface.function(inner(params)),
        lambda params: surface.regret(inner(params)),
        budget,
    )


def _error(kind: str, regret: float, random: np.random.Generator) -> float:
    """What is added to a value. It and the regret are in units of a random point's regret."""
    model, size = kind.split()
    level = float(size)
    if model == "normal":
        return level * random.normal()
    if model == "student":
        return level * random.standard_t(2)
    if model == "multiplied":
        return (regret + 0.01) * np.expm1(level * random.normal())
    # A share `level` of the readings is wrong, and the others have a little noise.
    usual = 0.01 * random.normal()
    if random.uniform() > level:
        return usual
    wrong = random.lognormal(0.5, 1)
    return {"high": wrong, "low": -regret - wrong, "either": random.choice([-1, 1]) * wrong}[model]


def noisy(origin: Origin, budget: int, kind: str, is_declared: bool = False) -> Task:
    """`kind` is a model and a level, such as "normal 0.1"."""
    surface = landscape(origin)
    unit = surface.typical_regret()

    def evaluate(params: Params, random: np.random.Generator) -> float:
        value = surface.function(vector(params))
        return value + unit * _error(kind, (value - surface.lowest) / unit, random)

    return plain(origin, budget)._replace(evaluate=evaluate, declared_noisy=is_declared)


def wide(origin: Origin, budget: int, dim: int, is_rotated: bool, noise: float) -> Task:
    """As `embedded`, with normal noise that is declared, unless there is none."""
    task = embedded(origin, budget, dim, is_rotated)
    deviation = noise * landscape(origin).typical_regret()

    def evaluate(params: Params, random: np.random.Generator) -> float:
        return task.evaluate(params, random) + deviation * random.normal()

    return task._replace(evaluate=evaluate, declared_noisy=noise > 0)


def _limit_through(point: np.ndarray, random: np.random.Generator) -> Callable[[np.ndarray], float]:
    """It is 0 at the point, and negative inside a ball whose centre lies in the cube."""
    centre = random.uniform(0.1, 0.9, len(point))
    squared_radius = np.mean((point - centre) ** 2)
    return lambda x: float(np.mean((x - centre) ** 2) - squared_radius)


def constrained(origin: Origin, budget: int, count: int) -> Task:
    """Half of the constraints hold the optimum back, and the others have slack there.

    Subtracting a multiple of a constraint raises every feasible value but those on its boundary.
    So the landscape's optimum becomes the constrained one, with lower values just outside.
    """
    surface = landscape(origin)
    random = np.random.default_rng(origin.instance)
    limits = [_limit_through(surface.optimum, random) for _ in range(count)]
    is_active = np.arange(count) % 2 == 0
    slack = np.where(is_active, 0, 0.03)
    multipliers = is_active * random.uniform(1, 4, count) * surface.typical_regret()

    def outputs(params: Params, _: Any = None) -> np.ndarray:
        x = vector(params)
        violations = np.array([limit(x) for limit in limits]) - slack
        return np.append(surface.function(x) - multipliers @ violations, violations)

    def regret(params: Params) -> float:
        values = outputs(params)
        return values[0] - surface.lowest if np.all(values[1:] <= 0) else np.inf

    return Task(unit_box(surface.dim), outputs, regret, budget, constraints=count)


def failing(origin: Origin, budget: int) -> Task:
    """Evaluations fail outside a ball, whose surface passes near the optimum."""
    surface = landscape(origin)
    limit = _limit_through(surface.optimum, np.random.default_rng(origin.instance))

    def evaluate(params: Params, _: Any = None) -> float:
        x = vector(params)
        return surface.function(x) if limit(x) <= 0.02 else np.nan

    def regret(params: Params) -> float:
        return float(np.nan_to_num(evaluate(params) - surface.lowest, nan=np.inf))

    return Task(unit_box(surface.dim), evaluate, regret, budget)
