"""A record of the points handed out, by which a result finds its origin in any order."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Batch


class Ledger(NamedTuple):
    """A ring of points, each with a note."""

    x: Array
    notes: Array
    written: Array

    @classmethod
    def empty(cls, capacity: int, dim: int, dtype: Any, note: Array) -> "Ledger":
        """`note` is what a point is told before any has been recorded."""
        notes = jnp.broadcast_to(note, (capacity, *note.shape))
        return cls(jnp.full((capacity, dim), jnp.inf, dtype), notes, jnp.int32(0))

    def record(self, batch: Batch, notes: Array) -> "Ledger":
        rows = (self.written + jnp.cumsum(batch.active) - 1) % len(self.x)
        rows = jnp.where(batch.active, rows, len(self.x))
        return Ledger(
            self.x.at[rows].set(batch.x, mode="drop"),
            self.notes.at[rows].set(notes, mode="drop"),
            self.written + batch.active.sum(dtype=jnp.int32),
        )

    def look_up(self, x: Array) -> tuple[Array, Array]:
        """The note of the latest nearest entry to each point, and whether that is the point."""
        age = (self.written - 1 - jnp.arange(len(self.x))) % len(self.x)

        def nearest(point: Array) -> tuple[Array, Array]:
            gaps = jnp.max(jnp.abs(self.x - point[None]), axis=1)
            row = jnp.argmin(jnp.where(gaps == gaps.min(), age, len(self.x)))
            return self.notes[row], gaps[row] <= jnp.finfo(self.x.dtype).eps ** 0.75

        return jax.lax.map(nearest, jnp.asarray(x, self.x.dtype))
