"""The default algorithm."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jbo._domain import Batch, Domain
from jbo.acquisition.context import Acquisition, Context
from jbo.acquisition.locality import NearIncumbent
from jbo.algorithms.bo import BO, BOState
from jbo.algorithms.recipe import Recipe
from jbo.models.data import Dataset
from jbo.models.posterior import GaussianPosterior
from jbo.models.warping import WarpedGP

_FIRST_RADIUS, _LAST_RADIUS = 0.15, 0.03
_HORIZON = 30, 10  # where no budget is known: so many evaluations, and so many more a dimension
_REFINEMENTS, _REFINING_SPREAD = 2, 0.05


class _Focused(BO):
    """`BO` on warped values, from the centre, with a search that closes in on the incumbent."""

    model: Any = WarpedGP()

    def _design_size(self, budget: int, domain: Domain) -> int:
        size = super()._design_size(budget, domain)
        return size if self.n_init else min(size, domain.dim + 2)

    def _design(self, key: Array, domain: Domain, budget: int) -> Array:
        points = super()._design(key, domain, budget)
        centre = jnp.where(_continuous(domain), 0.5, points[0])[None]
        return points.at[:1].set(jnp.where(domain.contains(centre)[0], centre, points[:1]))

    def _context(
        self, key: Array, state: BOState, data: Dataset, fit: Any, pending: Batch | None
    ) -> Context:
        context = super()._context(key, state, data, fit, pending)
        context = context.replace(data=self.model.warped(data, fit))
        if state.domain.open_ended:
            return context
        # What the last evaluations might teach can no longer be used, so they trust the mean.
        is_last = len(state.design) - state.data.count <= _REFINEMENTS
        spread = jnp.where(is_last, _REFINING_SPREAD, 1).astype(state.domain.dtype)
        return context.replace(posterior=_narrowed(context.posterior, spread))

    def _default_acquisition(self, context: Context, state: BOState) -> Acquisition:
        domain = state.domain
        horizon = _HORIZON[0] + _HORIZON[1] * domain.dim if domain.open_ended else len(state.design)
        progress = jnp.minimum(state.data.count.astype(domain.dtype) / horizon, 1)
        return NearIncumbent(
            acquisition=super()._default_acquisition(context, state),
            radius=_FIRST_RADIUS * (_LAST_RADIUS / _FIRST_RADIUS) ** progress,
            continuous=_continuous(domain),
        )


def _narrowed(posterior: GaussianPosterior, factor: Array) -> GaussianPosterior:
    """The same mean, with the standard deviation times `factor`."""
    return posterior.replace(
        amplitude=posterior.amplitude * factor,
        noise=posterior.noise * factor,
        white_residual=posterior.white_residual / factor,
    )


def _continuous(domain: Domain) -> Array:
    if domain.restrictions is None:
        return jnp.ones(domain.dim, bool)
    return domain.restrictions.levels == 0


class Auto(Recipe):
    """The best general method that jbo has.

    For one value without noise, it is `BO` with a fitted warp of the values, a smaller design that
    starts at the centre, a preference for points near the best one that grows as the budget is
    spent, and two last evaluations that refine it. Otherwise it is `BO()`. This may change between
    releases, so name an algorithm for results that must repeat.
    """

    def _compose(self, budget: int, domain: Domain, has_pending: bool = False) -> BO:
        is_simple = self.objective.is_scalar and not domain.noisy
        composed = _Focused if is_simple else BO
        return composed(objective=self.objective, batch_size=self.batch_size, n_init=self.n_init)
