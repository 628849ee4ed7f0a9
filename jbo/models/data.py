"""Observations in padded buffers of fixed shape."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import GetAttrKey
from jax.typing import ArrayLike

from jbo import _checks
from jbo.numerics.special import as_float

MAX_BYTES = 4 * 2**30  # of points and values, held by an algorithm or in a history


# Each has a leading axis of rows, or is None.
_SIDE_COLUMNS = "gradient", "cost", "imputed", "side", "history_index"
_NAMED_ONLY = *_SIDE_COLUMNS, "active_dims"


class _Observations(NamedTuple):
    x: Array
    y: Array
    standard_error: Array
    count: Array  # type: ignore[assignment]


class Dataset(_Observations):
    """Observations in arrays of a fixed size, so that compiled code can add to them.

    The first `count` rows are observations, and the rest is padding. Create one with `Dataset.of`
    or `Dataset.empty`. A row with any value that is not finite counts as a failure, although the
    models of its other outputs still learn from it.

    A dataset unpacks as the tuple `(x, y, standard_error, count)`. The other attributes are
    available only by name, and are None if they are not in use.

    Attributes:
        x: the points [n, d], in the unit cube.
        y: the values, of shape [n] for one output and [n, m] for several.
        standard_error: the standard errors, in the shape of `y`. NaN marks one that is not known.
        count: the number of rows that hold observations, failures included.
        gradient: the gradients [n, d] of the first output. NaN marks an entry that is not known.
        cost: the cost [n] of each evaluation, or NaN where it is not known.
        imputed: a mask [n] of the rows whose values are guesses, such as those of pruned trials.
        side: for outputs with a target, −1 where the measured value lay below the target, and
            otherwise 1. It has the shape of `y`.
        history_index: if the data is a subset of a run's history, each row's index [n] in that
            history.
        active_dims: if the points are padded with extra coordinates, a mask [d] of the real ones.
    """

    gradient: Array | None = None
    cost: Array | None = None
    imputed: Array | None = None
    side: Array | None = None
    history_index: Array | None = None
    active_dims: Array | None = None

    def __new__(
        cls,
        x: Any,
        y: Any,
        standard_error: Any,
        count: Any,
        *,
        gradient: Any = None,
        cost: Any = None,
        imputed: Any = None,
        history_index: Any = None,
        active_dims: Any = None,
        side: Any = None,
    ) -> "Dataset":
        data = super().__new__(cls, x, y, standard_error, count)
        data.gradient = gradient
        data.cost = cost
        data.imputed = imputed
        data.side = side
        data.history_index = history_index
        data.active_dims = active_dims
        return data

    def _replace(self, **changes: Any) -> "Dataset":  # type: ignore[misc, override]
        return Dataset(**self._asdict() | vars(self) | changes)

    @classmethod
    def empty(cls, capacity: int, dim: int, *, outputs: int = 1, dtype: Any = float) -> "Dataset":
        """Create an empty dataset with room for `capacity` points of `dim` coordinates."""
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
        """Create a dataset from points and their values.

        Args:
            x: the points [n, d], in the unit cube.
            y: their values, [n] or [n, m].
            standard_error: the standard errors of the values, as one number or in the shape of `y`.
            capacity: the total number of rows, which is n by default. Pass more to leave room for
                `append`.
        """
        x, y = as_float(jnp.asarray(x)), jnp.asarray(y)
        if x.ndim != 2 or y.ndim not in (1, 2) or len(x) != len(y):
            raise ValueError(f"x must be [n, d] and y [n] or [n, m], not {x.shape} and {y.shape}.")
        size = len(x) if capacity is None else _checks.count("capacity", capacity, minimum=len(x))
        outputs = y.shape[1] if y.ndim == 2 else 1
        empty = cls.empty(size, x.shape[1], outputs=outputs, dtype=x.dtype)
        return empty.append(x, y, standard_error=standard_error)

    @property
    def capacity(self) -> int:
        """The number of rows, padding included."""
        return len(self.x)

    @property
    def dim(self) -> int:
        """The number of coordinates of a point."""
        return self.x.shape[1]

    @property
    def filled(self) -> Array:
        """A boolean mask [n] of the rows that were evaluated, failures included."""
        return _filled(self.capacity, self.count)

    @property
    def mask(self) -> Array:
        """A boolean mask [n] of the evaluated rows that are finite in every output."""
        return _usable(self.y, self.count)

    def append(
        self,
        x: ArrayLike,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
        active: Array | None = None,
    ) -> "Dataset":
        """Return a copy of the dataset with further observations.

        Args:
            x: the new points [q, d].
            y: their values, [q] or [q, m].
            standard_error: the standard errors of the values, as one number or in the shape of `y`.
            active: a boolean mask [q] of the rows to add. By default all are added.

        Raises:
            ValueError: if a shape is wrong, or the rows do not fit. Compiled code cannot raise for
                lack of room. There, the rows that do not fit are dropped, and `count` exceeds
                `capacity`.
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
        rows = next_rows(self, active)
        return self._replace(
            x=self.x.at[rows].set(x, mode="drop"),
            y=self.y.at[rows].set(y.reshape(shape), mode="drop"),
            standard_error=self.standard_error.at[rows].set(error, mode="drop"),
            count=count,
        )


_FIELDS = *Dataset._fields, *_NAMED_ONLY
jax.tree_util.register_pytree_with_keys(
    Dataset,
    lambda data: ([(GetAttrKey(name), getattr(data, name)) for name in _FIELDS], None),
    lambda _, children: Dataset(**dict(zip(_FIELDS, children, strict=True))),
)


def next_rows(data: Dataset, active: Array) -> Array:
    """Where `append` puts each row of a batch. An inactive one goes past the end, and is lost."""
    return jnp.where(active, data.count + jnp.cumsum(active) - 1, data.capacity)


def with_side_information(data: Dataset, active: Array, **columns: ArrayLike | None) -> Dataset:
    """Fill in the side columns of the rows that the next `append` will add.

    A column that the data does not keep is passed over.
    """
    rows = next_rows(data, jnp.asarray(active))
    for name, values in columns.items():
        column = getattr(data, name)
        if column is not None and values is not None:
            values = jnp.asarray(values, column.dtype)
            data = data._replace(**{name: column.at[rows].set(values, mode="drop")})
    return data


def _filled(capacity: int, count: Array) -> Array:
    return jnp.arange(capacity) < count


@jax.jit  # a step calls it many times, and then traces it once
def _usable(y: Array, count: Array) -> Array:
    return _filled(len(y), count) & jnp.isfinite(y).reshape(len(y), -1).all(axis=1)


def on_host(x: Any, results: Any, count: int) -> Dataset:
    """Of NumPy arrays: padded points, and their values and errors [n, 2, m]."""
    results = results[..., 0] if results.shape[2] == 1 else results
    return Dataset(x, results[:, 0], results[:, 1], np.int32(count))  # type: ignore[arg-type]


def _select(data: Dataset, rows: Any) -> Dataset:
    names = "x", "y", "standard_error", *_SIDE_COLUMNS
    columns = {name: getattr(data, name) for name in names}
    return data._replace(**jax.tree.map(lambda column: column[rows], columns))


def head(data: Dataset, size: int) -> Dataset:
    """The first `size` rows. `count` stays as it is."""
    return _select(data, slice(size))


def take(data: Dataset, rows: Array, count: Array) -> Dataset:
    """The given rows with their side information, of which the first `count` are observations."""
    subset = _select(data._replace(history_index=history_index(data)), rows)
    return subset._replace(count=jnp.asarray(count, jnp.int32))


def history_index(data: Dataset) -> Array:
    """How many evaluations came before each row."""
    if data.history_index is None:
        return jnp.arange(data.capacity, dtype=jnp.int32)
    return data.history_index


def active_dims(data: Dataset) -> Array:
    """Which coordinates exist."""
    return jnp.ones(data.dim, bool) if data.active_dims is None else data.active_dims


def only(data: Dataset, rows: Array) -> Dataset:
    """The other rows stay in place, without their values."""
    return data._replace(y=jnp.where(rows if data.y.ndim == 1 else rows[:, None], data.y, jnp.nan))


def constant_outside(mask: Array, values: Array) -> Array:
    """The same values, with a derivative only where `mask` holds.

    Masking a result does not keep a NaN out of a gradient, which multiplies it by zero on its way
    back. Masking the argument as well does.
    """
    return jnp.where(mask, values, jax.lax.stop_gradient(values))


def by_output(data: Dataset) -> Dataset:
    """One single-output dataset per column of `y`, stacked for `vmap` or `lax.map`.

    Each keeps its value in a row where another output failed.
    """
    outputs = data.y.shape[1]
    shared = data._replace(y=None, standard_error=None)
    stacked = jax.tree.map(lambda leaf: jnp.stack([leaf] * outputs), shared)
    stacked = stacked._replace(y=data.y.T, standard_error=data.standard_error.T)
    if data.gradient is None:
        return stacked
    is_first_output = jnp.arange(outputs)[:, None, None] == 0
    return stacked._replace(gradient=jnp.where(is_first_output, stacked.gradient, jnp.nan))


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
