"""ALEBO's model: a GP with a full metric, averaged over a Laplace approximation of it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo._summaries import summary
from jbo.models.data import Dataset
from jbo.models.fitting import Box, Fit, Loss
from jbo.models.gp import GP
from jbo.models.kernels import Correlation
from jbo.models.stacked import Ensemble
from jbo.numerics.linalg import matmul

_SHEAR_STD, LARGEST_SHEAR = 2.0, 30.0
_DIFFERENCE = 1e-2


def unit_triangle(shears: Array, dim: int) -> Array:
    return jnp.eye(dim, dtype=shears.dtype).at[np.tril_indices(dim, -1)].set(shears)


def shear_loss(shears: Array) -> Array:
    """Of their normal prior."""
    return 0.5 * jnp.sum((shears / _SHEAR_STD) ** 2)


class LaplaceFit(NamedTuple):
    mode: Fit
    draws: Array  # [draws, p]; the first is the mode

    @property
    def fallbacks(self) -> Array:
        return self.mode.fallbacks

    def __repr__(self) -> str:
        return summary(self)


class _Sheared(Correlation):
    transform: Any
    shear: Array  # unit triangular, so that with the lengthscales it spans every metric

    def embed(self, x: Array) -> Array:
        return super().embed(matmul(self.transform(x), self.shear))


class MahalanobisGP(GP):
    """`transform` maps points to the centred coordinates in which the kernel is stationary."""

    transform: Any
    draws: int
    kernel: Any = "rbf"

    def _init(self, data: Dataset) -> Any:
        mode = super()._init(data)
        return LaplaceFit(mode, jnp.tile(mode.parameters, (self.draws, 1)))

    def _fit(self, key: Array, data: Dataset, previous: Any) -> Any:
        fit_key, draw_key = jax.random.split(key)
        mode, box = super()._fit(fit_key, data, previous.mode), self._box(data)
        size = len(box.default)
        # The Hessian's diagonal, from the gradient at the mode and a step along each parameter.
        steps = _DIFFERENCE * jnp.eye(size - 1, size, -1, box.default.dtype)
        slopes = jax.lax.map(jax.grad(self._loss(data)), mode.parameters[None] + steps)
        curvature = jnp.diagonal(slopes[1:] - slopes[:1]) / _DIFFERENCE
        std = jnp.pad(jnp.fmax(curvature, 1) ** -0.5, (0, 2))  # amplitude and noise stay
        normals = jax.random.normal(draw_key, (self.draws, size), std.dtype).at[0].set(0)
        draws = mode.parameters[None] + normals * std[None]
        return LaplaceFit(mode, jnp.clip(draws, box.lower[None], box.upper[None]))

    def _posterior(self, data: Dataset, fit: Any) -> Any:
        return Ensemble(members=jax.vmap(lambda one: self._at(data, one))(fit.draws))

    def _box(self, data: Dataset) -> Box:
        shears, ends = data.dim * (data.dim - 1) // 2, (0, -LARGEST_SHEAR, LARGEST_SHEAR)
        parts = zip(super()._box(data), ends, strict=True)
        return Box(*(jnp.pad(part, (shears, 0), constant_values=end) for part, end in parts))

    def _correlation(self, x: Array, mask: Array, parameters: Array) -> Correlation:
        dim = x.shape[1]
        return _Sheared(
            kernel=self.kernel,
            lengthscale=jnp.exp(parameters[-2 - dim : -2]),
            centre=jnp.zeros(dim, x.dtype),
            transform=self.transform,
            shear=unit_triangle(parameters[: -2 - dim], dim),
        )

    def _loss(self, data: Dataset, by_prefix: bool = False) -> Loss:
        loss = super()._loss(data, by_prefix)
        return lambda p: loss(p) + shear_loss(p[: -2 - data.dim])
