"""Ending a search with Newton steps on a local polynomial.

One lengthscale must serve a GP's whole domain, so it finds the last digits of a minimum slowly. A
polynomial of the points that are nearest to the best one shrinks with them, and finds those digits
in a few evaluations.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo._domain import Batch, Domain, movable, true_dim
from jbo.acquisition.analytic import require
from jbo.acquisition.batches import DefaultingWrapper
from jbo.acquisition.context import Context
from jbo.acquisition.scores import Score
from jbo.models.protocols import HasLengthscale, HasMarginals
from jbo.models.taylor import TaylorPosterior, fit_taylor
from jbo.numerics import lanes
from jbo.numerics.linalg import eigh, matmul

_MOST_NEIGHBOURS = 48
_NEIGHBOURS_PER_TERM = 3  # of a quadratic
_MOST_MOVED = 32  # coordinates; the cost of a step grows with the cube of their number
_LONGEST_LENGTHSCALE = 30.0
# Relative to the gradient. They give steps from Newton's down to a short one straight downhill.
_DAMPINGS = np.array([1e-9, *np.logspace(-4, 1, 11)])
_LEAST_GAIN = 100  # rounding errors of the best value
# How far a step must end from other points, as a share of its own length.
_ROOM_FROM_VALUES = 0.01
_ROOM_FROM_UNKNOWNS = 1.0  # from points that have failed or are pending


def _shortest_step(dtype: np.dtype) -> float:
    """It is long enough that no step is taken for a replicate, by which `BO` looks for noise."""
    return float(jnp.finfo(dtype).eps) ** 0.6


class _Neighbourhood(NamedTuple):
    """A model of how the values rise around `centre`, in units of `height`."""

    centre: Array
    unit: Array  # [d], of the model's offsets
    height: Array
    model: TaylorPosterior

    def offsets(self, x: Array) -> Array:
        return (x - self.centre[None]) / self.unit[None]

    def newton_steps(self, is_movable: Array) -> Array:
        """The ends [dampings, d] of damped Newton steps, within the unit cube."""
        if len(self.centre) <= _MOST_MOVED:
            return self._newton_steps(is_movable)
        steepness = jnp.where(is_movable, 1 / self.unit, 0)
        columns = jax.lax.top_k(steepness.astype(jnp.float32), _MOST_MOVED)[1]
        part = _Neighbourhood(
            self.centre[columns], self.unit[columns], self.height, self.model.along(columns)
        )
        ends = jnp.tile(self.centre, (len(_DAMPINGS), 1))
        return ends.at[:, columns].set(part._newton_steps(is_movable[columns]))

    def _newton_steps(self, is_movable: Array) -> Array:
        gradient, hessian = self.model.gradient_and_hessian()
        is_blocked = jnp.where(gradient > 0, self.centre <= 0, self.centre >= 1)
        is_free = is_movable & ~is_blocked
        gradient = jnp.where(is_free, gradient, 0)
        hessian = jnp.where(is_free[:, None] & is_free[None] & jnp.isfinite(hessian), hessian, 0)
        curvatures, axes = eigh(hessian)
        damping = _DAMPINGS.astype(gradient.dtype)[:, None] * jnp.linalg.norm(gradient)
        # With the size of a negative curvature, a step leads away from a saddle.
        along_axes = -matmul(gradient, axes)[None] / (jnp.abs(curvatures)[None] + damping)
        ends = self.centre[None] + matmul(along_axes, axes.T) * self.unit[None]
        return jnp.where(is_free[None], jnp.clip(ends, 0, 1), self.centre[None])

    def keeps_away(self, ends: Array, others: Batch, room: float) -> Array:
        steps = self.offsets(ends)
        squares = jnp.sum((steps[:, None] - self.offsets(others.x)[None]) ** 2, axis=2)
        least = room**2 * jnp.sum(steps**2, axis=1, keepdims=True)
        return ~jnp.any(others.active[None] & (squares < least), axis=1)


def _neighbourhood(
    points: Batch, rises: Array, centre: Array, lengthscale: Array, dim: Array | int
) -> _Neighbourhood:
    offsets = (points.x - centre[None]) / lengthscale[None]
    is_apart = jnp.abs(points.x - centre[None]).max(axis=1) > _shortest_step(centre.dtype) / 10
    squares = jnp.where(points.active & is_apart, jnp.sum(offsets**2, axis=1), jnp.inf)
    count = min(_MOST_NEIGHBOURS, len(squares))
    rows = jax.lax.top_k(-squares.astype(jnp.float32), count)[1]
    terms = (dim + 1) * (dim + 2) // 2
    mask = jnp.isfinite(squares[rows]) & (jnp.arange(count) < _NEIGHBOURS_PER_TERM * terms)

    # With no more neighbours than dimensions this is infinite, and no step is finite.
    reach = jnp.sqrt(squares[rows[jnp.minimum(dim, count - 1)]])
    rises = jnp.where(mask, rises[rows], 0)
    height = jnp.abs(rises).max()
    model = fit_taylor(jnp.where(mask[:, None], offsets[rows] / reach, 0), rises / height, mask)
    return _Neighbourhood(centre, reach * lengthscale, height, model)


class NewtonSteps(DefaultingWrapper):
    """Wraps an acquisition, and refines the best point by Newton steps late in a run.

    It fits a local polynomial to the observations nearest to the best point, and proposes a damped
    Newton step whenever that is likely to improve the objective. Otherwise the wrapped acquisition
    chooses the point. A step moves only real parameters, and at most the 32 with the shortest
    lengthscales.

    No step is taken under noise, with a `Target`, while some parameters are held fixed, or if the
    step would violate a constraint or end near a failed evaluation.

    It needs one objective, which may have outcome constraints, and a posterior with a
    `lengthscale`. It does not support a `Fidelity`, `qKG` or `joint=True`.

    Attributes:
        acquisition: the acquisition that chooses all other points, by default `BO`'s.
        start: the fraction of the budget after which steps may be taken. If no budget is known, it
            is a fraction of 10d + 30 evaluations.
        caution: a step is taken only if its predicted improvement exceeds this many standard
            deviations of that prediction.
    """

    start: float | Array = 0.8
    caution: float | Array = 1.0

    def __post_init__(self) -> None:
        _checks.real("start", self.start, high=1)
        _checks.real("caution", self.caution)
        super().__post_init__()

    def __call__(self, context: Context) -> Score:
        domain = context.domain or Domain(context.data.dim)
        if not context.objective._is_plain or domain.fidelities is not None:
            raise ValueError(
                "NewtonSteps takes one objective and no Fidelity. Use the acquisition inside it."
            )
        require(self, context.posterior, HasMarginals)
        require(self, context.posterior, HasLengthscale)
        score = Score.of(self._inner(context))
        if score.complete is not None or context.size > 1:
            raise TypeError("NewtonSteps takes one point at a time, and so no qKG or joint=True.")
        if context.noisy or domain._targets or domain._hints.steering is not None:
            return score
        nothing = jnp.full(context.data.dim, jnp.nan, context.data.x.dtype)
        is_due = context._share_spent() >= self.start
        end = lanes.cond(is_due, lambda: self._step(context, domain), lambda: nothing)
        return dataclasses.replace(score, held=jax.lax.stop_gradient(end))

    def _step(self, context: Context, domain: Domain) -> Array:
        """The end [d] of the step that gains most, or NaN if none does."""
        data = context.data if context._exact is None else context._exact
        is_rival = context.rivals() & data.mask
        row = context.objective.best_row(data.y, is_rival)
        values = context.objective.value(data.y)
        centre = data.x[row]
        lengthscale = jnp.minimum(context.posterior.lengthscale, _LONGEST_LENGTHSCALE)
        measured = Batch(data.x, data.mask)
        near = _neighbourhood(measured, values - values[row], centre, lengthscale, true_dim(domain))

        is_movable = movable(domain, centre)
        if domain.restrictions is not None and domain.restrictions.clauses is not None:
            is_movable &= domain.restrictions.active(centre)
        ends = near.newton_steps(is_movable)
        mean, std = near.model.mean_and_std(near.offsets(ends))
        gains = -(mean + self.caution * std) * near.height

        is_useful = gains > _LEAST_GAIN * jnp.finfo(centre.dtype).eps * jnp.abs(values[row])
        is_useful &= jnp.abs(ends - centre[None]).max(axis=1) > _shortest_step(centre.dtype)
        is_useful &= near.keeps_away(ends, measured, _ROOM_FROM_VALUES)
        if context.pending is not None:
            is_useful &= near.keeps_away(ends, context.pending, _ROOM_FROM_UNKNOWNS)
        # The incumbent is another point while `FillBasins` has turned away from the best one.
        is_incumbent = row == context.objective.best_row(context.data.y, is_rival)
        best = ends[jnp.argmax(jnp.where(is_useful, gains, -jnp.inf))]
        is_taken = is_rival.any() & is_incumbent & is_useful.any()

        # Shorter steps would only creep up to an obstacle, where the acquisition moves along it.
        failures = Batch(data.x, data.filled & ~data.mask)
        is_taken &= near.keeps_away(best[None], failures, _ROOM_FROM_UNKNOWNS)[0]
        is_taken &= self._is_feasible(context, domain, best)
        return jnp.where(is_taken, best, jnp.nan)

    def _is_feasible(self, context: Context, domain: Domain, x: Array) -> Array:
        is_allowed = domain.contains(x[None])[0]
        if not context.objective.constraints:
            return is_allowed
        mean, std = context.posterior.mean_and_std(x[None])
        return is_allowed & (context.objective.violation(mean + self.caution * std)[0] == 0)
