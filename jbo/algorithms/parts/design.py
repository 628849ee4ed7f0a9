"""An initial design: its size, its points, and handing it out a round at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Domain, continuous
from jbo.numerics.designs import latin_hypercube

DESIGNS = "sobol", "latin_hypercube", "centred"


def design_size(n_init: int | None, budget: int, domain: Domain, design: str = "sobol") -> int:
    wanted = domain.dim + 2 if design == "centred" else 2 * domain.dim + 2
    return min(budget, n_init or max(2, min(wanted, 10 if domain.open_ended else 20, budget // 3)))


def design_points(key: Array, domain: Domain, budget: int, design: str, size: int) -> Array:
    """[budget, d]. Past the design's `size`, they serve while the values tell nothing."""
    points = domain.sample(key, budget)
    if design == "centred":
        centre = jnp.where(continuous(domain), 0.5, points[0])[None]
        return points.at[:1].set(jnp.where(domain.contains(centre)[0], centre, points[:1]))
    if design == "sobol" or domain.restrictions is not None:
        return points
    key = jax.random.fold_in(key, 1)
    return points.at[:size].set(latin_hypercube(key, size, domain.dim, dtype=domain.dtype))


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
