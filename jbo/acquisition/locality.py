"""A soft trust region: a prior on where improvement lies, added to a logarithmic score."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo._domain import Domain, continuous, true_dim
from jbo.acquisition.batches import DefaultAcquisition
from jbo.acquisition.context import Acquisition, Context
from jbo.acquisition.hypervolume import leaders
from jbo.acquisition.protocol import Wrapper
from jbo.acquisition.scores import Score
from jbo.acquisition.smoothing import largest
from jbo.models.data import history_index
from jbo.models.protocols import CanNarrow, HasLengthscale, provides

_TAIL = 3  # heavy enough that a far point wins once the incumbent's basin is exhausted
_HORIZON = 30, 10  # where no budget is known: so many evaluations, and so many more a dimension
_PATIENCE = 10, 5  # likewise: evaluations without a new best point, before the radius grows
_MOST_STALL = 10
_REFINING_SPREAD = 0.05


def _centres(context: Context) -> tuple[Array, Any, Array]:
    """Points, which of them are the best, and the place in the history of the latest of those."""
    data = context.data
    places = history_index(data)
    if (pareto := context.objective._pareto) is None:
        row = context.objective.best_row(context.outcomes(), context.rivals())
        return data.x[row][None], np.ones(1, bool), places[row]
    is_centre = leaders(context, pareto)
    return data.x, is_centre, jnp.max(places * is_centre)


class NearIncumbent(Wrapper):
    """Closes in on the best point, by adding the logarithm of a Student's t density around it.

    Integers and categories are exempt: a step in them is too long to be penalised. So is a
    conditional parameter that either point lacks. Under `Pareto` the density is around the nearest
    point of the front, and there are no refinements. With a `Fidelity`, the best point is the one
    that the model rates best at the top, whatever the level at which it was evaluated.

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

    @property
    def _inner(self) -> Acquisition:
        return self.acquisition or DefaultAcquisition()

    def __call__(self, context: Context) -> Score:
        score = Score.of(self._inner(self._refining(context)))
        if score.complete is not None or not provides(context.posterior, HasLengthscale):
            raise TypeError("NearIncumbent needs a posterior with a lengthscale, and takes no qKG.")
        domain = context.domain or Domain(context.data.dim)
        centres, is_centre, found_at = _centres(context._at_top_fidelity())
        counted = continuous(domain)
        count = jnp.maximum(counted.sum(), 1)
        logs = jnp.where(counted, jnp.log(context.posterior.lengthscale), 0)
        relative_steepness = jnp.where(counted, jnp.exp(logs.sum() / count - logs), 0)
        weights = relative_steepness / self._radius(context, domain, found_at)
        restrictions = domain.restrictions

        def penalty(x: Array) -> Array:
            offsets = (x[:, None] - centres[None]) * weights[None, None]
            if restrictions is not None and restrictions.clauses is not None:
                here, there = (jax.vmap(restrictions.active)(one) for one in (x, centres))
                offsets *= here[:, None] & there[None]
            closeness = jnp.where(is_centre[None], -jnp.sum(offsets**2, axis=2) / count, -jnp.inf)
            squares = -(closeness[:, 0] if len(centres) == 1 else largest(closeness, 1))
            return _TAIL * jnp.sum(jnp.log1p(squares / (2 * _TAIL)))

        return score.map(lambda plain: lambda x: plain(x) - penalty(x))

    def _radius(self, context: Context, domain: Domain, found_at: Array) -> Array:
        """It shrinks as the budget is spent, and grows with the wait since `found_at`."""
        data = context.data
        spent, budget = context._progress()
        usual = _HORIZON[0] + _HORIZON[1] * true_dim(domain)
        horizon = usual if budget is None else jnp.where(jnp.isinf(budget), usual, budget)
        progress = jnp.minimum(spent.astype(data.x.dtype) / horizon, 1)
        radius = self.first_radius * (self.last_radius / self.first_radius) ** progress
        patience = _PATIENCE[0] + _PATIENCE[1] * true_dim(domain)
        stall = (data.count - found_at).astype(data.x.dtype) / patience
        if domain.fidelities is not None:  # cheap looks count by their cost
            stall *= spent / jnp.maximum(data.count, 1)
        return radius * jnp.clip(stall, 1, _MOST_STALL) ** 2

    def _refining(self, context: Context) -> Context:
        """In the last evaluations of a budget, the context with a narrower posterior."""
        spent, budget = context._progress()
        objective = context.objective
        if budget is None or not self.refinements or objective._pareto:
            return context
        is_combined = objective.size > 1 and not objective._is_plain
        if is_combined or not provides(context.posterior, CanNarrow):
            raise TypeError("NearIncumbent refines only a GP of one output. Pass refinements=0.")
        # Constraints keep their doubt, or every other point would fall just outside them.
        is_narrowed = (budget - spent <= self.refinements) & (jnp.arange(objective.size) == 0)
        factor = jnp.where(is_narrowed, _REFINING_SPREAD, 1).astype(context.data.x.dtype)
        factor = factor[0] if objective.size == 1 else factor
        return context.replace(posterior=context.posterior.narrowed(factor))
