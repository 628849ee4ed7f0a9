"""Making a design use the choices of each category equally often."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo.numerics.restrictions import Restrictions

_SHUFFLE_ROUNDS = 8
_SEED_BITS = 23  # as many as a Sobol point has in float32


def with_even_choices(uniform: Array, restrictions: Restrictions) -> Array:
    """`uniform` [n, d], changed so that `from_uniform` deals out each category's choices in turn.

    A category with k choices takes each once in every block of k points, in an order that is
    shuffled anew for each block and each category. A conditional one counts only the points at
    which it is active. The first point is the source of randomness, so that a longer design starts
    with the points of a shorter one.
    """
    # A category of two choices has one coordinate, as an integer with two values does.
    has_two_equal_cells = (restrictions.levels == 2) & (restrictions.offsets == 0)
    is_category = ((restrictions.groups >= 0) | has_two_equal_cells)[None]
    counts = jnp.where(is_category, restrictions.levels[None], 1).astype(jnp.uint32)
    seeds = (uniform[:1] * 2**_SEED_BITS).astype(jnp.uint32)

    def dealt(turns: Array) -> Array:
        """`turns` [n, d] says how many earlier points have each coordinate."""
        blocks, places = jax.lax.div(turns, counts), jax.lax.rem(turns, counts)
        choices = _shuffled(places, counts, _hashed(_hashed(seeds) + blocks))
        middles = (choices.astype(uniform.dtype) + 0.5) / counts.astype(uniform.dtype)
        return jnp.where(is_category, middles, uniform)

    rows = jax.lax.broadcasted_iota(jnp.uint32, uniform.shape, 0)
    if restrictions.clauses is None:
        return dealt(rows)

    # A category's turns depend on its parents' choices. Each pass settles one more generation.
    def deal_again(held: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        turns = held[1]
        points = dealt(turns)
        is_active = jax.vmap(restrictions.active_from_uniform)(points).astype(jnp.uint32)
        new_turns = jnp.cumsum(is_active, axis=0, dtype=jnp.uint32) - is_active
        return points, new_turns, jnp.any(new_turns != turns)

    return jax.lax.while_loop(lambda held: held[2], deal_again, (uniform, rows, jnp.array(True)))[0]


def _shuffled(places: Array, counts: Array, seeds: Array) -> Array:
    """Where a random permutation of 0, …, count − 1, which the seed selects, sends each place.

    This is the swap-or-not shuffle of Hoang, Morris and Rogaway. It needs no array of the length
    `count`, which may therefore be traced, and no sort, which is slow to compile.
    """

    def swap_or_not(_: Array, held: tuple[Array, Array]) -> tuple[Array, Array]:
        places, seeds = held[0], _hashed(held[1])
        partners = jax.lax.rem(jax.lax.rem(seeds, counts) + counts - places, counts)
        # Both members of a pair toss the same coin, so they either swap or both stay.
        swaps = _hashed(seeds + jnp.maximum(places, partners)) >> 31 == 1
        return jnp.where(swaps, partners, places), seeds

    # A rotation first makes every choice equally likely, however few the rounds are.
    rotated = jax.lax.rem(places + jax.lax.rem(seeds, counts), counts)
    return jax.lax.fori_loop(0, _SHUFFLE_ROUNDS, swap_or_not, (rotated, seeds))[0]


def _hashed(words: Array) -> Array:
    """The finaliser of MurmurHash3, after an offset that keeps 0 from mapping to itself."""
    words = words + np.uint32(0x9E3779B9)
    words = (words ^ (words >> 16)) * np.uint32(0x85EBCA6B)
    words = (words ^ (words >> 13)) * np.uint32(0xC2B2AE35)
    return words ^ (words >> 16)
