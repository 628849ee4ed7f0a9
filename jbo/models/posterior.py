"""The exact posterior of a Gaussian process."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo._domain import Batch
from jbo._sizes import prefix_sizes
from jbo.models.belief import Posterior
from jbo.models.data import Dataset
from jbo.models.fantasies import Fantasies, draw
from jbo.models.kernel_functions import as_kernel, check_kernel
from jbo.models.kernels import Correlation, masked_gram
from jbo.models.likelihood import least_squares_mean, log_density
from jbo.numerics import lanes
from jbo.numerics.linalg import cholesky, invert_lower, matmul


class GaussianPosterior(Posterior):
    """The latent function given the data, in the objective's units. Points are arrays [q, d].

    The inverse Cholesky factor is kept, so that a prediction is a matrix product. Arrays are held
    in units of the amplitude, which keeps very large and very small objectives in range.
    """

    correlation: Correlation
    amplitude: Array
    prior_mean: Array
    noise: Array  # standard deviation of a new observation's error
    embedded: Array  # [n, d]
    mask: Array
    y: Array  # [n]; in the objective's units
    noise_ratio: Array  # [n]; error variance over amplitude²
    whiten: Array  # [n, n]; L⁻¹, where LLᵀ = correlation + noise ratio
    white_residual: Array  # [n]
    cholesky_retries: Array
    log_noise: Any = None  # a posterior of the log noise variance, where that varies

    @property
    def lengthscale(self) -> Array:
        return self.correlation.lengthscale

    def features(self, x: ArrayLike) -> tuple[Array, Array]:
        """Embedded points [q, d], and their correlations with the data [q, n]."""
        x = jnp.asarray(x, self.embedded.dtype)
        if x.ndim != 2 or x.shape[1] != len(self.lengthscale):
            raise ValueError(f"x must have shape [q, {len(self.lengthscale)}], not {x.shape}.")
        embedded = self.correlation.embed(x)
        cross = self.correlation.between(embedded, self.embedded)
        return embedded, jnp.where(self.mask[None], cross, 0)

    def project(self, x: ArrayLike) -> tuple[Array, Array]:
        """Embedded points, and their whitened features."""
        embedded, features = self.features(x)
        return embedded, matmul(features, self.whiten.T)

    def explained(self, white_a: Array, white_b: Array) -> Array:
        """What the data takes off the prior correlation between two sets of points."""
        return matmul(self.signed(white_a), white_b.T)

    def signed(self, white: Array) -> Array:
        """Negates any whitened feature that adds variance, as an uncertain trend's do."""
        return white

    def _data_columns(self) -> Array:
        return self.whiten[:, -len(self.y) :]

    def noise_at(self, x: Array) -> Array:
        """The standard deviation of a new observation's error at each point."""
        if self.log_noise is None:
            return jnp.full(len(x), self.noise)
        return jnp.exp(self.log_noise.mean(x) / 2)

    def mean_from(self, white: Array) -> Array:
        return self.prior_mean + self.amplitude * matmul(white, self.white_residual)

    def mean_and_std(self, x: ArrayLike) -> tuple[Array, Array]:
        embedded, white = self.project(x)
        variance = self.correlation.diagonal(embedded) - jnp.sum(self.signed(white) * white, axis=1)
        floor = jnp.finfo(variance.dtype).eps
        return self.mean_from(white), self.amplitude * jnp.sqrt(jnp.maximum(variance, floor))

    def mean(self, x: ArrayLike) -> Array:
        weights = matmul(self.white_residual, self.whiten)
        return self.prior_mean + self.amplitude * matmul(self.features(x)[1], weights)

    def covariance(self, x: ArrayLike, other: ArrayLike | None = None) -> Array:
        """Among the points `x`, or between them and `other`."""
        a, white_a = self.project(x)
        b, white_b = (a, white_a) if other is None else self.project(other)
        prior = self.correlation.among(a) if other is None else self.correlation.between(a, b)
        return self.amplitude**2 * (prior - self.explained(white_a, white_b))

    def moments(self, x: ArrayLike) -> tuple[Array, Array]:
        """The mean, and the covariance among the points in units of the amplitude²."""
        embedded, white = self.project(x)
        remaining = self.correlation.among(embedded) - self.explained(white, white)
        return self.mean_from(white), remaining

    def anchor(self, x: Array) -> tuple[Array, Array]:
        """What `coupling` needs of some fixed points: their embedding, and correlations·K⁻¹."""
        embedded, white = self.project(x)
        return embedded, self.explained(white, self.whiten.T)

    def coupling(self, x: Array, anchor: tuple[Array, Array]) -> Array:
        """The covariance between points and anchored ones, in units of the amplitude²."""
        embedded, features = self.features(x)
        return self.correlation.between(embedded, anchor[0]) - matmul(features, anchor[1].T)

    def sample(self, x: ArrayLike, base_samples: Array) -> Array:
        """Joint draws [samples, q], as a differentiable function of normals of that shape."""
        return draw(self, x, base_samples)

    def fantasize(self, batch: Batch, base_samples: Array, *, noisy: bool) -> Any:
        """The posteriors after each draw at a batch, of observations or of the function itself."""
        return Fantasies.at(self, batch, base_samples, noisy)

    def sample_path(self, key: Array) -> Callable[[Array], Array]:
        """One draw of the whole function: a prior draw, corrected by the data (Matheron's rule)."""
        prior_key, noise_key = jax.random.split(key)
        prior = self.correlation.prior_path(prior_key, self.embedded)
        correction = self.white_residual - self.signed(self._imagined(noise_key, prior))
        weights = matmul(correction, self.whiten)

        def path(x: Array) -> Array:
            embedded, features = self.features(x)
            return self.prior_mean + self.amplitude * (prior(embedded) + matmul(features, weights))

        return path

    def _imagined(self, key: Array, prior: Callable[[Array], Array]) -> Array:
        """The whitened observations, had the function been this draw from the prior."""
        errors = jnp.sqrt(self.noise_ratio) * jax.random.normal(key, self.y.shape, self.y.dtype)
        return matmul(self._data_columns(), jnp.where(self.mask, prior(self.embedded) + errors, 0))

    def condition(
        self, x: ArrayLike, y: ArrayLike, *, standard_error: ArrayLike | None = None
    ) -> "GaussianPosterior":
        """Add observations by a rank-q update, at fixed hyperparameters. NaN rows are ignored."""
        y = jnp.asarray(y, self.y.dtype)
        mask = jnp.isfinite(y)
        embedded, white = self.project(jnp.where(mask[:, None], jnp.asarray(x), 0))
        white = jnp.where(mask[:, None], white, 0)
        error = jnp.asarray(jnp.nan if standard_error is None else standard_error, y.dtype)
        error = jnp.where(jnp.isfinite(error), error, self.noise_at(jnp.asarray(x)))
        ratio = jnp.broadcast_to((error / self.amplitude) ** 2, y.shape)
        remaining = self.correlation.among(embedded) - self.explained(white, white)
        root, retries = cholesky(masked_gram(remaining, ratio, mask))
        corner = invert_lower(root)
        surprise = jnp.where(mask, y - self.mean_from(white), 0) / self.amplitude
        new_rows = jnp.hstack([-matmul(corner, self.explained(white, self.whiten.T)), corner])
        return self.replace(
            embedded=jnp.concatenate([self.embedded, embedded]),
            mask=jnp.concatenate([self.mask, mask]),
            y=jnp.concatenate([self.y, y]),
            noise_ratio=jnp.concatenate([self.noise_ratio, ratio]),
            whiten=jnp.vstack([jnp.pad(self.whiten, ((0, 0), (0, len(y)))), new_rows]),
            white_residual=jnp.concatenate([self.white_residual, matmul(corner, surprise)]),
            cholesky_retries=self.cholesky_retries + retries,
        )

    def narrowed(self, factor: Array) -> "GaussianPosterior":
        """The same mean, with every standard deviation multiplied by `factor`."""
        return self.replace(
            amplitude=self.amplitude * factor,
            noise=self.noise * factor,
            white_residual=self.white_residual / factor,
        )

    def prior_correlation(self, a: Array, b: Array) -> Array:
        """Between the function's values at two points [d], before any data."""
        gram = self.correlation.among(self.correlation.embed(jnp.stack([a, b])))
        return gram[0, 1] / jnp.sqrt(gram[0, 0] * gram[1, 1])

    def leave_one_out(self) -> tuple[Array, Array]:
        """Mean and standard deviation of each observation given the others; NaN for padding."""
        columns = self._data_columns()
        precision = jnp.sum(self.signed(columns.T) * columns.T, axis=1)
        mean = self.y - self.amplitude * matmul(self.white_residual, columns) / precision
        std = self.amplitude / jnp.sqrt(precision)
        return jnp.where(self.mask, mean, jnp.nan), jnp.where(self.mask, std, jnp.nan)

    def log_likelihood(self) -> Array:
        """The marginal log likelihood of the observations."""
        units = jnp.sum(self.mask, dtype=self.y.dtype) * jnp.log(self.amplitude)
        return log_density(self.whiten, self.white_residual, self.mask) - units


def gaussian_posterior(
    data: Dataset,
    *,
    lengthscale: ArrayLike,
    kernel: Any = "matern52",
    amplitude: ArrayLike = 1.0,
    noise: ArrayLike = 0.0,
    mean: ArrayLike | None = None,
) -> GaussianPosterior:
    """Return the GP posterior for hyperparameters that you choose, without fitting them.

    Args:
        data: a `Dataset` of one output.
        lengthscale: one number, or one for each coordinate.
        kernel: as in `GP`. A `Kernel`'s own hyperparameters take their `start` values.
        amplitude: the prior standard deviation of the function, in the units of `data.y`.
        noise: the standard deviation of the observation noise, in the same units. A row that has
            its own standard error uses that instead.
        mean: the constant prior mean. The default is its maximum-likelihood estimate.

    Returns:
        A `Posterior` with the same methods as that of a `GP`.

    Raises:
        ValueError: if the data has several outputs.
    """
    check_kernel(kernel, data.dim)
    if data.y.ndim != 1:
        raise ValueError("data has several outputs. Pass one at a time, or use jbo.models.GP.")
    lengthscale = jnp.broadcast_to(jnp.asarray(lengthscale, data.x.dtype), (data.dim,))
    function = as_kernel(kernel)
    own = function.hyperparameters(data.dim)
    values = {name: jnp.asarray(one.start, data.x.dtype) for name, one in own.items()}
    bound = function._bound(values | {"lengthscale": lengthscale})
    correlation = Correlation.around(data.x, data.mask, bound, lengthscale)
    return posterior_under(correlation, data, amplitude, noise, mean)


def posterior_under(
    correlation: Correlation,
    data: Dataset,
    amplitude: ArrayLike,
    noise: ArrayLike,
    mean: ArrayLike | None = None,
) -> GaussianPosterior:
    dtype, mask = data.x.dtype, data.mask
    amplitude, noise = jnp.asarray(amplitude, dtype), jnp.asarray(noise, dtype)
    embedded = correlation.embed(jnp.where(mask[:, None], data.x, 0))
    error = jnp.where(mask & jnp.isfinite(data.standard_error), data.standard_error, noise)
    ratio = (error / amplitude) ** 2

    def whitener(size: int) -> tuple[Array, Array]:
        """Past `size` all rows are padding, whose part of the factor is the identity."""
        gram = masked_gram(correlation.among(embedded[:size]), ratio[:size], mask[:size])
        root, retries = cholesky(gram)
        return jnp.eye(len(mask), dtype=dtype).at[:size, :size].set(invert_lower(root)), retries

    whiten, retries = lanes.on_prefix(data.count, prefix_sizes(data.capacity), whitener)

    known = jnp.where(mask, data.y, 0)
    prior_mean = known[jnp.argmax(mask)] if mean is None else jnp.asarray(mean, dtype)
    residual = matmul(whiten, jnp.where(mask, known - prior_mean, 0) / amplitude)
    if mean is None:
        white_ones = matmul(whiten, mask.astype(dtype))
        shift = least_squares_mean(residual, white_ones)
        prior_mean, residual = prior_mean + amplitude * shift, residual - shift * white_ones
    return GaussianPosterior(
        correlation=correlation,
        amplitude=amplitude,
        prior_mean=prior_mean,
        noise=noise,
        embedded=embedded,
        mask=mask,
        y=known,
        noise_ratio=ratio,
        whiten=whiten,
        white_residual=residual,
        cholesky_retries=retries,
    )
