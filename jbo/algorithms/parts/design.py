"""An initial design: its size, its points, and handing it out a round at a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Domain, PaddedDomain, continuous, true_budget, true_dim
from jbo.numerics.designs import MAX_EXCHANGE_POINTS, latin_hypercube

DESIGNS = "sobol", "latin_hypercube", "centred"
LARGEST_USUAL_DESIGN = 20


def design_size(
    n_init: int | None, budget: Any, domain: Domain, design: str = "sobol", batch_size: int = 1
) -> Any:
    """A Python integer, unless the domain is padded. A centred one fills its last batch."""
    if n_init is not None and isinstance(budget, int):
        return min(budget, n_init)
    is_traced = isinstance(domain, PaddedDomain)
    least, most = (jnp.minimum, jnp.maximum) if is_traced else (min, max)
    wanted = true_dim(domain) * (1 if design == "centred" else 2) + 2
    usual = least(least(wanted, 10 if domain.open_ended else LARGEST_USUAL_DESIGN), budget // 3)
    usual = most(2, usual)
    return least(budget, n_init or usual + (-usual % batch_size if design == "centred" else 0))


def design_points(key: Array, domain: Domain, budget: int, design: str, size: int) -> Array:
    """[budget, d]. Past the design's `size`, they serve while the values tell nothing."""
    points = domain.sample(key, budget)
    if design == "centred":
        centre = jnp.where(continuous(domain), 0.5, points[0])[None]
        return points.at[:1].set(jnp.where(domain.contains(centre)[0], centre, points[:1]))
    if design == "sobol" or domain.restrictions is not None:
        return points
    if size > MAX_EXCHANGE_POINTS:
        raise ValueError(
            f"An initial Latin hypercube has at most {MAX_EXCHANGE_POINTS} points, not {size}. "
            "Lower n_init."
        )
    key = jax.random.fold_in(key, 1)
    return points.at[:size].set(latin_hypercube(key, size, domain.dim, dtype=domain.dtype))


class Turn(NamedTuple):
    x: Array  # the design's next points
    active: Array
    is_due: Array  # whether this round is still the design's
    asked: Array  # how many points were handed out, this round's included


def design_turn(state: Any, batch_size: int, n_init: Any) -> Turn:
    """For a state with `domain`, `design`, `asked` and `data`. Results from elsewhere count."""
    rows = jnp.maximum(state.asked, state.data.count) + jnp.arange(batch_size)
    is_due = rows[0] < n_init
    # The last round of the design is cut short, unless no model follows it.
    active = ~is_due | (rows < n_init) | (n_init == true_budget(state.domain, len(state.design)))
    asked = (rows[0] + active.sum()).astype(jnp.int32)
    return Turn(state.design[rows % len(state.design)], active, is_due, asked)
