"""Observations in padded buffers of fixed shape."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jbo import _checks
from jbo.numerics.special import as_float

MAX_BYTES = 4 * 2**30  # of points and values, held by an algorithm or in a history


class Dataset(NamedTuple):
    """The first `count` rows are observations, and the rest is padding.

    `y` is [n] for one output and [n, m] for several. A row with any value that is not finite is a
    failure, though the models of its other outputs learn from it. `standard_error` has the shape
    of `y`, and is NaN where it is not known.

    Attributes:
        x: the points [n, d], in the unit cube.
    """

    x: Array
    y: Array
    standard_error: Array
    count: Array  # type: ignore[assignment]

    @classmethod
    def empty(cls, capacity: int, dim: int, *, outputs: int = 1, dtype: Any = float) -> "Dataset":
        if 8 * capacity * (dim + 2 * outputs) > MAX_BYTES:
            raise ValueError(
                f"{capacity} points of {dim} dimensions take over {MAX_BYTES // 2**30} GiB. Lower "
                "the budget, or use BOFiP or RandomSearch, which do not hold every point."
            )
        unknown = jnp.full((capacity,) if outputs == 1 else (capacity, outputs), jnp.nan, dtype)
        return cls(jnp.zeros((capacity, dim), dtype), unknown, unknown, jnp.int32(0))

    @classmethod
    def of(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
        capacity: int | None = None,
    ) -> "Dataset":
        """Points [n, d] and their values, padded to `capacity` rows."""
        x, y = as_float(jnp.asarray(x)), jnp.asarray(y)
        if x.ndim != 2 or y.ndim not in (1, 2) or len(x) != len(y):
            raise ValueError(f"x must be [n, d] and y [n] or [n, m], not {x.shape} and {y.shape}.")
        size = len(x) if capacity is None else _checks.count("capacity", capacity, minimum=len(x))
        outputs = y.shape[1] if y.ndim == 2 else 1
        empty = cls.empty(size, x.shape[1], outputs=outputs, dtype=x.dtype)
        return empty.append(x, y, standard_error=standard_error)

    @property
    def capacity(self) -> int:
        return len(self.x)

    @property
    def dim(self) -> int:
        return self.x.shape[1]

    @property
    def filled(self) -> Array:
        """Which rows were evaluated, failures included."""
        return _filled(self.capacity, self.count)

    @property
    def mask(self) -> Array:
        """Which rows are finite in every output."""
        return _usable(self.y, self.count)

    def append(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
        active: Array | None = None,
    ) -> "Dataset":
        """Add the active rows.

        Running out of room raises. Compiled code cannot, so there `count` passes `capacity`.
        """
        x, y = jnp.asarray(x, self.x.dtype), jnp.asarray(y, self.y.dtype)
        if x.ndim != 2 or x.shape[1] != self.dim:
            raise ValueError(f"x must have shape [q, {self.dim}], not {x.shape}.")
        shape = (len(x), *self.y.shape[1:])
        if y.shape not in (shape, (*shape, 1)):
            raise ValueError(f"y must have shape {shape}, one row per point, not {y.shape}.")
        error = jnp.asarray(jnp.nan if standard_error is None else standard_error, y.dtype)
        error = jnp.broadcast_to(error, y.shape).reshape(shape)
        active = jnp.ones(len(x), bool) if active is None else jnp.asarray(active)
        count = self.count + jnp.sum(active, dtype=jnp.int32)
        if not _checks.is_traced(count) and count > self.capacity:
            raise ValueError(
                f"There is room for {self.capacity} observations, not {count}. "
                "Start with a larger budget or capacity."
            )
        rows = jnp.where(active, self.count + jnp.cumsum(active) - 1, self.capacity)
        return Dataset(
            self.x.at[rows].set(x, mode="drop"),
            self.y.at[rows].set(y.reshape(shape), mode="drop"),
            self.standard_error.at[rows].set(error, mode="drop"),
            count,
        )


def _filled(capacity: int, count: Array) -> Array:
    return jnp.arange(capacity) < count


@jax.jit  # a step calls it many times, and then traces it once
def _usable(y: Array, count: Array) -> Array:
    return _filled(len(y), count) & jnp.isfinite(y).reshape(len(y), -1).all(axis=1)


def on_host(x: Any, results: Any, count: int) -> Dataset:
    """Of NumPy arrays: padded points, and their values and errors [n, 2, m]."""
    results = results[..., 0] if results.shape[2] == 1 else results
    return Dataset(x, results[:, 0], results[:, 1], np.int32(count))  # type: ignore[arg-type]


def head(data: Dataset, size: int) -> Dataset:
    return Dataset(data.x[:size], data.y[:size], data.standard_error[:size], data.count)


def only(data: Dataset, rows: Array) -> Dataset:
    """The other rows stay in place, without their values."""
    return data._replace(y=jnp.where(rows if data.y.ndim == 1 else rows[:, None], data.y, jnp.nan))


def by_output(data: Dataset) -> Dataset:
    """One single-output dataset per column of `y`, stacked for `vmap` or `lax.map`.

    Each keeps its value in a row where another output failed.
    """
    outputs = data.y.shape[1]
    return Dataset(
        jnp.broadcast_to(data.x, (outputs, *data.x.shape)),
        data.y.T,
        data.standard_error.T,
        jnp.broadcast_to(data.count, (outputs,)),
    )


@jax.jit  # a step calls it many times, and then traces it once
def location_and_scale(values: Array, mask: Array) -> tuple[Array, Array]:
    """Mean and standard deviation of the masked values [n]; the scale of a constant is 1."""
    count = jnp.sum(mask, dtype=values.dtype)
    # Relative to one of the values, so that a constant has no spread at all.
    anchor = jnp.where(count > 0, jax.lax.stop_gradient(values)[jnp.argmax(mask)], 0)
    shifted = jnp.where(mask, values - anchor, 0)
    largest = jnp.max(jnp.abs(jax.lax.stop_gradient(shifted)))
    unit = jnp.where(largest > 0, largest, 1)  # squares of raw values could overflow
    mean = jnp.sum(shifted / unit) / jnp.maximum(count, 1)
    squares = jnp.sum(jnp.where(mask, shifted / unit - mean, 0) ** 2) / jnp.maximum(count - 1, 1)
    return anchor + unit * mean, unit * jnp.sqrt(jnp.where(largest > 0, squares, 1))


def column_spreads(y: Array, mask: Array) -> Array:
    """The scale of each output of `y` [n] or [n, m]."""
    return jax.vmap(location_and_scale, (1, None))(y.reshape(len(y), -1), mask)[1]
