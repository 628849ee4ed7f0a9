"""Normal tail integrals in log space.

Far to the left both come from the continued fraction T(x) = 1/(x + 2/(x + 3/(x + …))), x = −z:
Φ(z) = φ(z)/(x + T) and φ(z) + zΦ(z) = Φ(z)·T. Nothing cancels or underflows there.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_FRACTION_TERMS = 16
_NARROW = 0.2  # below it, two terms of a series leave an error under 1e-7


def _regions(z: Array) -> tuple[Array, Array, Array, Array]:
    """Which entries are in the tail; z outside it; x = −z and T(x) inside it."""
    edge = -6.0 if z.dtype == jnp.float64 else -3.0
    in_tail = z < edge
    x = -jnp.where(in_tail, z, edge)
    # As one ratio of polynomials in 1/x², which XLA fuses where it would not fuse divisions.
    inverse_square = 1 / x**2
    upper = lower = jnp.ones_like(x)
    for term in range(_FRACTION_TERMS, 1, -1):
        upper, lower = lower, lower + term * inverse_square * upper
    return in_tail, jnp.where(in_tail, edge, z), x, upper / (lower * x)


def _log_density(z: Array) -> Array:
    return -0.5 * z**2 - _LOG_ROOT_TWO_PI


def _log_improvement_and_slope(z: Array) -> tuple[Array, Array]:
    in_tail, body, x, fraction = _regions(z)
    cdf = 0.5 * jax.lax.erfc(-body / math.sqrt(2))
    improvement = jnp.exp(_log_density(body)) + body * cdf
    value = jnp.log(jnp.where(in_tail, fraction / (x + fraction), improvement))
    return (
        value + jnp.where(in_tail, _log_density(x), 0),
        jnp.where(in_tail, 1 / fraction, cdf / improvement),
    )


def _log_cdf_and_slope(z: Array) -> tuple[Array, Array]:
    in_tail, body, x, fraction = _regions(z)
    smaller_side = 0.5 * jax.lax.erfc(jnp.where(body > 0, body, -body) / math.sqrt(2))
    value = jnp.where(body > 0, jnp.log1p(-smaller_side), jnp.log(smaller_side))
    return (
        jnp.where(in_tail, _log_density(x) - jnp.log(x + fraction), value),
        jnp.where(in_tail, x + fraction, jnp.exp(_log_density(body) - value)),
    )


def as_float(z: ArrayLike) -> Array:
    return jnp.asarray(z, jnp.result_type(z, float))


@jax.custom_jvp
def log_normal_improvement(z: ArrayLike) -> Array:
    """Compute log E[max(z − Z, 0)] = log(φ(z) + zΦ(z)) elementwise, for a standard normal Z.

    With z = (best − mean) / std, adding log(std) gives the logarithm of expected improvement. The
    value and its derivative stay accurate for very negative `z`, where the direct formula
    underflows.
    """
    return _log_improvement_and_slope(as_float(z))[0]


@log_normal_improvement.defjvp
def _log_improvement_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, slope = _log_improvement_and_slope(as_float(primals[0]))
    return value, slope * tangents[0]


@jax.custom_jvp
def log_normal_cdf(z: ArrayLike) -> Array:
    """Compute log Φ(z) elementwise, where Φ is the standard normal distribution function.

    The value and its derivative stay accurate for very negative `z`, where Φ(z) underflows.
    """
    return _log_cdf_and_slope(as_float(z))[0]


@log_normal_cdf.defjvp
def _log_cdf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, slope = _log_cdf_and_slope(as_float(primals[0]))
    return value, slope * tangents[0]


def log_folded_improvement(z: Array, width: Array) -> Array:
    """log E[max(width − |z + Z|, 0)], for a standard normal Z.

    It is the second difference h(width − |z|) − 2h(−|z|) + h(−width − |z|) of the improvement h.
    That cancels for a small width, and there its Taylor series takes over.
    """
    z = -jnp.abs(z)
    width = jnp.maximum(width, jnp.finfo(z.dtype).tiny ** 0.25)
    is_narrow = width * jnp.maximum(-z, 1) < _NARROW
    wide = jnp.where(is_narrow, 1, width)
    upper, middle, lower = (log_normal_improvement(z + step) for step in (wide, 0, -wide))
    share = 1 - 2 * jnp.exp(middle - upper) + jnp.exp(lower - upper)
    difference = upper + jnp.log(jnp.maximum(share, jnp.finfo(z.dtype).eps))

    square = jnp.where(is_narrow, width, 0) ** 2
    reach = square * z**2
    second, fourth = reach - square, reach**2 - 6 * reach * square + 3 * square**2
    series = 2 * jnp.log(width) + _log_density(z) + jnp.log1p(second / 12 + fourth / 360)
    return jnp.where(is_narrow, series, difference)
