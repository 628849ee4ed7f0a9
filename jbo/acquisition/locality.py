"""A soft trust region: a prior on where improvement lies, added to a logarithmic score."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo._domain import Domain, continuous, true_dim
from jbo.acquisition.batches import log_improvement
from jbo.acquisition.context import Acquisition, Context, OneShot, Score, adapted
from jbo.acquisition.hypervolume import leaders
from jbo.acquisition.smoothing import largest
from jbo.models.derivatives import SlopedPosterior
from jbo.models.posterior import GaussianPosterior
from jbo.models.related import TrendedPosterior
from jbo.models.stacked import Independent

_TAIL = 3  # heavy enough that a far point wins once the incumbent's basin is exhausted
_HORIZON = 30, 10  # where no budget is known: so many evaluations, and so many more a dimension
_PATIENCE = 10, 5  # likewise: evaluations without a new best point, before the radius grows
_MOST_STALL = 10
_REFINING_SPREAD = 0.05


def _centres(context: Context) -> tuple[Array, Array, Array]:
    """Points, which of them are the best, and the row at which the latest of those was found."""
    data, objective = context.data, context.objective
    if (pareto := objective._pareto) is None:
        row = objective.best_row(context.outcomes(), context.rivals())
        return data.x[row][None], np.ones(1, bool), row  # type: ignore[return-value]
    is_centre = leaders(context, pareto)
    return data.x, is_centre, jnp.max(jnp.arange(data.capacity) * is_centre)


class NearIncumbent(Config):
    """Closes in on the best point, by adding the logarithm of a Student's t density around it.

    Integers and categories are exempt: a step in them is too long to be penalised. So is a
    conditional parameter that either point lacks. Under `Pareto` the density is around the nearest
    point of the front, and there are no refinements.

    Attributes:
        acquisition: one whose score is a logarithm; by default `BO`'s.
        first_radius, last_radius: of that density, for a coordinate of typical lengthscale. It
            shrinks over the budget, or over 10d + 30 evaluations where none is known. After
            5d + 10 without a new best point, it grows as the square of that wait.
        refinements: what so many last evaluations of a budget might teach can no longer be used,
            so for them the posterior's standard deviation counts for a twentieth.
    """

    acquisition: Acquisition | None = None
    first_radius: float | Array = 0.15
    last_radius: float | Array = 0.03
    refinements: int = 2

    def __post_init__(self) -> None:
        _checks.real("first_radius", self.first_radius, low=1e-9)
        _checks.real("last_radius", self.last_radius, low=1e-9)
        _checks.counts(self, "refinements", minimum=0)
        if self.acquisition is not None:
            _checks.has_methods("acquisition", self.acquisition, ("__call__",), "LogEI()")

    def __call__(self, context: Context) -> Score:
        data, (spent, budget) = context.data, context._progress()
        score = (self.acquisition or log_improvement)(self._refining(context, spent, budget))
        if isinstance(score, OneShot) or not hasattr(context.posterior, "lengthscale"):
            raise TypeError("NearIncumbent needs a posterior with a lengthscale, and takes no qKG.")
        domain = context.domain or Domain(data.dim)
        usual = _HORIZON[0] + _HORIZON[1] * true_dim(domain)
        horizon = usual if budget is None else jnp.where(jnp.isinf(budget), usual, budget)
        progress = jnp.minimum(spent.astype(data.x.dtype) / horizon, 1)
        radius = self.first_radius * (self.last_radius / self.first_radius) ** progress
        centres, is_centre, row = _centres(context)
        stall = (data.count - row).astype(data.x.dtype) / (
            _PATIENCE[0] + _PATIENCE[1] * true_dim(domain)
        )
        if domain.fidelities is not None:
            stall *= spent / jnp.maximum(data.count, 1)
        radius *= jnp.clip(stall, 1, _MOST_STALL) ** 2
        counted = continuous(domain)
        count = jnp.maximum(counted.sum(), 1)
        logs = jnp.where(counted, jnp.log(context.posterior.lengthscale), 0)
        weights = jnp.where(counted, jnp.exp(logs.sum() / count - logs), 0) / radius

        restrictions = domain.restrictions

        def penalty(x: Array) -> Array:
            offsets = (x[:, None] - centres[None]) * weights[None, None]
            if restrictions is not None and restrictions.clauses is not None:
                here, there = (jax.vmap(restrictions.active)(one) for one in (x, centres))
                offsets *= here[:, None] & there[None]
            closeness = jnp.where(is_centre[None], -jnp.sum(offsets**2, axis=2) / count, -jnp.inf)
            squares = -(closeness[:, 0] if len(centres) == 1 else largest(closeness, 1))
            return _TAIL * jnp.sum(jnp.log1p(squares / (2 * _TAIL)))

        return adapted(score, lambda plain: lambda x: plain(x) - penalty(x))

    def _refining(self, context: Context, spent: Array, budget: Any) -> Context:
        posterior = context.posterior
        if budget is None or not self.refinements or context.objective._pareto:
            return context
        is_stacked = isinstance(posterior, Independent) and context.objective._is_plain
        exact = posterior.members if is_stacked else posterior
        if type(exact) not in (GaussianPosterior, SlopedPosterior, TrendedPosterior):
            raise TypeError("NearIncumbent refines only a GP of one output. Pass refinements=0.")
        # Constraints keep their doubt, or every other point would fall just outside them.
        is_last = (budget - spent <= self.refinements) & (jnp.arange(exact.noise.size) == 0)
        factor = jnp.where(is_last, _REFINING_SPREAD, 1).astype(exact.noise.dtype)
        factor = factor.reshape(exact.noise.shape)
        narrowed = exact.replace(
            amplitude=exact.amplitude * factor,
            noise=exact.noise * factor,
            white_residual=exact.white_residual / factor[..., None],
        )
        return context.replace(posterior=Independent(members=narrowed) if is_stacked else narrowed)
