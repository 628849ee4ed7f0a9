"""Leaving a basin whose bottom has been found, as filled-function methods do (Ge 1990).

The acquisition is shown a world in which such basins are filled in. It then closes in on the best
point that is left, or explores. Nothing is remembered: the spent basins are found anew from the
data in every round, so one that improves again is no longer spent.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo._domain import Domain, true_dim
from jbo.acquisition.analytic import Thompson, require
from jbo.acquisition.batches import DefaultingWrapper
from jbo.acquisition.context import Context
from jbo.acquisition.lookahead import qKG
from jbo.acquisition.protocol import Wrapper
from jbo.acquisition.rollout import Rollout
from jbo.acquisition.scores import Score
from jbo.models.belief import WrappedPosterior
from jbo.models.data import history_index
from jbo.models.folded import Targets, targets_of
from jbo.models.kernels import squared_distances
from jbo.models.protocols import HasLengthscale, HasMarginals

_MOST_BASINS = 16
_LEAST_PATIENCE = 2  # evaluations, before those for each dimension
_RELEVANT = 4  # a dimension counts in full up to so many times the shortest lengthscale
_ENDLESS_BUDGET = 1e6


class _Basins(Config):
    """The first `count` of the `centres` are filled up to `level`."""

    centres: Array
    count: Array
    inverse_radii: Array  # [d]
    level: Array

    def squares(self, x: Array, centres: Array) -> Array:
        """Squared distances, which are 1 at a basin's rim."""
        scale = self.inverse_radii[None]
        return jnp.maximum(squared_distances(x * scale, centres * scale), 0)

    def contain(self, x: Array, centre: Array) -> Array:
        return self.squares(x, centre[None])[:, 0] < 1

    def filled(self, x: Array, values: Array) -> Array:
        """Of the values [q] or [q, outputs] at the points. Constraints stay as they are."""
        is_used = jnp.arange(_MOST_BASINS) < self.count
        covers = 1 / (1 + self.squares(x, self.centres) ** 3)  # flat inside, and smooth at the rim
        cover = jnp.where(is_used[None], covers, 0).max(axis=1)
        objective = values if values.ndim == 1 else values[:, 0]
        raised = objective + cover * jnp.maximum(self.level - objective, 0)
        return raised if values.ndim == 1 else values.at[:, 0].set(raised)


class _FilledPosterior(WrappedPosterior):
    """Its mean is filled in, and its uncertainty is that of `base`."""

    basins: _Basins

    @property
    def targets(self) -> Targets:
        return targets_of(self.base)

    def mean(self, x: Array) -> Array:
        return self.basins.filled(x, self.base.mean(x))

    def mean_and_std(self, x: Array) -> tuple[Array, Array]:
        mean, std = self.base.mean_and_std(x)
        return self.basins.filled(x, mean), std

    def sample(self, x: Array, base_samples: Array) -> Array:
        return self.base.sample(x, base_samples) + self._rise(x)[None]

    def narrowed(self, factor: Array) -> "_FilledPosterior":
        return self.replace(base=self.base.narrowed(factor))

    def condition(self, x: Array, y: Array) -> "_FilledPosterior":
        return self.replace(base=self.base.condition(x, y - self._rise(x)))

    def _rise(self, x: Array) -> Array:
        mean = self.base.mean(x)
        return self.basins.filled(x, mean) - mean


class FillBasins(DefaultingWrapper):
    """Wraps an acquisition, and sends some of the points away from exhausted local minima.

    A basin is the neighbourhood of a good point. It counts as exhausted once several evaluations in
    it have brought little improvement. For a fraction of the points, the wrapped acquisition then
    sees a posterior mean that is raised in such basins, and so searches elsewhere. The other
    points, and all those near the end of the budget, can still refine the best point.

    It needs one objective, which may have outcome constraints, and a posterior with a
    `lengthscale`. It does not support a `Fidelity`, and cannot wrap `Thompson`, `qKG` or `Rollout`.

    Attributes:
        acquisition: the acquisition to wrap, by default `BO`'s. While a basin is filled, it is
            given a practically unlimited budget, so that `NearIncumbent` returns to its
            `first_radius`.
        share: the fraction of the points for which exhausted basins are filled.
        closing: the final fraction of the budget, during which no basin is filled.
        least_gain: an improvement counts as little if it is less than this fraction of the basin's
            depth.
        patience: how many evaluations with little improvement exhaust a basin, per dimension that
            affects the objective. Two more are added to the total.
        radius: the radius of a basin, in lengthscales.
        largest_radius: an upper limit on that radius, as a fraction of the range of the parameter
            with the shortest lengthscale.
    """

    share: float | Array = 0.5
    closing: float | Array = 0.2
    least_gain: float | Array = 0.05
    patience: float | Array = 1.0
    radius: float | Array = 0.7
    largest_radius: float | Array = 0.25

    def __post_init__(self) -> None:
        for name in ("share", "closing", "least_gain"):
            _checks.real(name, getattr(self, name), high=1)
        _checks.real("patience", self.patience)
        for name in ("radius", "largest_radius"):
            _checks.real(name, getattr(self, name), low=1e-9)
        super().__post_init__()
        innermost = self._inner
        while isinstance(innermost, Wrapper):
            innermost = innermost._inner
        if isinstance(innermost, Thompson | qKG | Rollout):
            raise TypeError(
                f"FillBasins cannot wrap {type(innermost).__name__}, which needs more of a "
                "posterior than its means and samples. Use LogEI() or qLogNEI()."
            )

    def __call__(self, context: Context) -> Score:
        data = context.data
        domain = context.domain or Domain(data.dim)
        if not context.objective._is_plain or domain.fidelities is not None:
            raise ValueError(
                "FillBasins takes one objective and no Fidelity. Use the acquisition inside it."
            )
        require(self, context.posterior, HasMarginals)
        require(self, context.posterior, HasLengthscale)
        spent, budget = context._progress()
        budget = jnp.inf if budget is None else budget
        is_open = spent < (1 - self.closing) * budget
        basins = self._spent_basins(context, domain, is_open & context._is_turn(self.share))
        filled = context.replace(
            posterior=_FilledPosterior(base=context.posterior, basins=basins),
            data=data._replace(y=basins.filled(data.x, data.y)),
            budget=jnp.where(basins.count > 0, _ENDLESS_BUDGET, budget).astype(data.x.dtype),
        )
        return Score.of(self._inner(filled))

    def _spent_basins(self, context: Context, domain: Domain, may_leave: Array) -> _Basins:
        """Fill the best point's basin if it is spent, then that of the best one left, and so on."""
        data = context.data
        exists = jnp.arange(data.dim) < true_dim(domain)
        lengthscale = jnp.where(exists, context.posterior.lengthscale, jnp.inf)
        shortest = lengthscale.min()
        relevant_dims = jnp.sum(jnp.minimum(1, _RELEVANT * shortest / lengthscale))
        patience = _LEAST_PATIENCE + self.patience * relevant_dims

        outcomes = context.outcomes()
        values = context.objective.value(outcomes)
        is_rival = context.rivals() & (context.objective.violation(outcomes) == 0)
        none = _Basins(
            centres=jnp.zeros((_MOST_BASINS, data.dim), data.x.dtype),
            count=jnp.int32(0),
            inverse_radii=jnp.maximum(1 / self.radius, shortest / self.largest_radius)
            / lengthscale,
            level=jnp.zeros((), data.x.dtype),
        )
        best = data.x[jnp.argmin(jnp.where(is_rival, values, jnp.inf))]
        is_outside = data.mask & ~none.contain(data.x, best)
        is_ordinary = jnp.where(is_outside.any(), is_outside, data.mask)
        level = jnp.sum(jnp.where(is_ordinary, values, 0)) / jnp.maximum(is_ordinary.sum(), 1)

        def fill_next(carry: tuple[_Basins, Array]) -> tuple[_Basins, Array]:
            basins = carry[0]
            raised = jnp.where(is_rival, basins.filled(data.x, values), jnp.inf)
            row = jnp.argmin(raised)
            is_spent = is_rival.any() & (self._wait(context, basins, raised, row) >= patience)
            centres = basins.centres.at[basins.count].set(data.x[row])
            basins = basins.replace(centres=centres, count=basins.count + is_spent)
            return basins, is_spent & (basins.count < _MOST_BASINS)

        start = jax.lax.stop_gradient(none.replace(level=level)), may_leave
        values = jax.lax.stop_gradient(values)
        return jax.lax.while_loop(lambda carry: carry[1], fill_next, start)[0]

    def _wait(self, context: Context, basins: _Basins, values: Array, row: Array) -> Array:
        """How many points have gone to the basin of `row` since its last real gain."""
        data = context.data
        places = history_index(data)
        is_inside = data.filled & basins.contain(data.x, data.x[row])
        depth = basins.level - values[row]
        is_as_good = is_inside & (values <= values[row] + self.least_gain * depth)
        reached_at = jnp.min(jnp.where(is_as_good, places, data.count))
        wait = jnp.sum(is_inside & (places > reached_at))
        if (pending := context.pending) is None:
            return wait
        return wait + jnp.sum(pending.active & basins.contain(pending.x, data.x[row]))
