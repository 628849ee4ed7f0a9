"""Rows at one point, taken together: sample means and their standard errors."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo.models.data import Dataset, constant_outside
from jbo.numerics.fingerprints import fingerprint

_POOLED_DEGREES = 4  # the pooled variance counts as this many of a point's own replicates
_WILD_VARIANCE = 100  # times the upper quartile; the pool takes no more from one point


class Replicates(NamedTuple):
    """One row for each distinct point, in order of first appearance."""

    means: Dataset
    calls: Array  # [n]; failures included
    successes: Array  # [n]
    std: Array  # of one evaluation, in the shape of the values; NaN if nothing tells it
    group: Array  # for each row of the raw data, its row here; the capacity for padding


def group_rows(x: Array, mask: Array) -> Array:
    """For each masked row, the first one at the same point; for the others, the row count."""
    size, dim = x.shape
    # Sorting makes equal points neighbours. Either key alone has ties, in one precision.
    direction = jnp.sqrt(jnp.arange(2, dim + 2, dtype=x.dtype) + jnp.pi)
    projection = jnp.where(mask, jnp.sum(x * direction[None], axis=1), jnp.inf)
    order = jnp.lexsort((fingerprint(x)[:, 0], projection))
    is_new = jnp.any(x[order] != jnp.roll(x[order], 1, axis=0), axis=1)
    first = order[jax.lax.cummax(jnp.where(is_new, jnp.arange(size), 0))]
    return jnp.where(mask, jnp.zeros_like(order).at[order].set(first), size)


def _shrunk(squares: Array, degrees: Array) -> Array:
    """Variances [n] drawn towards the pooled one, as two replicates alone give a wild estimate."""
    own = jnp.where(degrees > 0, squares / jnp.maximum(degrees, 1), jnp.inf)
    # Discrete outcomes often tie. A lone variance among zeros, though, is an outlier's.
    repeated, tied = jnp.sum(degrees > 0), jnp.sum(own == 0)
    skipped = jnp.where(repeated - tied >= 3, tied, 0)
    quartile = jnp.sort(own)[skipped + 3 * (repeated - skipped - 1) // 4]
    capped = jnp.where(degrees > 0, jnp.minimum(own, _WILD_VARIANCE * quartile), 0)
    pooled = jnp.sum(degrees * capped) / degrees.sum()
    return (_POOLED_DEGREES * pooled + squares) / (_POOLED_DEGREES + degrees)


def summarise(data: Dataset) -> Replicates:
    """A point's noise is the one reported with its rows, or else its shrunk sample variance."""
    size = data.capacity
    y, error = data.y.reshape(size, -1), data.standard_error.reshape(size, -1)
    mask = data.filled[:, None] & jnp.isfinite(y)
    first = group_rows(data.x, data.filled)
    leads = first == jnp.arange(size)
    group = jnp.where(data.filled, (jnp.cumsum(leads) - 1)[first % size], size)

    def total(values: Array) -> Array:
        return jax.ops.segment_sum(jnp.where(mask, values, 0), group, size)

    successes = total(jnp.ones_like(y))
    # Relative to one of the values, so that equal ones have no variance at all.
    anchor = jax.ops.segment_min(jnp.where(mask, y, jnp.inf), group, size)
    mean = anchor + total(y - anchor[group % size]) / successes
    squares = total(constant_outside(mask, y - mean[group % size]) ** 2)
    degrees = jnp.maximum(successes - 1, 0)
    reported = total(constant_outside(jnp.isfinite(error), error) ** 2) / successes
    sampled = jax.vmap(_shrunk, 1, 1)(squares, degrees)
    variance = jnp.where(jnp.isfinite(reported), reported, sampled)
    has_slope = (variance > 0) & (successes > 0)  # a square root has none at zero
    std = constant_outside(has_slope, jnp.sqrt(constant_outside(has_slope, variance)))
    means = Dataset(
        jnp.zeros_like(data.x).at[group].set(data.x, mode="drop"),
        mean.reshape(data.y.shape),
        (std / jnp.sqrt(successes)).reshape(data.y.shape),
        leads.sum(dtype=jnp.int32),
        active_dims=data.active_dims,
    )
    calls = jax.ops.segment_sum(jnp.ones(size, jnp.int32), group, size)
    counts = successes.min(axis=1).astype(jnp.int32)
    return Replicates(means, calls, counts, std.reshape(data.y.shape), group)
