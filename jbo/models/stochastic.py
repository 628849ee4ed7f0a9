"""Stochastic kriging: a GP of sample means, with a Gaussian prior on its trend."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo.models.data import Dataset, location_and_scale
from jbo.models.gp import GP
from jbo.models.hyperparameters import Values
from jbo.models.kernels import Correlation
from jbo.models.parts import Extended, Parts
from jbo.models.replicates import summarise
from jbo.models.trend import polynomials
from jbo.numerics.linalg import matmul


class _TrendCorrelation(Correlation):
    """l(x)ᵀΩl(x′) + R(x, x′): the trend's coefficients are integrated out, into the kernel."""

    order: int
    trend_std: Array

    @property
    def is_radial(self) -> bool:
        return self.order == 0 and self._plain.is_radial

    def radial_terms(self, a: Array) -> tuple[Array, Array]:
        return self.trend_std.astype(a.dtype) ** 2, self._split(a)[0]

    def embed(self, x: Array) -> Array:
        return jnp.hstack([super().embed(x), self.trend_std * polynomials(x, self.order)])

    def _split(self, a: Array) -> tuple[Array, Array]:
        return a[:, : len(self.lengthscale)], a[:, len(self.lengthscale) :]

    @property
    def _plain(self) -> Correlation:
        return Correlation(kernel=self.kernel, lengthscale=self.lengthscale, centre=self.centre)

    def between(self, a: Array, b: Array) -> Array:
        (a, basis_a), (b, basis_b) = self._split(a), self._split(b)
        return self._plain.between(a, b) + matmul(basis_a, basis_b.T)

    def among(self, a: Array, in_likelihood: bool = False) -> Array:
        a, basis = self._split(a)
        return self._plain.among(a, in_likelihood) + matmul(basis, basis.T)

    def diagonal(self, a: Array) -> Array:
        a, basis = self._split(a)
        return self._plain.diagonal(a) + jnp.sum(basis**2, axis=1)

    def prior_path(self, key: Array, known: Array) -> Callable[[Array], Array]:
        path_key, trend_key = jax.random.split(key)
        known, basis = self._split(known)
        path = self._plain.prior_path(path_key, known)
        coefficients = jax.random.normal(trend_key, basis.shape[1:], basis.dtype)
        return lambda a: path(self._split(a)[0]) + matmul(self._split(a)[1], coefficients)


class TrendCovariance(Extended):
    order: int
    trend_std: float | Array

    def correlation(self, values: Values, x: Array, mask: Array) -> Correlation:
        plain = self.base.correlation(values, x, mask)
        return _TrendCorrelation(
            kernel=plain.kernel,
            lengthscale=plain.lengthscale,
            centre=plain.centre,
            order=self.order,
            trend_std=jnp.asarray(self.trend_std, x.dtype),
        )


class StochasticKriging(GP):
    """A `GP` for replicated evaluations, which is fitted to the sample mean at each distinct point.

    The mean of M replicates has the error variance s²/M. Here s² is the point's sample variance,
    shrunk towards the variance pooled over all points. If a point's rows have standard errors,
    those are used instead. If there are neither replicates nor standard errors, the noise is
    treated as in `GP`.

    Attributes:
        order: the order of the polynomial trend, 0, 1 or 2.
        trend_std: the standard deviation of the independent normal priors on the trend's
            coefficients, in multiples of the amplitude. The trend is centred on the
            maximum-likelihood constant.
        residual: whether to add the model's `noise` to each point's own error, to account for
            variation that the inputs do not explain.
    """

    order: int = 0
    trend_std: float | Array = 1.0
    residual: bool = False
    _takes_further_parts: ClassVar[bool] = False
    _takes_tilt: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "order", minimum=0)
        if self.order > 2:
            raise ValueError(f"order must be 0, 1 or 2, not {self.order}.")
        _checks.real("trend_std", self.trend_std)

    def _preset(self) -> Parts:
        parts = super()._preset()
        return parts._replace(
            kernel=TrendCovariance(base=parts.kernel, order=self.order, trend_std=self.trend_std),
            observations=parts.observations.replace(residual=self.residual),
        )

    def _training_rows(self, data: Dataset) -> Dataset:
        return summarise(data).means

    def _error_of(self, standard_error: Array, data: Dataset, parameters: Array) -> Array:
        """The whole error that a fit to `data` expects of means with these standard errors."""
        observations = self._parts.observations
        _, scale = location_and_scale(data.y, data.mask)
        noise = observations.relative_noise(self._space(data).unpack(parameters), scale)
        has_error = jnp.isfinite(standard_error)
        return scale * jnp.sqrt(observations.variances(noise, has_error, standard_error / scale))
