"""The Student-t distribution's expected improvement in log space, and its scale mixture.

With t and T the density and distribution function at ν degrees of freedom, the improvement is
h(z) = z·T(z) + (ν + z²)/(ν − 1)·t(z), its derivative is T(z), and h(z) = z + h(−z). So only
z = −x ≤ 0 is computed, from one of two forms of T:

    near 0:    T = ½ − x·t·₂F₁((ν + 1)/2, 1; 3/2; x²/(ν + x²)), by its power series;
    beyond:    T = t·(ν + x²)/(νx)·₂F₁(½, 1; ν/2 + 1; −ν/x²), by Gauss's continued fraction.

The fraction has only positive terms and gives 1 − F directly, so nothing cancels in the tail.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

_TERMS = 40
_MIXTURE_GRID = 1024


def _log_peak_density(dof: Array) -> Array:
    """log t(0). For many degrees of freedom a difference of log Γ would lose its digits."""
    half = dof / 2
    direct = jax.lax.lgamma(half + 0.5) - jax.lax.lgamma(half) - 0.5 * jnp.log(half)
    series = jnp.zeros_like(half)
    for coefficient in (-31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8):
        series = coefficient + series / half**2
    threshold = 15 if dof.dtype == jnp.float64 else 3
    return jnp.where(half > threshold, series / half, direct) - 0.5 * math.log(2 * math.pi)


def _series_and_fraction(near: Array, far: Array, dof: Array) -> tuple[Array, Array]:
    """The series' sum at x = near, and g at x = far, where F = 1/(1 + g)."""
    half, series_argument, fraction_argument = dof / 2, near**2 / (dof + near**2), dof / far**2

    def step(carry: tuple[Array, Array, Array], j: Array) -> tuple[Any, None]:
        total, upper, lower = carry
        total = 1 + (half + j - 0.5) / (j + 0.5) * series_argument * total
        coefficient = j / 2 * (half + (j - 1) / 2) / ((half + j - 1) * (half + j))
        return (total, lower, lower + coefficient * fraction_argument * upper), None

    ones, terms = jnp.ones_like(near), jnp.arange(_TERMS, 1, -1, dtype=near.dtype)
    total, upper, lower = jax.lax.scan(step, (ones, ones, ones), terms)[0]
    total = 1 + (half + 0.5) / 1.5 * series_argument * total
    return total, 0.5 / (half + 1) * fraction_argument * upper / lower


def _value_and_slope(z: Array, dof: Array) -> tuple[Array, Array]:
    x = jnp.abs(z)
    # Where both converge within the terms taken, and the series has not yet cancelled.
    reach = 9 if z.dtype == jnp.float64 else 4
    edge = jax.lax.stop_gradient(jnp.sqrt(reach * dof / (dof + 4 * reach / 3)))
    in_tail = x > edge
    near, far = jnp.where(in_tail, edge, x), jnp.where(in_tail, x, edge)
    series, g = _series_and_fraction(near, far, dof)

    # Both h(−x) and T(−x) are kept in units of t·(ν + x²)/ν, which may underflow.
    log_unit = _log_peak_density(dof) - (dof - 1) / 2 * jnp.log1p(x**2 / dof)
    near_cdf = 0.5 * jnp.exp(-jnp.where(in_tail, 0, log_unit)) - near * series / (1 + near**2 / dof)
    cdf = jnp.where(in_tail, 1 / (far * (1 + g)), near_cdf)
    gain = 1 / (dof - 1) + jnp.where(in_tail, g / (1 + g), 1 - near * near_cdf)

    unit = jnp.exp(log_unit)
    reflected = x + unit * gain
    value = jnp.log(jnp.where(z > 0, reflected, gain)) + jnp.where(z > 0, 0, log_unit)
    return value, jnp.where(z > 0, (1 - unit * cdf) / reflected, cdf / gain)


@jax.custom_jvp
def _log_improvement(z: Array, dof: Array) -> Array:
    return _value_and_slope(z, dof)[0]


def _log_improvement_jvp(primals: tuple[Array, Array], tangents: Any) -> tuple[Array, Array]:
    (z, dof), (z_tangent, dof_tangent) = primals, tangents
    value, slope = _value_and_slope(z, dof)
    tangent = jnp.zeros_like(value) if isinstance(z_tangent, SymbolicZero) else slope * z_tangent
    if not isinstance(dof_tangent, SymbolicZero):  # no closed form: differentiate the expansions
        tangent += jax.jvp(lambda dof: _value_and_slope(z, dof)[0], (dof,), (dof_tangent,))[1]
    return value, tangent


_log_improvement.defjvp(_log_improvement_jvp, symbolic_zeros=True)


def log_student_improvement(z: ArrayLike, dof: ArrayLike) -> Array:
    """Compute log E[max(z − T, 0)] elementwise, where T has a standard Student-t distribution.

    This is the Student-t counterpart of `log_normal_improvement`.

    Args:
        z: the standardised improvement, (best − mean) / scale, as an array of any shape.
        dof: the degrees of freedom, which must be above 1. It is a number, or an array that
            broadcasts with `z`.
    """
    dtype = jnp.result_type(z, dof, float)
    z, dof = jnp.asarray(z, dtype), jnp.asarray(dof, dtype)
    return _log_improvement(jnp.broadcast_to(z, jnp.broadcast_shapes(z.shape, dof.shape)), dof)


def student_radii(dof: Array, count: int) -> Array:
    """The `count` central quantiles of √(ν/χ²), by which normals become Student-t draws.

    They invert the integral of the density of u = log(χ²/ν), which is ∝ exp(ν/2·(u − eᵘ)).
    """
    half, width = dof / 2, jnp.sqrt(2 / dof)
    edges = jnp.linspace(
        -6 * width - 12 / half, jnp.log1p(6 * width + 12 / half), _MIXTURE_GRID + 1
    )
    middles = (edges[1:] + edges[:-1]) / 2
    mass = jnp.cumsum(jnp.exp(half * (middles - jnp.expm1(middles))))
    levels = (jnp.arange(count, dtype=dof.dtype) + 0.5) / count
    return jnp.exp(-jnp.interp(levels * mass[-1], jnp.pad(mass, (1, 0)), edges) / 2)
