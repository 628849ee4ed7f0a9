"""Uniform points of a feasible set, however thin it is."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo.numerics.restrictions import Restrictions

_STEPS_PER_DIM, _FEWEST_STEPS, _MOST_STEPS = 200, 1_000, 20_000
_SCALE_DECADES = 2.5


def feasible_points(key: Array, restrictions: Restrictions, uniform: Array) -> Array:
    """Each row of `uniform` [n, d] that is infeasible starts a Metropolis chain.

    A move is taken if it adds no violation. So a chain first descends into the feasible set, and
    then, as moves are symmetric, spreads over it uniformly. It can fail to get there.
    """
    limits, equalities = restrictions.limits, restrictions.equalities
    if limits is None:
        return jax.vmap(restrictions.from_uniform)(uniform)
    count, dim = uniform.shape
    columns = jnp.arange(dim)[None]

    def misses(u: Array) -> Array:
        return limits(restrictions.from_uniform(u))[:equalities]

    # Equalities are linear, so one orthogonal step meets them, and keeps moves symmetric.
    inverse = jnp.linalg.pinv(jax.jacrev(misses)(uniform[0])) if equalities else None

    def levelled(u: Array) -> Array:
        return u if inverse is None else u - jax.vmap(misses)(u) @ inverse.T

    @jax.vmap
    def violation(u: Array) -> Array:
        inside = jnp.clip(u, 0, 1)
        outside = jnp.sum(jnp.abs(u - inside))
        return outside + restrictions.violation(restrictions.from_uniform(inside))

    def step(index: Array, chains: tuple[Array, Array]) -> Any:
        u, current = chains
        draws = jax.random.uniform(jax.random.fold_in(key, index), (5, count, 1), u.dtype)
        first, second = (columns == (draw * dim).astype(int) for draw in draws[:2])
        # The second coordinate stays, or moves against or with the first.
        coupling = jnp.where(draws[2] < 0.4, 0, jnp.where(draws[2] < 0.85, -1, 1))
        length = (2 * draws[3] - 1) * 10 ** (-_SCALE_DECADES * draws[4] ** 2)
        moved = levelled(u + length * (first + coupling * second))
        new = violation(moved)
        return jnp.where((new <= current)[:, None], moved, u), jnp.minimum(new, current)

    start, steps = levelled(uniform), min(max(_STEPS_PER_DIM * dim, _FEWEST_STEPS), _MOST_STEPS)
    ends = jax.lax.fori_loop(0, steps, step, (start, violation(start)))[0]
    points = jnp.where((violation(uniform) == 0)[:, None], uniform, jnp.clip(ends, 0, 1))
    return jax.vmap(restrictions.from_uniform)(points)
