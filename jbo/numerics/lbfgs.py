"""Projected L-BFGS on a box."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo.numerics.special import as_float

_SUFFICIENT_DECREASE = 1e-4


class BoxResult(NamedTuple):
    x: Array
    value: Array  # +inf if the function or its gradient was not finite at the start
    evaluations: Array
    converged: Array
    curvature: Array  # [memory, 2, size]: recent steps and changes of gradient, newest first


class _Iterate(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    move: Array  # the next one to try
    evaluations: Array
    done: Array
    curvature: Array


def _direction(gradient: Array, curvature: Array, free: Array) -> tuple[Array, Array]:
    """The two-loop recursion on the free coordinates, and whether any pair informed it."""
    pairs = jnp.where(free[None, None], curvature, 0)
    products = jnp.sum(pairs[:, 0] * pairs[:, 1], axis=1)
    squares = jnp.sum(pairs[:, 1] ** 2, axis=1)
    usable = products > 1e-10 * squares + jnp.finfo(gradient.dtype).tiny
    weights = jnp.where(usable, 1 / jnp.where(usable, products, 1), 0)

    def project(vector: Array, entry: tuple[Array, Array]) -> tuple[Array, Array]:
        (step, change), weight = entry
        share = weight * jnp.sum(step * vector)
        return vector - share * change, share

    def restore(vector: Array, entry: tuple[Array, Array, Array]) -> tuple[Array, None]:
        (step, change), weight, share = entry
        return vector + (share - weight * jnp.sum(change * vector)) * step, None

    vector, shares = jax.lax.scan(project, jnp.where(free, -gradient, 0), (pairs, weights))
    newest, informed = jnp.argmax(usable), jnp.any(usable)
    vector *= jnp.where(informed, products[newest] / squares[newest], 1)
    return jax.lax.scan(restore, vector, (pairs, weights, shares), reverse=True)[0], informed


def minimize_box(
    function: Callable[[Array], Array],
    start: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    max_evaluations: int | Array = 500,
    tolerance: float | Array = 0.0,
    first_step: float | Array = 1.0,
    memory: int = 8,
    curvature: Array | None = None,
) -> BoxResult:
    """Minimise a differentiable function within bounds, by projected L-BFGS.

    The line search is part of the main loop, so `function` is traced only once, and problems that
    are batched by `vmap` do not wait for each other's backtracking. If the function or its gradient
    is not finite at a trial point, the search tries a shorter step.

    Args:
        function: a JAX function from an array in the shape of `start` to one number.
        start: the initial point. It is clipped to the bounds.
        lower, upper: the bounds, which are broadcast to the shape of `start`. They may be infinite.
        max_evaluations: the largest number of evaluations of the function and its gradient.
        tolerance: the search stops once the decrease that it predicts for the next step is below
            this number, or below rounding error.
        first_step: the length of a step that is taken without any estimate of the curvature.
        memory: the number of earlier steps from which the curvature is estimated.
        curvature: the `curvature` of an earlier result, to warm-start a similar problem.

    Returns:
        A named tuple with the best point `x`, its `value`, the number of `evaluations`, whether the
        search `converged`, and the `curvature`. The value is +inf if the function or its gradient
        was not finite at the start.
    """
    start = as_float(start)
    shape, dtype = start.shape, start.dtype
    low, high = (jnp.broadcast_to(jnp.asarray(end, dtype), shape).ravel() for end in (lower, upper))
    value_and_gradient = jax.value_and_grad(lambda x: function(x.reshape(shape)).astype(dtype))

    def advance(old: _Iterate) -> _Iterate:
        trial = jnp.clip(old.x + old.move, low, high)
        value, gradient = value_and_gradient(trial)
        step, change = trial - old.x, gradient - old.gradient
        slope = jnp.minimum(jnp.sum(old.gradient * step), 0)
        finite = jnp.isfinite(value + jnp.sum(gradient))
        accepted = finite & (value <= old.value + _SUFFICIENT_DECREASE * slope)
        is_first = old.evaluations == 0
        convex = accepted & (jnp.sum(step * change) > 0)

        def keep(new: Any, previous: Any) -> Array:
            return jnp.where(accepted, new, previous)

        pushed = jnp.concatenate([jnp.stack([step, change])[None], old.curvature[:-1]])
        pairs = jnp.where(convex, pushed, old.curvature)
        x, gradient = keep(trial, old.x), keep(gradient, old.gradient)
        blocked = ((x <= low) & (gradient > 0)) | ((x >= high) & (gradient < 0))
        direction, informed = _direction(gradient, pairs, ~blocked)

        # Where the function is concave the model's step is too short: take the longest allowed.
        longest = jnp.maximum(4 * jnp.linalg.norm(step), first_step)
        stretch = longest / jnp.maximum(jnp.linalg.norm(direction), jnp.finfo(dtype).tiny ** 0.5)
        stretch = jnp.where(informed & (convex | is_first), jnp.minimum(stretch, 1), stretch)
        parabola = -slope / (2 * (value - old.value - slope))
        shrink = jnp.where(parabola > 0.1, jnp.minimum(parabola, 0.5), 0.1)
        move = keep(stretch * direction, shrink * old.move).astype(dtype)

        value = keep(value, old.value)
        negligible = tolerance + jnp.finfo(dtype).eps * jnp.abs(value)
        done = ~(-jnp.sum(gradient * move) > negligible) | jnp.all(x + move == x)
        return _Iterate(x, value, gradient, move, old.evaluations + 1, done, pairs)

    zeros = jnp.zeros(start.size, dtype)
    end = jax.lax.while_loop(
        lambda iterate: ~iterate.done & (iterate.evaluations < max_evaluations),
        advance,
        _Iterate(
            x=jnp.clip(start.ravel(), low, high),
            value=jnp.array(jnp.inf, dtype),
            gradient=zeros,
            move=zeros,
            evaluations=jnp.int32(0),
            done=jnp.array(False),
            curvature=jnp.zeros((memory, 2, start.size), dtype) if curvature is None else curvature,
        ),
    )
    converged = end.done & jnp.isfinite(end.value)
    return BoxResult(end.x.reshape(shape), end.value, end.evaluations, converged, end.curvature)
