"""What an acquisition is given, and what it returns."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo._domain import Batch, Domain
from jbo.acquisition.objectives import Objective
from jbo.models.data import Dataset, location_and_scale

Score = Callable[[Array], Array]  # points [q, d] to one number; higher is better

_DRAWS_FOR_A_MEAN = 64


class Context(Config):
    """All that is known when new points are chosen.

    An acquisition is any function from a context to a score. Work that does not depend on the
    new points is done once, before the score is returned.

    Attributes:
        posterior: the model's belief, with methods such as `mean_and_std` and `sample`.
        data: the observations that the model was shown.
        objective: turns an evaluation's numbers into one value, and says what is feasible.
        key: the source of whatever the acquisition draws. The score itself is deterministic.
        domain: where the points may lie. `propose` sets it.
        budget: the evaluations that the whole run has, if that is known.
        pending: points whose values are still to come.
        size: how many points the score takes at once.
        noisy: whether observed values are too unreliable to serve as the incumbent.
        eligible: the rows of the data that can be the incumbent; by default all.
        best, scale: override `incumbent()` and `spread()`.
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

    def rivals(self) -> Array:
        """Which rows a new point has to improve on."""
        return self.data.mask if self.eligible is None else self.data.mask & self.eligible

    def _progress(self) -> tuple[Any, Any]:
        """What is spent or pending, and the whole budget or None, in evaluations.

        With a fidelity those are evaluations at the top, and an unknown budget is infinite.
        """
        pending, fidelities = self.pending, self.domain.fidelities if self.domain else None
        calls = self.data.count + (0 if pending is None else pending.active.sum())
        if fidelities is None:
            return calls, self.budget
        spent = sum((fidelities if pending is None else fidelities.after(*pending)).spent())
        by_calls = jnp.inf if self.budget is None else spent + self.budget - calls
        return spent, jnp.minimum(fidelities.affordable(), by_calls)

    def outcomes(self) -> Array:
        """What each row of the data is believed to be worth: its value, or if noisy its mean."""
        if not self.noisy:
            return self.data.y
        if hasattr(self.posterior, "mean"):
            return self.posterior.mean(self.data.x)
        shape = (_DRAWS_FOR_A_MEAN, *self.data.y.shape)
        normals = jax.random.normal(self.key, shape, self.data.y.dtype)
        return self.posterior.sample(self.data.x, normals).mean(axis=0)

    def incumbent(self) -> Array:
        """The value to improve on. With no feasible point, one that any would improve on."""
        if self.best is not None:
            return jnp.asarray(self.best, self.data.x.dtype)
        outcomes = self.outcomes()
        values = self.objective.value(outcomes)
        feasible = self.rivals() & jnp.isfinite(values) & (self.objective.violation(outcomes) == 0)
        return jnp.min(jnp.where(feasible, values, self.ceiling()))

    def ceiling(self) -> Array:
        """A value far above every observed one."""
        values = self.objective.value(self.data.y)
        mask = self.data.mask & jnp.isfinite(values)
        return (
            jnp.where(mask.any(), jnp.max(jnp.where(mask, values, -jnp.inf)), 0) + 3 * self.spread()
        )

    def spread(self) -> Array:
        """The standard deviation of the observed values, the unit of every smoothing."""
        if self.scale is not None:
            return jnp.asarray(self.scale, self.data.x.dtype)
        values = self.objective.value(self.data.y)
        return location_and_scale(values, self.data.mask & jnp.isfinite(values))[1]

    def value(self, draws: Array) -> Array:
        """The objective's value of each draw; a bad one where its function is undefined."""
        values = self.objective.value(draws)
        if self.objective._is_affine:
            return values
        is_defined = jnp.isfinite(values)
        where = is_defined if self.objective.size == 1 else is_defined[..., None]
        values = self.objective.value(jnp.where(where, draws, jax.lax.stop_gradient(draws)))
        return jnp.where(is_defined, values, self.ceiling())


@dataclasses.dataclass(frozen=True)
class OneShot:
    """A score of the batch followed by extra points, which the search optimises along with it."""

    score: Score
    complete: Callable[[Array], tuple[Array, Array]]  # a batch to all points, and a rough score

    def __call__(self, x: Array) -> Array:
        return self.score(x)


@dataclasses.dataclass(frozen=True)
class Ridged:
    """A score that is too sharp to climb, unless it is first blurred by a share of the spread."""

    blurred: Callable[[Array, Array | float], Array]

    def __call__(self, x: Array) -> Array:
        return self.blurred(x, 0.0)


@dataclasses.dataclass(frozen=True)
class Held:
    """A score that ignores some coordinates, as the point is to have the values `held` there."""

    score: Score
    held: Array  # [d]; NaN where the point is free

    def __call__(self, x: Array) -> Array:
        return self.score(x)


def hold(x: Array, held: Array) -> Array:
    held = jnp.broadcast_to(held, x.shape)
    return jnp.where(jnp.isnan(held), x, held)


def rough_form(score: Score) -> Score:
    """A score of the batch alone, without a one-shot score's extra points."""
    return (lambda x: score.complete(x)[1]) if isinstance(score, OneShot) else score


def adapted(score: Score, change: Callable[[Score], Score]) -> Score:
    """`change(score)`, still ridged or held if the score is."""
    if isinstance(score, Held):
        return Held(change(score.score), score.held)
    if isinstance(score, Ridged):
        return Ridged(lambda x, blur: change(lambda x: score.blurred(x, blur))(x))
    return change(score)


Acquisition = Callable[[Context], Score]
