"""Problems with several objectives. Each score is the negated hypervolume of the front."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jbo_benchmarks.corpus import spaces
from jbo_benchmarks.corpus.boxes import unit_box
from jbo_benchmarks.corpus.landscapes import Origin, landscape
from jbo_benchmarks.families.task import Params, Task, vector
from jbo_benchmarks.problems.synthetic import branin

_MARGIN = 1.1  # of the reference point, where the front spans 0 to 1


def branin_currin(x: np.ndarray) -> np.ndarray:
    a, b = x
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    currin = -math.expm1(-1 / (2 * max(b, 1e-12))) * ratio
    return np.array([branin(15 * x - np.array([5, 0])), currin])


def vehicle_safety(x: np.ndarray) -> np.ndarray:
    """The mass, the deceleration and the intrusion in a crash (Liao et al. 2008)."""
    x = 1 + 2 * x
    a, b, c, d, e = x
    mass = 1640.2823 + np.dot([2.3573285, 2.3220035, 4.5688768, 7.7213633, 4.4559504], x)
    deceleration = 6.5856 + np.dot([1.15, -1.0427, 0.9738, 0.8364, 0], x)
    deceleration += -0.3695 * a * d + 0.0861 * a * e + 0.3628 * b * d
    deceleration += -0.1106 * a**2 - 0.3437 * c**2 + 0.1764 * d**2
    intrusion = -0.0551 + np.dot([0.0181, 0.1024, 0.0421, 0, 0], x)
    intrusion += -0.0073 * a * b + 0.024 * b * c - 0.0118 * b * d - 0.0204 * c * d - 0.008 * c * e
    intrusion += -0.0241 * b**2 + 0.0109 * d**2
    return np.array([mass, deceleration, intrusion])


def _kursawe(x: np.ndarray) -> np.ndarray:
    x = 9 * x - 5
    first = -10 * np.sum(np.exp(-0.2 * np.hypot(x[:-1], x[1:])))
    return np.array([first, np.sum(np.abs(x) ** 0.8 + 5 * np.sin(x**3))])


def _poloni(x: np.ndarray) -> np.ndarray:
    def mixed(a: float, b: float) -> np.ndarray:
        waves = [math.sin(a), math.cos(a), math.sin(b), math.cos(b)]
        return np.array([[0.5, -2, 1, -1.5], [1.5, -1, 2, -0.5]]) @ waves

    a, b = math.pi * (2 * x - 1)
    return np.array([1 + np.sum((mixed(1, 2) - mixed(a, b)) ** 2), (a + 3) ** 2 + (b + 1) ** 2])


# Each has its dimension, about its ideal point, and its reference point.
_NAMED: dict[str, tuple[Any, int, Any, Any]] = {
    "branin-currin": (branin_currin, 2, (0.398, 1.18), (18, 6)),
    "vehicle safety": (vehicle_safety, 5, (1661.7, 6.14, 0.039), (1698.55, 11.206, 0.2865)),
    "kursawe": (_kursawe, 3, (-20, -11.6), (-13.9, 1.2)),
    "poloni": (_poloni, 2, (1, 0), (18.4, 27.5)),
}


def _task(
    space: dict[str, Any], outputs: Callable[[Params], Any], ideal: Any, reference: Any, budget: int
) -> Task:
    import moocore

    extent = np.subtract(reference, ideal)

    def score(front: list[Params]) -> float:
        """A front that misses the reference scores its distance from it."""
        scaled = (np.array([outputs(params) for params in front]) - ideal) / extent
        distance = np.linalg.norm(np.maximum(scaled - 1, 0), axis=1).min()
        return float(distance or -moocore.hypervolume(scaled, ref=np.ones(len(extent))))

    return Task(space, lambda params, _: outputs(params), score, budget, objectives=len(extent))


def named(name: str, budget: int) -> Task:
    function, dim, ideal, reference = _NAMED[name]
    return _task(unit_box(dim), lambda params: function(vector(params)), ideal, reference, budget)


def paired(origins: tuple[Origin, ...], budget: int) -> Task:
    """Each landscape is an objective. Those with several basins make local fronts."""
    surfaces = [landscape(origin) for origin in origins]

    def values(x: np.ndarray) -> np.ndarray:
        return np.array([surface.function(x) for surface in surfaces])

    ends = np.array([values(surface.optimum) for surface in surfaces])
    ideal = ends.min(axis=0)
    reference = ideal + _MARGIN * np.ptp(ends, axis=0)
    space = unit_box(surfaces[0].dim)
    return _task(space, lambda params: values(vector(params)), ideal, reference, budget)


def loss_and_time(suite: str, dataset: str, budget: int) -> Task:
    import moocore

    table = spaces.grid(suite, dataset)
    values = np.column_stack([table.losses, table.log_times])
    front = values[moocore.is_nondominated(values)]
    ideal = front.min(axis=0)
    reference = ideal + _MARGIN * np.ptp(front, axis=0)
    return _task(table.space, lambda params: values[table.row(params)], ideal, reference, budget)
