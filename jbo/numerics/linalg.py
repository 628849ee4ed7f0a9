"""A Cholesky factorisation that recovers inside compiled code."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo.numerics.lapack import in_small_batches

_MAX_RETRIES = 16

qr = in_small_batches(jnp.linalg.qr)
eigh = in_small_batches(jnp.linalg.eigh, weight=32)
thin_svd = in_small_batches(functools.partial(jnp.linalg.svd, full_matrices=False), weight=32)


def matmul(a: Array, b: Array) -> Array:
    """At full precision: accelerators round float32 products by default, which ruins a GP."""
    return jnp.matmul(a, b, precision="highest")


def full_precision() -> Any:
    """A context in which another library's matrix products are at full precision too."""
    return jax.default_matmul_precision("highest")


@in_small_batches
def plain_cholesky(matrix: Array) -> Array:
    """The lower factor, from the lower triangle. It holds NaN if that is not positive definite."""
    return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)


@jax.custom_jvp
@in_small_batches
def invert_lower(factor: Array) -> Array:
    identity = jnp.eye(len(factor), dtype=factor.dtype)
    return jax.lax.linalg.triangular_solve(factor, identity, left_side=True, lower=True)


@invert_lower.defjvp
def _invert_lower_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """By products alone, as JAX's own rule would solve a batch of systems again."""
    inverse = invert_lower(primals[0])
    return inverse, -matmul(matmul(inverse, jnp.tril(tangents[0])), inverse)


@jax.custom_jvp
def _factor(matrix: Array) -> tuple[Array, Array]:
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    unit = jnp.finfo(matrix.dtype).eps * jnp.max(jnp.abs(jnp.diagonal(matrix)))
    unit = jnp.maximum(unit, jnp.finfo(matrix.dtype).tiny ** 0.5)

    def failed(carry: tuple[Array, Array]) -> Array:
        factor, retries = carry
        return ~jnp.all(jnp.diagonal(factor) > 0) & (retries < _MAX_RETRIES)

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        retries = carry[1] + 1
        jitter = jnp.where(retries > 0, unit * 10 ** (retries + 1), 0)
        # LAPACK works by columns, so the transpose saves a copy.
        return plain_cholesky((matrix + jitter * identity).T), retries

    return jax.lax.while_loop(failed, attempt, (jnp.zeros_like(matrix), -jnp.ones_like(unit)))


@_factor.defjvp
def _factor_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    factor, retries = _factor(primals[0])
    inverse = invert_lower(factor)
    whitened = matmul(matmul(inverse, (tangents[0] + tangents[0].T) / 2), inverse.T)
    lower_half = jnp.tril(whitened) - jnp.diag(jnp.diagonal(whitened)) / 2
    return (factor, retries), (matmul(factor, lower_half), jnp.zeros_like(retries))


def cholesky(matrix: Array) -> tuple[Array, Array]:
    """Compute a Cholesky factor, and add jitter to the diagonal if the factorisation fails.

    The first retry adds 100 times the machine epsilon times the largest diagonal entry, and each
    later retry adds ten times as much. The retries also work in compiled code. Derivatives treat
    the jitter as a constant.

    Args:
        matrix: a symmetric matrix [n, n].

    Returns:
        The lower triangular factor, and the number of retries. If 16 retries all fail, the factor
        contains NaN.
    """
    factor, retries = _factor(jnp.asarray(matrix))
    return factor, retries.astype(jnp.int32)
