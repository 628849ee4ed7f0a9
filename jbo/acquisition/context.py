"""What an acquisition is given."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo._domain import Batch, Domain, true_dim
from jbo.acquisition.objectives import Objective
from jbo.acquisition.scores import ScoreFunction, hold
from jbo.models.data import Dataset, location_and_scale
from jbo.models.protocols import HasMean, provides
from jbo.numerics.fidelities import Fidelities

_DRAWS_FOR_A_MEAN = 64
_HORIZON = 30, 10  # where no budget is known: so many evaluations, and so many more a dimension


class Context(Config):
    """Everything that an acquisition function is given when new points are chosen.

    An acquisition is any function that takes a context and returns a score function. The score
    function takes points [size, d] and returns one number, which the search maximises. Do any work
    that does not depend on those points once, before you return the score function.

    Attributes:
        posterior: the model's posterior, with methods such as `mean_and_std` and `sample`.
        data: the observations to which the model was fitted, on the scale of the posterior.
        objective: turns an evaluation's numbers into one value, and says what is feasible.
        key: the JAX random key for anything that the acquisition draws. The score function itself
            must be deterministic.
        domain: the space that is searched. `propose` sets it.
        budget: the total number of evaluations in the run, or None if that is not known.
        pending: the points that are still being evaluated, or None.
        size: the number of points that the score function takes at once.
        noisy: whether the observations are noisy. If so, the incumbent is taken from the posterior
            means and not from the observed values.
        eligible: a boolean mask of the rows of `data` that may be the incumbent. By default all
            may.
        best: if given, the value that `incumbent()` returns.
        scale: if given, the value that `spread()` returns.
        state: the acquisition's own state, if it keeps one through the methods `init_state` and
            `update_state`.
    """

    posterior: Any
    data: Dataset
    key: Array
    objective: Objective = Objective()
    domain: Domain | None = None
    budget: int | Array | None = None
    pending: Batch | None = None
    size: int = 1
    noisy: bool = False
    eligible: Array | None = None
    best: float | Array | None = None
    scale: float | Array | None = None
    state: Any = None
    # The rows of `data` with their values as told, before any warp, if those are exact.
    _exact: Dataset | None = dataclasses.field(default=None, repr=False)

    def rivals(self) -> Array:
        """Return a mask of the rows that may be the incumbent: the successful, eligible ones."""
        return self.data.mask if self.eligible is None else self.data.mask & self.eligible

    def _progress(self) -> tuple[Any, Any]:
        """What is spent or pending, and the whole budget or None, in evaluations.

        With a fidelity those are evaluations at the top, and an unknown budget is infinite.
        """
        if self.domain is None or self.domain.fidelities is None:
            return self._calls(), self.budget
        spent = sum(self._fidelities().spent())
        by_calls = jnp.inf if self.budget is None else spent + self.budget - self._calls()
        return spent, jnp.minimum(self.domain.fidelities.affordable(), by_calls)

    def _share_spent(self) -> Array:
        """Of the budget or, where none is known, of a usual one. It is at most 1."""
        spent, budget = self._progress()
        usual = _HORIZON[0] + _HORIZON[1] * true_dim(self.domain or Domain(self.data.dim))
        horizon = usual if budget is None else jnp.where(jnp.isinf(budget), usual, budget)
        return jnp.minimum(spent.astype(self.data.x.dtype) / horizon, 1)

    def _calls(self) -> Array:
        """How many evaluations are made or pending."""
        return self.data.count + (0 if self.pending is None else self.pending.active.sum())

    def _is_turn(self, share: float | Array) -> Array:
        """It holds for that share of the points, which are evenly spread over the run."""
        calls = self._calls()
        return jnp.floor(calls * share) > jnp.floor((calls - 1) * share)

    def _fidelities(self) -> Fidelities:
        """The domain's, with the pending points counted as spent."""
        assert self.domain is not None and self.domain.fidelities is not None
        fidelities = self.domain.fidelities
        return fidelities if self.pending is None else fidelities.after(*self.pending)

    def _moved_to(self, held: Array) -> "Context":
        """With the observed points moved to the `held` coordinates, at the model's means there."""
        data = self.data._replace(x=hold(self.data.x, held))
        has_moved = data.mask & jnp.any(data.x != self.data.x, axis=1)
        means = self.replace(data=data, noisy=True).outcomes()
        y = jnp.where(has_moved if means.ndim == 1 else has_moved[:, None], means, data.y)
        return self.replace(data=data._replace(y=y))

    def _at_top_fidelity(self) -> "Context":
        """What the evaluations at every fidelity say of the top. Without a fidelity, itself."""
        if self.domain is None or (fidelities := self.domain.fidelities) is None:
            return self
        moved = self._moved_to(fidelities.held_at_top(self.data.dim))
        return moved.replace(eligible=self.domain.contains(moved.data.x))

    def outcomes(self) -> Array:
        """Return each row's observed outputs or, under noise, the posterior mean at its point."""
        if not self.noisy:
            return self.data.y
        if provides(self.posterior, HasMean):
            return self.posterior.mean(self.data.x)
        shape = (_DRAWS_FOR_A_MEAN, *self.data.y.shape)
        normals = jax.random.normal(self.key, shape, self.data.y.dtype)
        return self.posterior.sample(self.data.x, normals).mean(axis=0)

    def incumbent(self) -> Array:
        """Return the value to improve on, the lowest among the feasible outcomes of `rivals()`.

        If no such row is feasible, it returns `ceiling()`, so that finding a feasible point counts
        as an improvement. The attribute `best` overrides both.
        """
        if self.best is not None:
            return jnp.asarray(self.best, self.data.x.dtype)
        outcomes = self.outcomes()
        values = self.objective.value(outcomes)
        feasible = self.rivals() & jnp.isfinite(values) & (self.objective.violation(outcomes) == 0)
        return jnp.min(jnp.where(feasible, values, self.ceiling()))

    def ceiling(self) -> Array:
        """Return a pessimistic value: the highest observed one plus three times `spread()`."""
        values = self.objective.value(self.data.y)
        mask = self.data.mask & jnp.isfinite(values)
        return (
            jnp.where(mask.any(), jnp.max(jnp.where(mask, values, -jnp.inf)), 0) + 3 * self.spread()
        )

    def spread(self) -> Array:
        """Return the standard deviation of the observed objective values, or `scale` if given.

        Acquisitions set their smoothing temperatures relative to it. It is 1 if all the values are
        equal.
        """
        if self.scale is not None:
            return jnp.asarray(self.scale, self.data.x.dtype)
        values = self.objective.value(self.data.y)
        return location_and_scale(values, self.data.mask & jnp.isfinite(values))[1]

    def value(self, draws: Array) -> Array:
        """Return the objective's value for each posterior draw.

        Where the objective's `function` is not finite, the value is `ceiling()`.
        """
        values = self.objective.value(draws)
        if self.objective._is_affine:
            return values
        is_defined = jnp.isfinite(values)
        where = is_defined if self.objective.size == 1 else is_defined[..., None]
        values = self.objective.value(jnp.where(where, draws, jax.lax.stop_gradient(draws)))
        return jnp.where(is_defined, values, self.ceiling())


Acquisition = Callable[[Context], ScoreFunction]
