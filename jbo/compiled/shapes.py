"""The few shapes that problems are rounded up to. Each costs a compilation."""

import math

import numpy as np

from jbo._domain import Domain, PaddedDomain, padded_like
from jbo.algorithms.auto import Auto
from jbo.algorithms.parts.protocol import Algorithm
from jbo.models.base import MAX_OBSERVATIONS

MAX_TRIALS = 100_000
_CAPACITIES = 128, 256, 512, 1024, 2048, 4096, MAX_OBSERVATIONS, 10_000, 20_000, 50_000, MAX_TRIALS
_SHORT_BUDGETS = 50, 100, 128, 150, 200  # people choose round ones, and padding costs its square
_LONG_CAPACITIES = 1536, 4096, 16_384, MAX_TRIALS  # where the model sees only a part
_DIMENSIONS = 8, 16, 32, 64, 128, 256, 512, 1024
_PENDING_ROOMS = 8, 32, 128, 512


def _rounded_up(count: int, sizes: tuple[int, ...]) -> int:
    return next((size for size in sizes if size >= count), count)


def capacity_for(count: int) -> int:
    return _rounded_up(count, _CAPACITIES)


class Shapes:
    """Only the default is padded: other algorithms' parts may count on the true shapes."""

    def __init__(
        self, algorithm: Algorithm, domain: Domain, budget: int | None, may_pad: bool
    ) -> None:
        self.domain, self.budget = domain, budget
        self._capacities: tuple[int, ...] = _CAPACITIES if budget is None else (budget,)
        self.is_padded = may_pad and type(algorithm) is Auto and not domain.gradients
        if self.is_padded:
            self.domain = _padded(domain, budget or MAX_TRIALS)
            shown = algorithm._compose(MAX_TRIALS, self.domain).max_points  # type: ignore[attr-defined]
            exact = tuple(size for size in _CAPACITIES if size < shown) if shown > 256 else ()
            self._capacities = *exact, *_LONG_CAPACITIES, budget or 0
            if (budget or math.inf) <= _SHORT_BUDGETS[-1]:
                self._capacities = _rounded_up(budget or 0, _SHORT_BUDGETS), *_LONG_CAPACITIES

    def capacity(self, count: int) -> int:
        return _rounded_up(count, self._capacities)

    def pending_room(self, most: int) -> int:
        """The default's open-ended runs always have some, so that a first worker is no stall."""
        if not most and not (self.is_padded and self.budget is None):
            return 0
        return min(_rounded_up(most, _PENDING_ROOMS), _PENDING_ROOMS[-1])


def _padded(domain: Domain, budget: int) -> PaddedDomain:
    dim, restrictions = _rounded_up(domain.dim, _DIMENSIONS), domain.restrictions
    if restrictions is not None and restrictions.limits is not None:
        dim = domain.dim  # its code is its own anyway
    elif restrictions is not None:
        fills = {"levels": 1, "offsets": 0, "groups": -1}  # a grid of one level stands at ½
        restrictions = restrictions.replace(
            **{
                name: np.pad(getattr(restrictions, name), (0, dim - domain.dim), constant_values=v)
                for name, v in fills.items()
            }
        )
        if (clauses := restrictions.clauses) is not None:
            governed = np.pad(clauses.governed, ((0, 0), (0, dim - domain.dim)))
            restrictions = restrictions.replace(clauses=clauses._replace(governed=governed))
    sizes = np.int32(domain.dim), np.int32(budget)
    return padded_like(domain, *sizes, dim=dim, restrictions=restrictions)
