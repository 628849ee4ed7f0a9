"""A soft trust region: a prior on where improvement lies, added to a logarithmic score."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo._domain import Domain, continuous
from jbo.acquisition.batches import DefaultingWrapper
from jbo.acquisition.context import Context
from jbo.acquisition.hypervolume import leaders
from jbo.acquisition.scores import Score
from jbo.acquisition.smoothing import largest
from jbo.models.data import column_spreads
from jbo.models.protocols import CanNarrow, HasLengthscale, HasNoise, provides

_TAIL = 3  # heavy enough that a far point wins once the incumbent's basin is exhausted
_REFINING_SPREAD = 0.05


def _centres(context: Context) -> tuple[Array, Any]:
    """Points, and which of them are the best."""
    data = context.data
    if (pareto := context.objective._pareto) is None:
        row = context.objective.best_row(context.outcomes(), context.rivals())
        return data.x[row][None], np.ones(1, bool)
    return data.x, leaders(context, pareto)


def _relative_noise(context: Context) -> Array | float:
    """Of the first output, as a share of its spread."""
    if not provides(context.posterior, HasNoise):
        return 0.0
    spread = column_spreads(context.data.y, context.data.mask)[0]
    return jnp.minimum(jnp.ravel(context.posterior.noise)[0] / spread, 1)


class NearIncumbent(DefaultingWrapper):
    """Wraps an acquisition, so that it prefers points near the best one, as a soft trust region.

    It adds to the score the logarithm of a Student-t density that is centred on the best point. The
    density narrows as the budget is spent. The posterior must have a `lengthscale`.

    Integer and categorical parameters do not count towards the distance, because even their
    smallest step would be penalised heavily. Nor does a conditional parameter that is inactive at
    either point. With `Pareto`, the density is centred on the nearest point of the front, and
    `refinements` has no effect. With a `Fidelity`, the best point is the one that the model rates
    best at the top fidelity, whatever the level at which it was evaluated.

    Attributes:
        acquisition: the acquisition to wrap, by default `BO`'s. Its score must be a logarithm.
        first_radius, last_radius: the width of the density at the start and at the end of the run,
            in the unit cube, for a coordinate of typical lengthscale. The width changes
            geometrically over the budget, or over 10d + 30 evaluations if no budget is known.
        noise_radius: widens the density under noise, where points that are too close together
            differ only by that noise. The radius grows by this number times the ratio of the fitted
            noise to the values' standard deviation.
        global_share: the fraction of the points that are chosen without any preference for near
            ones.
        refinements: the number of evaluations at the end of the budget that mostly exploit, since
            it is then too late to profit from exploration. For them, the objective's posterior
            standard deviation is divided by 20.
    """

    first_radius: float | Array = 0.15
    last_radius: float | Array = 0.03
    refinements: int = 2
    noise_radius: float | Array = 0.0
    global_share: float | Array = 0.0

    def __post_init__(self) -> None:
        _checks.real("first_radius", self.first_radius, low=1e-9)
        _checks.real("last_radius", self.last_radius, low=1e-9)
        _checks.real("noise_radius", self.noise_radius)
        _checks.real("global_share", self.global_share, high=1)
        _checks.counts(self, "refinements", minimum=0)
        super().__post_init__()

    def __call__(self, context: Context) -> Score:
        score = Score.of(self._inner(self._refining(context)))
        if score.complete is not None or not provides(context.posterior, HasLengthscale):
            raise TypeError("NearIncumbent needs a posterior with a lengthscale, and takes no qKG.")
        domain = context.domain or Domain(context.data.dim)
        centres, is_centre = _centres(context._at_top_fidelity())
        counted = continuous(domain)
        count = jnp.maximum(counted.sum(), 1)
        logs = jnp.where(counted, jnp.log(context.posterior.lengthscale), 0)
        relative_steepness = jnp.where(counted, jnp.exp(logs.sum() / count - logs), 0)
        weights = relative_steepness / self._radius(context)
        weights = jnp.where(context._is_turn(self.global_share), 0, weights)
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

    def _radius(self, context: Context) -> Array:
        shrinkage = (self.last_radius / self.first_radius) ** context._share_spent()
        radius = self.first_radius * shrinkage
        return radius + self.noise_radius * _relative_noise(context)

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
