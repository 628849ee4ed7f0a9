"""ALEBO's model: a GP with a full metric, averaged over a Laplace approximation of it."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo._summaries import summary
from jbo.models.data import Dataset
from jbo.models.fitting import Fit
from jbo.models.gp import GP
from jbo.models.hyperparameters import Hyperparameter, Normal, Values
from jbo.models.implicit import refusing_derivatives
from jbo.models.kernels import Correlation
from jbo.models.parts import Extended, Parts
from jbo.models.stacked import Ensemble
from jbo.numerics.linalg import matmul

_SHEAR_STD, _LARGEST_SHEAR = 2.0, 30.0
_DIFFERENCE = 1e-2


def unit_triangle(shears: Array, dim: int) -> Array:
    return jnp.eye(dim, dtype=shears.dtype).at[np.tril_indices(dim, -1)].set(shears)


def shear_hyperparameter(dim: int, is_free: Array | bool = True) -> Hyperparameter:
    """The entries below the diagonal of a unit triangle. Those that are not free stay at 0."""
    limit = _LARGEST_SHEAR * is_free
    start = np.zeros(dim * (dim - 1) // 2)
    return Hyperparameter(start, low=-limit, high=limit, prior=Normal(0, _SHEAR_STD), log=False)


class LaplaceFit(NamedTuple):
    mode: Fit
    draws: Array  # [draws, p]; the first is the mode

    @property
    def fallbacks(self) -> Array:
        return self.mode.fallbacks

    @property
    def hyperparameters(self) -> Values:
        return self.mode.hyperparameters

    def __repr__(self) -> str:
        return summary(self)


class _Sheared(Correlation):
    transform: Any
    shear: Array  # unit triangular, so that with the lengthscales it spans every metric

    def embed(self, x: Array) -> Array:
        return super().embed(matmul(self.transform(x), self.shear))


class ShearedCovariance(Extended):
    transform: Any

    def own_hyperparameters(self, data: Dataset) -> dict[str, Hyperparameter]:
        return {"shear": shear_hyperparameter(data.dim)}

    def correlation(self, values: Values, x: Array, mask: Array) -> Correlation:
        plain = self.base.correlation(values, x, mask)
        return _Sheared(
            kernel=plain.kernel,
            lengthscale=plain.lengthscale,
            centre=jnp.zeros_like(plain.centre),
            transform=self.transform,
            shear=unit_triangle(values["shear"], x.shape[1]),
        )


class MahalanobisGP(GP):
    """`transform` maps points to the centred coordinates in which the kernel is stationary."""

    transform: Any
    draws: int
    kernel: Any = "rbf"
    _takes_further_parts: ClassVar[bool] = False

    def fit(self, key: Array, data: Dataset, previous: Any = None) -> Any:
        reason = "it draws its metrics at random"
        model, data, previous = refusing_derivatives(self, reason, data, previous)
        return GP.fit(model, key, data, previous)

    def init_one(self, data: Dataset) -> Any:
        mode = super().init_one(data)
        return LaplaceFit(mode, jnp.tile(mode.parameters, (self.draws, 1)))

    def fit_one(self, key: Array, data: Dataset, previous: Any) -> Any:
        fit_key, draw_key = jax.random.split(key)
        mode = super().fit_one(fit_key, data, previous.mode)
        space = self._space(data)
        box = space.box()
        size = len(box.default)
        # The Hessian's diagonal, from the gradient at the mode and a step along each parameter.
        steps = _DIFFERENCE * jnp.eye(size + 1, size, -1, box.default.dtype)
        slopes = jax.lax.map(jax.grad(self._loss(data)), mode.parameters[None] + steps)
        curvature = jnp.diagonal(slopes[1:] - slopes[:1]) / _DIFFERENCE
        by_name = space.split(jnp.fmax(curvature, 1) ** -0.5)
        std = space.join(by_name | {"amplitude": 0.0, "noise": 0.0})  # only the metric is averaged
        normals = jax.random.normal(draw_key, (self.draws, size), std.dtype).at[0].set(0)
        draws = mode.parameters[None] + normals * std[None]
        return LaplaceFit(mode, jnp.clip(draws, box.lower[None], box.upper[None]))

    def posterior_one(self, data: Dataset, fit: Any) -> Any:
        return Ensemble(members=jax.vmap(lambda one: self._at(data, one))(fit.draws))

    def _preset(self) -> Parts:
        parts = super()._preset()
        return parts._replace(kernel=ShearedCovariance(base=parts.kernel, transform=self.transform))
