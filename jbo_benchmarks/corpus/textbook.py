"""Well-known test functions that BBOB lacks, each with its usual box and its optimum."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jbo_benchmarks.problems import multimodal, synthetic

Vector = np.ndarray


class Function(NamedTuple):
    """`low`, `high` and `optimum` are repeated or cut to the dimension."""

    formula: Callable[[Vector], Any]
    low: Any
    high: Any
    optimum: Any  # near enough for a local search to finish
    dims: tuple[int, ...] = (2, 3, 4, 6, 8)


def _beale(x: Vector) -> Any:
    return np.sum((np.array([1.5, 2.25, 2.625]) - x[0] + x[0] * x[1] ** np.arange(1, 4)) ** 2)


def _goldstein_price(x: Vector) -> Any:
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return first * (30 + (2 * a - 3 * b) ** 2 * second)


def _mccormick(x: Vector) -> Any:
    return math.sin(x[0] + x[1]) + (x[0] - x[1]) ** 2 - 1.5 * x[0] + 2.5 * x[1] + 1


def _hartmann3(x: Vector) -> Any:
    widths = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    exponents = np.sum(widths * (x - 1e-4 * np.array(centres)) ** 2, axis=1)
    return -np.dot([1, 1.2, 3, 3.2], np.exp(-exponents))


def _zakharov(x: Vector) -> Any:
    weighted = np.dot(np.arange(1, len(x) + 1), x) / 2
    return x @ x + weighted**2 + weighted**4


def _dixon_price(x: Vector) -> Any:
    return (x[0] - 1) ** 2 + np.sum(np.arange(2, len(x) + 1) * (2 * x[1:] ** 2 - x[:-1]) ** 2)


def _powell(x: Vector) -> Any:
    a, b, c, d = x
    return (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4


def _colville(x: Vector) -> Any:
    a, b, c, d = x
    valleys = 100 * (a**2 - b) ** 2 + (a - 1) ** 2 + (c - 1) ** 2 + 90 * (c**2 - d) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def _hilbert(x: Vector) -> Any:
    indices = np.arange(len(x))
    return x @ (1 / (1 + indices[:, None] + indices[None])) @ x


def _polynomial_fit(x: Vector) -> Any:
    """The squared error of a polynomial with these coefficients, against one with all ones."""
    return np.mean(np.polyval(x - 1, np.linspace(0, 3, 16)) ** 2)


def _absolute_sum(x: Vector) -> Any:
    return np.sum(np.arange(1, len(x) + 1) * np.abs(x))


def _largest_coordinate(x: Vector) -> Any:
    return np.max(np.abs(x))


def _stairs(x: Vector) -> Any:
    return np.sum(np.floor(np.abs(x) * 4))


def _capped_bowl(x: Vector) -> Any:
    """Flat over most of the box, as where a training run learns nothing."""
    return min(np.mean(x**2), 5)


def _absolute_deviations(x: Vector) -> Any:
    rows = np.cos(np.outer(np.arange(1, 2 * len(x) + 1), np.arange(len(x)) + 0.5))
    return np.sum(np.abs(rows @ x))


def _cliff(x: Vector) -> Any:
    """A bowl that jumps just beyond its lowest point."""
    return x @ x + 10 * len(x) * (np.sum(x) > 0.1)


def _shekel(x: Vector) -> Any:
    centres = np.array([[4, 4], [1, 1], [8, 8], [6, 6], [3, 7], [2, 9], [5, 3]])
    squares = np.sum((x - np.tile(centres, len(x) // 2)) ** 2, axis=1)
    return -np.sum(1 / (squares + np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3])))


def _styblinski_tang(x: Vector) -> Any:
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2


def _michalewicz(x: Vector) -> Any:
    return -np.sum(np.sin(x) * np.sin(np.arange(1, len(x) + 1) * x**2 / math.pi) ** 20)


def _holder_table(x: Vector) -> Any:
    return -abs(math.sin(x[0]) * math.cos(x[1]) * math.exp(abs(1 - math.hypot(*x) / math.pi)))


def _eggholder(x: Vector) -> Any:
    a, b = x[0], x[1] + 47
    return -b * math.sin(math.sqrt(abs(b + a / 2))) - a * math.sin(math.sqrt(abs(a - b)))


def _langermann(x: Vector) -> Any:
    return multimodal.Langermann("35 52 21 14 79")(x)


_DIXON_PRICE_OPTIMUM = [2 ** (2 / 2**i - 1) for i in range(1, 9)]
_MICHALEWICZ_OPTIMUM = 2.2029, 1.5708, 1.2850, 1.9231, 1.7205

FUNCTIONS = {
    "branin": Function(synthetic.branin, (-5, 0), (10, 15), (math.pi, 2.275), (2,)),
    "camel": Function(synthetic.six_hump_camel, (-3, -2), (3, 2), (0.0898, -0.7126), (2,)),
    "beale": Function(_beale, -4.5, 4.5, (3, 0.5), (2,)),
    "goldstein-price": Function(_goldstein_price, -2, 2, (0, -1), (2,)),
    "mccormick": Function(_mccormick, (-1.5, -3), 4, (-0.5472, -1.5472), (2,)),
    "hartmann3": Function(_hartmann3, 0, 1, (0.1146, 0.5556, 0.8525), (3,)),
    "zakharov": Function(_zakharov, -5, 10, 0),
    "dixon-price": Function(_dixon_price, -10, 10, _DIXON_PRICE_OPTIMUM),
    "powell": Function(_powell, -4, 5, 0, (4,)),
    "colville": Function(_colville, -10, 10, 1, (4,)),
    "hilbert": Function(_hilbert, -5, 5, 0),
    "polynomial fit": Function(_polynomial_fit, -5, 5, 1, (2, 3, 4, 6)),
    "absolute sum": Function(_absolute_sum, -5, 5, 0),
    "largest coordinate": Function(_largest_coordinate, -5, 5, 0),
    "stairs": Function(_stairs, -5, 5, 0, (3, 4, 6, 8)),
    "capped bowl": Function(_capped_bowl, -8, 8, 0, (2, 3, 4)),
    "absolute deviations": Function(_absolute_deviations, -5, 5, 0),
    "cliff": Function(_cliff, -5, 5, 0),
    "hartmann6": Function(synthetic.hartmann6, 0, 1, synthetic.HARTMANN6_OPTIMUM, (6,)),
    "levy": Function(synthetic.levy, -10, 10, 1),
    "ackley": Function(synthetic.ackley, -20, 20, 0),
    "shekel": Function(_shekel, 0, 10, 4, (2, 4)),
    "styblinski-tang": Function(_styblinski_tang, -5, 5, -2.9035),
    "langermann": Function(_langermann, 0, 10, (2.003, 1.006), (2,)),
    "shubert": Function(multimodal.shubert, -10, 10, (-1.4251, -0.8003), (2,)),
    "michalewicz": Function(_michalewicz, 0, math.pi, _MICHALEWICZ_OPTIMUM, (2, 3, 5)),
    "holder table": Function(_holder_table, -10, 10, (8.055, 9.6646), (2,)),
    "eggholder": Function(_eggholder, -512, 512, (512, 404.2319), (2,)),
}
