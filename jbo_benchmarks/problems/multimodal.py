"""Functions with many local minima, as in the MABO thesis."""

import dataclasses
import math
from typing import Any

import numpy as np

from jbo_benchmarks.problems.synthetic import Problem, Vector

_DEPTHS = np.array([1.0, 2, 5, 2, 3])


def shubert(x: Vector) -> Any:
    xp, j = x.__array_namespace__(), np.arange(1.0, 6)[None]
    return xp.prod(xp.sum(j * xp.cos((j + 1) * x[:, None] + j), axis=1))


def rastrigin(x: Vector) -> Any:
    return (10 + x**2 - 10 * x.__array_namespace__().cos(2 * math.pi * x)).sum()


def schwefel(x: Vector) -> Any:
    xp = x.__array_namespace__()
    return -xp.sum(x * xp.sin(xp.sqrt(xp.abs(x))))


@dataclasses.dataclass(frozen=True)
class Langermann:
    """With the constants of the thesis's experiments. Each centre is written as its digits."""

    centres: str
    periods: tuple[float, ...] = (1, 1, 1, 1, 1)

    def __call__(self, x: Vector) -> Any:
        xp = x.__array_namespace__()
        centres = np.array([list(map(float, centre)) for centre in self.centres.split()])
        squares = xp.sum((x[None] - centres) ** 2, axis=1)
        waves = xp.cos(math.pi * squares / np.array(self.periods))
        return -xp.sum(_DEPTHS * xp.exp(-squares / math.pi) * waves)


_LANGERMANN = {
    2: (Langermann("35 52 21 14 79"), -5.1621262),
    6: (Langermann("352174 521436 213258 142342 735463", (10, 20, 30, 40, 50)), -4.999705),
    10: (Langermann("3521749682 5216493827 8672531942 6193874252 7942816352"), -5.0),
}
PROBLEMS = {
    problem.name: problem
    for problem in [
        Problem("shubert2", shubert, [(-10, 10)] * 2, -186.7309088),
        *(Problem(f"langermann{d}", f, [(0, 10)] * d, low) for d, (f, low) in _LANGERMANN.items()),
        *(Problem(f"schwefel{d}", schwefel, [(-500, 500)] * d, -418.9828873 * d) for d in (4, 10)),
        *(Problem(f"rastrigin{d}", rastrigin, [(-2.5, 3)] * d, 0.0) for d in (6, 10)),
    ]
}
