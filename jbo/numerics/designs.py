"""Space-filling designs in the unit cube, drawn from a key."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo.numerics.sobol_table import MAX_SOBOL_DIM, sobol_words

MAX_EXCHANGE_POINTS = 2_000  # the exchanges hold all pairwise distances


def _reverse_bits(words: Any) -> Any:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF)):
        words = ((words >> shift) & np.uint32(mask)) | ((words & np.uint32(mask)) << shift)
    return (words >> 16) | (words << 16)


@functools.lru_cache(maxsize=16)
def _reversed_sobol_words(count: int, dim: int) -> np.ndarray:
    return _reverse_bits(sobol_words(count, dim))


def sobol(key: Array, count: int, dim: int, *, dtype: Any = float) -> Array:
    """Return the first points of a scrambled Sobol sequence.

    The scramble is nested, like Owen's: each binary digit is permuted depending only on the digits
    before it. It is computed by a hash, which needs just 3·dim random words.

    Args:
        key: a JAX random key, which determines the scramble.
        count: the number of points.
        dim: the number of dimensions, at most 21,201.
        dtype: the floating-point type of the result. The default is JAX's current precision.

    Returns:
        An array [count, dim] whose entries lie strictly between 0 and 1.
    """
    return padded_sobol(key, count, dim, dim, dtype)


def padded_sobol(key: Array, count: int, dim: int, used: Any, dtype: Any) -> Array:
    """The points of `sobol` in `used` dimensions, which may be traced, and then columns of ½."""
    count, dim = _checks.count("count", count), _checks.count("dim", dim)
    if dim > MAX_SOBOL_DIM:
        raise ValueError(f"Sobol points have at most {MAX_SOBOL_DIM} dimensions, not {dim}.")
    draws, columns = jax.random.bits(key, (3, 1, dim), jnp.uint32), np.arange(dim)[None]
    if is_padded := isinstance(used, Array):
        draws = draws.ravel()[used * np.arange(3)[:, None, None] + columns[None]]
    shift, multiplier, last_shift = draws
    words = _reversed_sobol_words(count, dim) + shift
    words ^= words * np.uint32(0x9E3779BA)
    words *= multiplier | 1
    words ^= words * np.uint32(0x85EBCA6C)
    words = _reverse_bits(words + last_shift)
    bits = min(31, jnp.finfo(jnp.result_type(dtype)).nmant)
    points = ((words >> (32 - bits)).astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-bits
    return jnp.where(columns < used, points, 0.5) if is_padded else points


def sobol_normal(key: Array, count: int, dim: int, *, dtype: Any = float) -> Array:
    """Return quasi-random standard normal vectors, made from scrambled Sobol points.

    Args:
        key, count, dim, dtype: as in `sobol`.

    Returns:
        An array [count, dim], which you can use as the base samples of a posterior.
    """
    return 2**0.5 * jax.lax.erf_inv(2 * sobol(key, count, dim, dtype=dtype) - 1)


def latin_hypercube(
    key: Array, count: int, dim: int, *, exchanges: int = 500, dtype: Any = float
) -> Array:
    """Return an approximately maximin Latin hypercube design in the unit cube.

    It starts from a random Latin hypercube, and improves it by exchanges. Each exchange swaps one
    coordinate between the most crowded point and a random one. The swap is kept if it lowers Σ
    distance⁻¹⁶, a smooth substitute for maximising the smallest distance.

    Args:
        key: a JAX random key.
        count: the number of points. It is at most 2,000, unless `exchanges` is 0.
        dim: the number of dimensions.
        exchanges: the number of exchanges to try. With 0, the design is not optimised.
        dtype: the floating-point type of the result. The default is JAX's current precision.

    Returns:
        An array [count, dim].
    """
    count, dim = _checks.count("count", count), _checks.count("dim", dim)
    exchanges = _checks.count("exchanges", exchanges, minimum=0)
    if exchanges and count > MAX_EXCHANGE_POINTS:
        raise ValueError(
            f"A maximin design has at most {MAX_EXCHANGE_POINTS} points, not {count}. "
            "Pass exchanges=0, or use sobol."
        )
    uniform = jax.random.uniform(key, (2 * count * dim + 2 * exchanges,), dtype)
    order, within = uniform[: 2 * count * dim].reshape(2, count, dim)
    design = (jnp.argsort(order, axis=0).astype(dtype) + 0.25 + 0.5 * within) / count
    if not exchanges or count < 3 or dim == 1:
        return design

    def crowding(points: Array, rows: Array) -> Array:
        squares = jnp.sum((points[rows, None] - points[None]) ** 2, axis=-1)
        is_self = rows[:, None] == jnp.arange(count)[None]
        return jnp.where(is_self, 0, (dim / 6 / count ** (2 / dim) / squares) ** 8)

    def exchange(carry: tuple[Array, Array], draw: Array) -> tuple[tuple[Array, Array], None]:
        points, pairs = carry
        crowded = jnp.argmax(pairs.sum(axis=1))
        other, column = (draw[0] * (count - 1)).astype(int), (draw[1] * dim).astype(int)
        rows = jnp.stack([crowded, (crowded + 1 + other) % count])
        moved = points.at[rows, column].set(points[rows[::-1], column])
        changed = crowding(moved, rows)
        better = changed.sum() < pairs[rows].sum()
        changed = jnp.where(better, changed, pairs[rows])
        pairs = pairs.at[rows].set(changed).at[:, rows].set(changed.T)
        return (jnp.where(better, moved, points), pairs), None

    draws = uniform[2 * count * dim :].reshape(exchanges, 2)
    return jax.lax.scan(exchange, (design, crowding(design, jnp.arange(count))), draws)[0][0]
