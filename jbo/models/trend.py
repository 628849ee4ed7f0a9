"""A polynomial trend with a flat prior on its coefficients: universal kriging's algebra."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo.models.posterior import GaussianPosterior
from jbo.numerics.linalg import invert_lower, matmul, plain_cholesky, qr

Basis = Callable[[Array], Array]


def basis_size(order: int, dim: int) -> int:
    return math.comb(dim + order, order)


def polynomials(x: Array, order: int, basis: Basis | None = None) -> Array:
    """Every monomial up to `order` (at most 2), lowest first, of a point's centred coordinates or
    of its `basis`.
    """
    centred = 2 * x - 1 if basis is None else jax.vmap(basis)(x).astype(x.dtype)
    rows, columns = np.triu_indices(centred.shape[1])
    blocks = [jnp.ones((len(x), 1), x.dtype), centred][: order + 1]
    if order == 2:
        blocks.append(centred[:, rows] * centred[:, columns])
    return jnp.concatenate(blocks, axis=1)


class Regression(NamedTuple):
    """Generalised least squares, from the QR factors of the whitened basis L⁻¹P."""

    whiten: Array  # L⁻¹
    directions: Array  # Q
    root: Array  # R, where RᵀR = G = PᵀK⁻¹P
    white_residual: Array

    @classmethod
    def solve(cls, whiten: Array, basis: Array, y: Array, used: Array) -> "Regression":
        """`basis` is zero in padded rows. Columns that are not `used` drop out."""
        # A trace of ridge keeps the factors defined when the points cannot identify the trend.
        ridge = jnp.diag(jnp.where(used, jnp.finfo(y.dtype).eps ** 0.6, 1).astype(y.dtype))
        white_basis = matmul(whiten, jnp.where(used[None], basis, 0))
        directions, root = qr(jnp.concatenate([white_basis, ridge]))
        directions, white_y = directions[: len(y)], matmul(whiten, y)
        residual = white_y - matmul(directions, matmul(white_y, directions))
        return cls(whiten, directions, root, residual)

    def half_squares(self, count: Array) -> Array:
        """w = rᵀK⁻¹r/2, floored at rounding error: an exact polynomial leaves no residual."""
        floor = jnp.maximum(count, 1) * jnp.finfo(count.dtype).eps
        return 0.5 * jnp.sum(self.white_residual**2) + floor


class Evidence(NamedTuple):
    """The loss ½ log|K| + restricted·½ log|G| + shape·log(rate + w).

    It is the hierarchical model's negative log marginal likelihood for (1, a + (n − q)/2, b), and
    the negative profile log likelihood for (0, n/2, 0), each up to a constant.
    """

    basis: Array
    y: Array
    used: Array
    observations: Array
    restricted: Array
    shape: Array
    rate: Array


def _forward(gram: Array, terms: Evidence) -> tuple[Array, tuple[Regression, Evidence]]:
    whiten = invert_lower(plain_cholesky(gram))
    fit = Regression.solve(whiten, terms.basis, terms.y, terms.used)
    loss = terms.shape * jnp.log(terms.rate + fit.half_squares(terms.observations))
    loss += terms.restricted * jnp.sum(jnp.log(jnp.abs(jnp.diagonal(fit.root))))
    return loss - jnp.sum(jnp.log(jnp.diagonal(whiten))), (fit, terms)


def _backward(saved: tuple[Regression, Evidence], cotangent: Array) -> tuple[Array, None]:
    fit, terms = saved
    weights, trend = matmul(fit.white_residual, fit.whiten), matmul(fit.directions.T, fit.whiten)
    pull = terms.shape / (terms.rate + fit.half_squares(terms.observations))
    slope = matmul(fit.whiten.T, fit.whiten) - terms.restricted * matmul(trend.T, trend)
    return 0.5 * cotangent * (slope - pull * jnp.outer(weights, weights)), None


@jax.custom_vjp
def evidence_loss(gram: Array, terms: Evidence) -> Array:
    """Differentiable in the correlation matrix `gram` alone, though that gradient in turn is
    differentiable in the `terms` too, as the derivative of a fit needs.
    """
    return _forward(gram, terms)[0]


evidence_loss.defvjp(_forward, _backward)


class TrendPosterior(GaussianPosterior):
    """Its features are the basis and then the correlations, so that whitening them gives
    R⁻ᵀ(p − PᵀK⁻¹k) and then L⁻¹k. The first part adds variance, as the trend is uncertain.
    """

    order: int  # of the basis that is computed
    used: Array  # which of its columns the trend has
    basis: Basis | None = None

    def features(self, x: jax.typing.ArrayLike) -> tuple[Array, Array]:
        embedded, correlations = super().features(x)
        basis = polynomials(jnp.asarray(x, embedded.dtype), self.order, self.basis)
        return embedded, jnp.concatenate([jnp.where(self.used[None], basis, 0), correlations], 1)

    def signed(self, white: Array) -> Array:
        is_trend = np.arange(white.shape[-1]) < len(self.used)
        return jnp.where(is_trend.reshape((1,) * (white.ndim - 1) + (-1,)), -white, white)

    def log_likelihood(self) -> Array:
        raise NotImplementedError("A trend with a flat prior has no proper marginal likelihood.")


def trend_whitener(fit: Regression) -> Array:
    """The matrix that whitens `TrendPosterior`'s features."""
    upper = jnp.hstack([invert_lower(fit.root.T), -matmul(fit.directions.T, fit.whiten)])
    return jnp.vstack([upper, jnp.pad(fit.whiten, ((0, 0), (len(fit.root), 0)))])
