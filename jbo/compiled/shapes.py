"""The shapes that a driver rounds one problem up to. `jbo/_sizes.py` has the ladders."""

import numpy as np

from jbo import _sizes
from jbo._domain import Domain, PaddedDomain, padded_like
from jbo.algorithms.parts.protocol import Algorithm


class Shapes:
    """The dimension and the budget are padded only for an algorithm that allows it."""

    def __init__(
        self, algorithm: Algorithm, domain: Domain, budget: int | None, may_pad: bool
    ) -> None:
        self.domain = domain
        self.budget = budget
        self.is_padded = may_pad and algorithm.supports._padding and not domain.gradients
        self._capacities: tuple[int, ...] = _sizes.CAPACITIES if budget is None else (budget,)
        if self.is_padded:
            self.domain = _padded(domain, budget or _sizes.MAX_TRIALS)
            has_front = algorithm.objective._pareto is not None
            combines_outputs = not (algorithm.objective._is_plain or has_front)
            rows = _sizes.training_rows(
                self.domain.dim, has_front=has_front, combines_outputs=combines_outputs
            )
            self._capacities = _sizes.padded_capacities(budget, rows)

    def capacity(self, count: int) -> int:
        return _sizes.round_up(count, self._capacities)

    def pending_room(self, most: int) -> int:
        """A padded, open-ended run always has some, so that a first worker is no stall."""
        if not most and not (self.is_padded and self.budget is None):
            return 0
        return min(_sizes.round_up(most, _sizes.PENDING_ROOMS), _sizes.PENDING_ROOMS[-1])


def _padded(domain: Domain, budget: int) -> PaddedDomain:
    dim = _sizes.round_up(domain.dim, _sizes.DIMENSIONS)
    restrictions = domain.restrictions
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
