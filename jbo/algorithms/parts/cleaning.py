"""What a model is shown in place of failures and wild outliers. The history is never altered."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo.acquisition.objectives import Objective
from jbo.algorithms.parts.design import LARGEST_USUAL_DESIGN
from jbo.models.data import Dataset, column_spreads
from jbo.models.kernels import over_distances, squared_distances
from jbo.numerics import lanes

# A quantile, and how many times its height above the lowest value an outlier lies above it. The
# second pair catches a huge penalty that is returned over much of the space.
_OUTLIER_LIMITS = ((0.75, 1e2), (0.25, 1e6))
_WIDE_LIMITS = ((0.75, 1e6),)  # for other outputs, whose high values may well matter
_USUAL_YARDSTICK = 10  # rows that say what an ordinary value is, where no design is known
_CROWDED = 0.01
_COINCIDENCE = 0.1  # a cluster of failures less likely than this is taken to have a cause
_FAILURE_DOUBT = 0.3  # the standard error of a failure's stand-in, relative to the values' spread


def _yardstick(data: Dataset, n_init: int | Array) -> Array:
    """Among the first rows, the design's: they fill the space, and later ones crowd the optimum.

    Results from elsewhere may be crowded too, so rows next to an earlier one do not count.
    """
    size = min(
        data.capacity, 2 * max(n_init if isinstance(n_init, int) else 0, LARGEST_USUAL_DESIGN)
    )
    x, mask = data.x[:size], data.mask[:size]
    is_near = mask[None] & (squared_distances(x, x) < _CROWDED**2 * data.dim)
    distinct = mask & ~jnp.tril(is_near, -1).any(axis=1)
    return distinct & (distinct.cumsum() <= jnp.maximum(n_init, 4)) & (distinct.sum() >= 4)


def _is_ordinary(mask: Array, yardstick: Array, limits: Any, values: Array) -> Array:
    """False for a value so high that it would flatten all the others."""
    first = values[: len(yardstick)]
    rank = jnp.sum(yardstick[None] & (first[None] < first[:, None]), axis=1)
    lowest, is_ordinary = jnp.min(jnp.where(mask, values, jnp.inf)), jnp.ones_like(mask)
    for share, factor in limits:
        below = yardstick & (rank <= jnp.maximum(share * (yardstick.sum() - 1), 1))
        quantile = jnp.max(jnp.where(below, first, -jnp.inf))
        is_ordinary &= ~(quantile > lowest) | (values <= quantile + factor * (quantile - lowest))
    return is_ordinary


def _is_clustered(x: Array, failed: Array, succeeded: Array) -> Array:
    """Which failures have more failures than chance explains nearer than any success."""

    def nearer_failures(squares: Array) -> Array:
        return jnp.sum(failed & (squares < jnp.min(jnp.where(succeeded, squares, jnp.inf))))

    companions = jnp.maximum(over_distances(nearer_failures, x) - 1, 0)  # less the point itself
    accident_rate = jnp.sum(failed & (companions == 0)) / jnp.sum(failed | succeeded)
    return failed & (companions > 0) & (accident_rate**companions < _COINCIDENCE)


def outliers(data: Dataset, objective: Objective, n_init: int | Array) -> Array:
    """Which values [n, outputs] are so high that they would flatten the others of their output."""
    y = data.y.reshape(data.capacity, -1)
    is_ordinary = functools.partial(_is_ordinary, data.mask, _yardstick(data, n_init))
    columns = [is_ordinary(_OUTLIER_LIMITS, y[:, 0])[:, None]] if objective._is_plain else []
    if (others := y[:, len(columns) :]).size:
        columns.append(jax.vmap(functools.partial(is_ordinary, _WIDE_LIMITS), 1, 1)(others))
    return ~jnp.hstack(columns) & jnp.isfinite(y)


def cleaned(data: Dataset, objective: Objective, n_init: int | Array) -> Dataset:
    """Hide a lone failure, and show clustered ones as uncertain copies of the worst evaluation.

    A region that fails then turns the search away, while an accident next to the optimum does
    not. Outliers are treated as failures. A row's other outputs stay. If they break a constraint,
    that explains the failure, and the constraint's model turns the search away.
    """
    y = data.y.reshape(data.capacity, -1)
    is_outlier = outliers(data, objective, n_init)
    is_made_up = is_outlier[:, int(objective._is_plain) :].any(axis=1)  # by a wild other output
    is_known = data.filled[:, None] & jnp.isfinite(y) & ~is_outlier & ~is_made_up[:, None]
    mask = is_known.all(axis=1)
    failed = data.filled & ~mask
    if data.imputed is not None and y.shape[1] > 1:
        # A pruned trial has not failed for want of a metric that comes only at the end.
        failed &= ~(data.imputed & is_known[:, 0])

    def with_stand_ins() -> Dataset:
        if objective.function is None and objective.weights is None:
            worst = jnp.max(jnp.where(mask[:, None], y, -jnp.inf), axis=0)
        else:
            worst = y[jnp.argmax(jnp.where(mask, objective.value(data.y), -jnp.inf))]
        is_explained = objective._explains_failure(jnp.where(is_known, y, jnp.nan))
        is_shown = _is_clustered(data.x, failed & ~is_explained, mask) & mask.any()
        stand_in = jnp.where(is_shown[:, None], worst[None], jnp.nan)
        doubt = _FAILURE_DOUBT * column_spreads(y, mask)
        error = jnp.where(is_known, data.standard_error.reshape(y.shape), doubt[None])
        return data._replace(
            y=jnp.where(is_known, y, stand_in).reshape(data.y.shape),
            standard_error=error.reshape(data.y.shape),
        )

    return lanes.cond(failed.any(), with_stand_ins, lambda: data)


def impute_failures(data: Dataset, objective: Objective | None = None) -> Dataset:
    """Prepare data with failed evaluations and extreme values for a model, as `BO` does.

    If several failures lie close together, they get the worst value so far, with a large standard
    error, which turns the search away from that region. An isolated failure stays NaN, so the model
    ignores it. A value so high that it would flatten all the others counts as a failure.

    Args:
        data: the observations. The first rows should be spread over the space, as an initial design
            is, because they determine which values count as extreme.
        objective: says what the columns of `data.y` mean. The default is one value to minimise.

    Returns:
        A `Dataset` with the same rows, and with the values and standard errors replaced as above.

    Raises:
        ValueError: if the data has several outputs, and you pass no `objective`.
    """
    if objective is None and data.y.ndim > 1:
        raise ValueError("data has several outputs. Pass the objective that says what they mean.")
    return cleaned(data, objective or Objective(), _USUAL_YARDSTICK)


def is_flat(data: Dataset) -> Array:
    """Whether no two values of an output differ, so that a model has nothing to go on."""
    y = data.y.reshape(data.capacity, -1)
    is_known = data.filled[:, None] & jnp.isfinite(y)
    lowest = jnp.min(jnp.where(is_known, y, jnp.inf), axis=0)
    return jnp.all(~is_known | (y == lowest[None]))
