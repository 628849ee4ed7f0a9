"""Base samples, and joint draws at old, pending and new points."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._domain import Batch
from jbo.acquisition.context import Context
from jbo.models.protocols import CanFantasize, provides
from jbo.numerics.designs import sobol_normal
from jbo.numerics.sobol_table import MAX_SOBOL_DIM

Samples = int | Array  # how many base samples to draw, or the base samples themselves


def check_samples(config: Any, *names: str) -> None:
    _checks.counts(config, *(name for name in names if jnp.ndim(getattr(config, name)) == 0))


def base_samples(context: Context, key: Array, samples: Samples, points: int, quasi: bool) -> Array:
    """Standard normals [samples, points], with a last axis of outputs if there are several."""
    shape, dtype = (points, *context.data.y.shape[1:]), context.data.x.dtype
    if not isinstance(samples, int):
        if samples.shape[1:] != shape:
            raise ValueError(f"Base samples must have shape (n, *{shape}), not {samples.shape}.")
        return jnp.asarray(samples, dtype)
    width = points * context.objective.size
    if quasi and width <= MAX_SOBOL_DIM:
        return sobol_normal(key, samples, width, dtype=dtype).reshape(samples, *shape)
    return jax.random.normal(key, (samples, *shape), dtype)


def join(*batches: Batch | None) -> Batch | None:
    given = [batch for batch in batches if batch is not None]
    return Batch(*map(jnp.concatenate, zip(*given, strict=True))) if given else None


def joint_draws(
    context: Context, fixed: Batch | None, samples: Samples, quasi: bool
) -> Callable[[Array], tuple[Array, Array]]:
    """From new points to draws at the `fixed` points and at the new ones, in that order."""
    posterior, count = context.posterior, 0 if fixed is None else len(fixed.x)
    base = base_samples(context, context.key, samples, count + context.size, quasi)
    if fixed is not None and provides(posterior, CanFantasize):  # factorise the fixed points once
        fantasies = posterior.fantasize(fixed, base[:, :count], noisy=False)
        return lambda x: (fantasies.draws, fantasies.sample(x, base[:, count:]))

    def draw(x: Array) -> tuple[Array, Array]:
        draws = posterior.sample(x if fixed is None else jnp.concatenate([fixed.x, x]), base)
        if draws.shape != base.shape:
            raise ValueError(f"The model's sample must return {base.shape}, not {draws.shape}.")
        return draws[:, :count], draws[:, count:]

    return draw


def sampler(
    context: Context, *, samples: Samples = 512, quasi: bool = True
) -> Callable[[Array], Array]:
    """Make a function that samples the posterior, for your own Monte Carlo acquisition.

    The base samples are fixed, so the draws are a deterministic, differentiable function of the
    points.

    Args:
        context: the context that your acquisition was given.
        samples, quasi: as in `qEI`.

    Returns:
        A function from new points [q, d] to joint draws [samples, p + q], at the p pending points
        and then at the new ones. With several outputs, the draws have a last axis of outputs. An
        inactive pending row repeats the draws of the first new point, so it does not change a
        minimum or a maximum over the points.
    """
    draw = joint_draws(context, context.pending, samples, quasi)

    def with_pending(x: Array) -> Array:
        old, new = draw(x)
        if context.pending is None:
            return new
        active = context.pending.active.reshape(1, -1, *[1] * (new.ndim - 2))
        return jnp.concatenate([jnp.where(active, old, new[:, :1]), new], axis=1)

    return with_pending
