"""Hierarchical expected improvement: Algorithm 1 of Chen, Mak and Wu."""

from typing import Any

from jax import Array

from jbo._domain import Domain
from jbo.acquisition.context import Acquisition
from jbo.acquisition.hierarchical import LogHEI, Stabilized
from jbo.acquisition.monte_carlo import qLogEI
from jbo.algorithms.bo import BO, BOState
from jbo.algorithms.parts.recipe import Recipe
from jbo.models.kriging import SPARE_POINTS, Kriging
from jbo.models.trend import basis_size


class HEI(Recipe):
    """EI under a Student-t posterior, for objectives without noise.

    Batches, pending points and constraints use draws from that posterior.

    Attributes:
        prior, order, kernel: see `jbo.models.Kriging`. With integers, categories or input
            constraints the trend is constant.
        n_init: points in the maximin Latin hypercube; by default 10d, at most half the budget.
        stabilize: keep to points whose standard deviation is at least a share of the largest.
            `True` takes min(0.1·d, 0.8).
    """

    prior: str | tuple[Any, Any] = "dsd"
    order: int | tuple[int, ...] = (0, 1, 2)
    kernel: Any = "matern52"
    stabilize: bool | float | Array = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stabilize is None:
            raise TypeError("stabilize must be True, False or a share between 0 and 1, not None.")
        if self.prior is None:
            raise ValueError("HEI needs a prior. For plain EI, use BO(model=Kriging(prior=None)).")
        if self.stabilize is not False and not self.objective.is_scalar:
            raise ValueError("stabilize needs one plain output: drop it, or drop objective.")
        self._compose(1, Domain(1))  # the parts check their own settings

    def _compose(self, budget: int, domain: Domain, has_pending: bool = False) -> BO:
        model = Kriging(order=self.order, prior=self.prior, kernel=self.kernel)
        if domain.restrictions is not None:  # indicators and equalities make a trend collinear
            model = model.replace(order=0)
        dim = domain.dim
        lowest = model._orders_for(0, dim)[0]
        needed = basis_size(lowest, dim) + SPARE_POINTS if lowest else 1
        if self.n_init is not None and self.n_init < needed:
            raise ValueError(f"order={lowest} needs n_init of at least {needed}, or a lower order.")
        n_init = min(budget, self.n_init or max(2, needed, min(10 * dim, budget // 2)))
        acquisition: Acquisition = qLogEI()
        if self.objective.is_scalar and self.batch_size == 1 and not has_pending:
            acquisition = LogHEI()
        if self.stabilize is not False:
            gamma = None if self.stabilize is True else self.stabilize
            acquisition = Stabilized(acquisition=acquisition, gamma=gamma)
        return BO(
            model=model.replace(order=model._orders_for(n_init, dim), n_init=n_init),
            acquisition=acquisition,
            objective=self.objective,
            batch_size=self.batch_size,
            n_init=n_init,
            design="latin_hypercube",
        )

    def diagnostics(self, state: BOState) -> dict[str, Array]:
        return super().diagnostics(state) | {"order": state.fit.order}
