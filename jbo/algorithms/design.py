"""Handing out an initial design, a round at a time."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array


class Turn(NamedTuple):
    x: Array  # the design's next points
    active: Array
    is_due: Array  # whether this round is still the design's
    asked: Array  # how many points were handed out, this round's included


def design_turn(state: Any, batch_size: int, n_init: int) -> Turn:
    """For a state with `design`, `asked` and `data`. Results from elsewhere count towards it."""
    rows = jnp.maximum(state.asked, state.data.count) + jnp.arange(batch_size)
    is_due = rows[0] < n_init
    # The last round of the design is cut short, unless no model follows it.
    active = ~is_due | (rows < n_init) | (n_init == len(state.design))
    asked = (rows[0] + active.sum()).astype(jnp.int32)
    return Turn(state.design[rows % len(state.design)], active, is_due, asked)
