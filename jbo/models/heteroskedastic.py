"""A GP whose noise varies over the domain."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._summaries import summary
from jbo.models.base import Model
from jbo.models.data import Dataset, constant_outside
from jbo.models.fitting import Fit
from jbo.models.gp import GP
from jbo.models.hyperparameters import Values
from jbo.models.posterior import GaussianPosterior

_LARGEST_UPDATE = 5.0  # of a log variance, so that one wild residual cannot run away


class HeteroskedasticFit(NamedTuple):
    constant_noise: Fit
    log_variance: Fit
    function: Fit

    @property
    def fallbacks(self) -> Array:
        return self.constant_noise.fallbacks + self.log_variance.fallbacks + self.function.fallbacks

    @property
    def hyperparameters(self) -> Values:
        """Those of the function's model."""
        return self.function.hyperparameters

    def __repr__(self) -> str:
        return summary(self)


def _log_variance_data(data: Dataset, posterior: GaussianPosterior, noise: Array) -> Dataset:
    """Observations of the log variance: a known one, or else one step of Fisher scoring.

    A leave-one-out residual r has variance s², the model's own plus the noise σ². That makes
    log σ² + (r² − s²)/σ² an estimate of log σ² with standard error √2·s²/σ².
    """
    mean, std = posterior.leave_one_out()
    noise = constant_outside(data.mask, noise)
    residual = constant_outside(data.mask, data.y - mean)
    update = (residual / noise) ** 2 - (std / noise) ** 2
    estimate = 2 * jnp.log(noise) + jnp.clip(update, -_LARGEST_UPDATE, _LARGEST_UPDATE)
    is_known = jnp.isfinite(data.standard_error)
    floored = jnp.maximum(data.standard_error, 1e-6 * posterior.amplitude)
    known = 2 * jnp.log(constant_outside(is_known, floored))
    return data._replace(
        y=jnp.where(data.mask, jnp.where(is_known, known, estimate), jnp.nan),
        standard_error=jnp.where(is_known, jnp.nan, 2**0.5 * jnp.minimum((std / noise) ** 2, 1e3)),
    )


class HeteroskedasticGP(Model):
    """A GP whose observation noise varies over the space.

    A second GP models the logarithm of the noise variance. It learns from the observations'
    standard errors where they are known, and from leave-one-out residuals elsewhere.

    Attributes:
        model: the `GP` of the function.
        noise_model: the `GP` of the logarithm of the noise variance.
        rounds: how many times the residuals and the noise model are updated in turn.
    """

    model: GP = GP()
    noise_model: GP = GP()
    rounds: int = 4

    def __post_init__(self) -> None:
        _checks.counts(self, "rounds")
        for name in ("model", "noise_model"):
            if type(getattr(self, name)) is not GP:
                raise TypeError(f"{name} must be a jbo.models.GP, not {getattr(self, name)!r}.")

    def init_one(self, data: Dataset) -> HeteroskedasticFit:
        fit = self.model.init(data)
        return HeteroskedasticFit(fit, self.noise_model.init(data), fit)

    def fit_one(
        self, key: Array, data: Dataset, previous: HeteroskedasticFit
    ) -> HeteroskedasticFit:
        fit = previous._replace(constant_noise=self.model.fit(key, data, previous.constant_noise))
        noisy, _, log_variance = self._learn_noise(data, fit, key)
        function = self.model.fit(key, noisy, previous.function)
        return fit._replace(log_variance=log_variance, function=function)

    def posterior_one(self, data: Dataset, fit: HeteroskedasticFit) -> GaussianPosterior:
        noisy, noise_posterior, _ = self._learn_noise(data, fit, None)
        return self.model.posterior(noisy, fit.function).replace(log_noise=noise_posterior)

    def _learn_noise(
        self, data: Dataset, fit: HeteroskedasticFit, key: Array | None
    ) -> tuple[Dataset, GaussianPosterior, Fit]:
        """With a key, the noise model is fitted in every round; without, it is held fixed."""

        def with_noise(noise: Array) -> Dataset:
            is_known = jnp.isfinite(data.standard_error)
            return data._replace(standard_error=jnp.where(is_known, data.standard_error, noise))

        def refine(carry: tuple[Array, Fit], _: None) -> tuple[tuple[Array, Fit], Dataset]:
            noise, noise_fit = carry
            posterior = self.model.posterior(with_noise(noise), fit.constant_noise)
            targets = _log_variance_data(data, posterior, noise)
            if key is not None:
                noise_fit = self.noise_model.fit(key, targets, noise_fit)
            log_variance = self.noise_model.posterior(targets, noise_fit).mean(data.x)
            return (jnp.exp(log_variance / 2), noise_fit), targets

        constant = jnp.full_like(data.y, self.model.posterior(data, fit.constant_noise).noise)
        start = constant, fit.log_variance
        (noise, noise_fit), targets = jax.lax.scan(refine, start, length=self.rounds)
        last = jax.tree.map(lambda leaf: leaf[-1], targets)
        return with_noise(noise), self.noise_model.posterior(last, noise_fit), noise_fit
