"""Recent evaluations, so that a noiseless objective is not asked the same thing again.

This is bookkeeping, and is not in the paper. A point may have thousands of coordinates, so only a
hash of it is kept.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jbo.numerics.fingerprints import matches

_SIZE = 256


def fill_awaited(
    values: Array, point_hashes: Array, told_hashes: Array, told_values: Array
) -> Array:
    """Fill in awaited values from a batch of results.

    Args:
        values: of any shape, and NaN where one is awaited.
        point_hashes: of their points, with one more axis of 2.
        told_hashes, told_values: of the batch. A value of NaN is ignored.

    Returns:
        `values`, where each awaited one is the mean of the batch's results at its point, if any.
    """
    is_match = matches(point_hashes.reshape(-1, 2), told_hashes) & ~jnp.isnan(told_values)[None]
    totals = jnp.sum(jnp.where(is_match, told_values[None], 0), axis=1)
    means = totals / is_match.sum(axis=1, dtype=told_values.dtype)  # NaN without a match
    return jnp.where(jnp.isnan(values), means.reshape(values.shape), values)


class Memo(NamedTuple):
    """A ring buffer of the points that were last handed out.

    Attributes:
        point_hashes: of the points [size, 2].
        values: [size]. A value is NaN until it arrives, and +inf for a failure.
        next_row: where the next point will be written.
    """

    point_hashes: Array
    values: Array
    next_row: Array

    @classmethod
    def empty(cls, batch_size: int, dtype: DTypeLike) -> "Memo":
        """A memo without any point, which has room for at least one whole batch."""
        size = max(_SIZE, batch_size)
        return cls(
            point_hashes=jnp.zeros((size, 2), jnp.uint32),
            values=jnp.full(size, jnp.nan, dtype),
            next_row=jnp.int32(0),
        )

    def look_up(self, point_hashes: Array) -> tuple[Array, Array]:
        """Find points in the memo.

        Args:
            point_hashes: of the points [q, 2].

        Returns:
            Whether each [q] has been handed out, and its value [q], which is NaN if not known.
        """
        is_match = matches(point_hashes, self.point_hashes)
        is_found = is_match.any(axis=1)
        return is_found, jnp.where(is_found, self.values[is_match.argmax(axis=1)], jnp.nan)

    def expect(self, point_hashes: Array, active: Array) -> "Memo":
        """Add the points of a batch that is being handed out, in place of the oldest.

        Args:
            point_hashes: of the points [q, 2].
            active: which of them [q] will be evaluated.

        Returns:
            The memo, which now awaits their values.
        """
        size = len(self.values)
        rows = (self.next_row + jnp.cumsum(active) - 1) % size
        rows = jnp.where(active, rows, size)  # JAX drops an update at an index past the end
        return Memo(
            point_hashes=self.point_hashes.at[rows].set(point_hashes),
            values=self.values.at[rows].set(jnp.nan),
            next_row=(self.next_row + active.sum(dtype=jnp.int32)) % size,
        )

    def record(self, point_hashes: Array, values: Array) -> "Memo":
        """The memo with a batch's `values` filled in, as by `fill_awaited`."""
        filled = fill_awaited(self.values, self.point_hashes, point_hashes, values)
        return self._replace(values=filled)
