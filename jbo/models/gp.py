"""The Gaussian-process model: priors, their MAP fit, and the posterior at that fit."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo._domain import Domain
from jbo.models.base import Model
from jbo.models.data import Dataset, location_and_scale
from jbo.models.fitting import Box, Fit, Loss, polish, refit, refit_with_optax
from jbo.models.kernels import Correlation, check_kernel, masked_gram
from jbo.models.likelihood import prefix_sizes, profile_log_likelihood, radial_log_likelihood
from jbo.models.posterior import GaussianPosterior, posterior_under

_LARGE = 512  # rows
# Two categories lie √2 apart, and two uniform numbers √(1/6) in the mean square.
_INDICATOR_STRETCH = math.sqrt(12)


def nugget(dtype: Any) -> float:
    """Error variance added to every row, relative to the amplitude², to keep K invertible."""
    return 1e-12 if dtype == jnp.float64 else 2e-6


class _LogNormal(NamedTuple):
    """The default priors do without NumPyro, which is slow to import."""

    location: float | Array
    scale: float | Array

    @classmethod
    def peaked_at(cls, log_mode: Array, scale: Array) -> "_LogNormal":
        return cls(log_mode + scale**2, scale)

    def log_prob(self, value: Array) -> Array:
        log, normaliser = jnp.log(value), jnp.log(self.scale * math.sqrt(2 * math.pi))
        return -0.5 * ((log - self.location) / self.scale) ** 2 - log - normaliser


def is_padding(data: Dataset) -> Array:
    """The coordinates that are ½ in every row, as a padded domain's are."""
    return jnp.all((data.x == 0.5) | ~data.filled[:, None], axis=0) & (data.count > 0)


class GP(Model):
    """A GP with a constant mean and one lengthscale per dimension, fitted by MAP.

    Attributes:
        kernel: "matern52", "matern32", "rbf", or any tinygp kernel. A tinygp kernel keeps its own
            parameters; the lengthscales of its inputs and its amplitude are fitted.
        noise: the errors' standard deviation in the objective's units, 0 for none, or `None` to
            infer it. An observation's own standard error takes its place.
        lengthscale_prior, amplitude_prior, noise_prior: NumPyro distributions, as densities in
            natural units. They assume inputs in the unit cube; the last two are over standard
            deviations, relative to that of the values.
        optimizer: an Optax optimiser, run for `optimizer_steps` in place of L-BFGS.
        noisy: the values are known to be noisy, so the default priors expect it, and are narrower.
        groups: for each indicator of a category, the first of its columns, and for any other
            coordinate −1. A category then has one lengthscale. `BO` sets it.
    """

    kernel: Any = "matern52"
    noise: float | Array | None = None
    lengthscale_prior: Any = None
    amplitude_prior: Any = None
    noise_prior: Any = None
    optimizer: Any = None
    optimizer_steps: int = 100
    noisy: bool | Array = False
    groups: Array | None = None

    def __post_init__(self) -> None:
        check_kernel(self.kernel)
        _checks.counts(self, "optimizer_steps")
        if self.noise is not None:
            _checks.real("noise", self.noise)
        if self.optimizer is not None:
            _checks.has_methods("optimizer", self.optimizer, ("init", "update"), "optax.adam(0.1)")
        for name in ("lengthscale_prior", "amplitude_prior", "noise_prior"):
            if (prior := getattr(self, name)) is not None:
                _checks.has_methods(name, prior, ("log_prob",), "a NumPyro distribution")

    def _init(self, data: Dataset) -> Fit:
        check_kernel(self.kernel, data.dim)
        if self.groups is not None and jnp.shape(self.groups) != (data.dim,):
            raise ValueError(f"groups needs {data.dim} entries, one for each coordinate.")
        if self.noise is not None and jnp.ndim(self.noise):
            raise ValueError(
                "noise is one number. For each output's own, return a jbo.Measurement."
            )
        return Fit.start(self._box(data).default)

    def _fit(self, key: Array, data: Dataset, previous: Fit) -> Fit:
        box = self._box(data)
        if self.optimizer is not None:
            loss = self._loss(data)
            return refit_with_optax(loss, box, previous, self.optimizer, self.optimizer_steps)
        is_first = previous.restarted_at == 0
        start = jnp.where(is_first & is_padding(data).any(), box.default, previous.parameters)
        previous = previous._replace(parameters=start)  # `init` could not see the padding

        def fitted(count: Array, earlier: Fit) -> Fit:
            loss = self._loss(data._replace(count=count), by_prefix=True)
            return refit(key, loss, box, earlier, count, thrifty=True)

        if data.capacity <= _LARGE:
            return fitted(data.count, previous)

        # A first fit of many rows only polishes the optimum of a part of them.
        def stage(index: Array, earlier: Fit) -> Fit:
            found = fitted(jnp.where(index == 0, part, data.count), earlier)
            return found._replace(
                restarted_at=jnp.where(index == 0, data.count, found.restarted_at)
            )

        part = prefix_sizes(data.capacity)[0]
        return jax.lax.fori_loop(
            jnp.where(is_first & (data.count > part), 0, 1), 2, stage, previous
        )

    def _polish(
        self, data: Dataset, start: Array, max_evaluations: int | Array, **options: Any
    ) -> tuple[Array, Array]:
        """`fitting.polish` for one output. `_at` gives the posterior at the parameters."""
        return polish(self._loss(data), self._box(data), start, max_evaluations, **options)

    def _posterior(self, data: Dataset, fit: Fit) -> GaussianPosterior:
        return self._at(data, fit.parameters)

    def _at(self, data: Dataset, parameters: Array, trend: Any = None) -> GaussianPosterior:
        """Of the values, less a `trend` [n] in units of their spread."""
        _, scale = location_and_scale(data.y, data.mask)
        data = data if trend is None else data._replace(y=data.y - scale * trend)
        amplitude, noise = self._amplitude_and_noise(parameters, scale)
        floor = nugget(data.x.dtype) * amplitude**2
        variances = self._known_variance(data.standard_error / scale, noise) + floor
        posterior = posterior_under(
            self._correlation(data.x, data.mask, parameters),
            data._replace(standard_error=scale * jnp.sqrt(variances)),
            amplitude=scale * amplitude,
            noise=scale * jnp.sqrt(noise**2 + floor),
        )
        # When every row has its own error, `noise` was never fitted: expect a typical one.
        typical = scale * jnp.sqrt(jnp.mean(variances, where=data.mask))
        return posterior.replace(noise=jnp.where(jnp.isfinite(typical), typical, posterior.noise))

    def _priors(self, dim: Array) -> list[Any]:
        given = self.lengthscale_prior, self.amplitude_prior, self.noise_prior
        # Distances in the cube grow as √d, so lengthscales must too (Hvarfner et al. 2024).
        lengthscale = math.sqrt(2) - 3 + jnp.log(dim) / 2
        # Noisy values say less, and under wide priors a short lengthscale explains them away.
        defaults = (
            _LogNormal.peaked_at(lengthscale, jnp.where(self.noisy, 0.9, math.sqrt(3))),
            _LogNormal(1.0, 1.0),
            _LogNormal.peaked_at(
                jnp.where(self.noisy, -3.5, -8.0), jnp.where(self.noisy, 1.5, 2.0)
            ),
        )
        return [
            default if prior is None else prior
            for prior, default in zip(given, defaults, strict=True)
        ]

    def _leads(self, dim: int) -> Any:
        """Which coordinates have a lengthscale of their own."""
        if self.groups is None:
            return np.ones(dim, bool)
        return (jnp.asarray(self.groups) < 0) | (jnp.asarray(self.groups) == jnp.arange(dim))

    def _parameter_count(self, data: Dataset) -> Array:
        return jnp.maximum(jnp.sum(self._leads(data.dim) & ~is_padding(data)), 1).astype(
            data.x.dtype
        )

    def _box(self, data: Dataset) -> Box:
        """Over the logarithms of the lengthscales, the amplitude and the noise."""
        is_idle, dim = is_padding(data), self._parameter_count(data)
        rows = [(1 / 4, 0.005, 1e3)] * data.dim + [(1, 0.03, 1e3), (0.03, 1e-4, 3)]
        default, lower, upper = jnp.asarray(np.log(rows).T, data.x.dtype)
        log_root = jnp.where(np.arange(len(rows)) < data.dim, jnp.log(dim) / 2, 0)
        default, is_fixed = default + log_root, jnp.pad(is_idle, (0, 2))
        lower, upper = (jnp.where(is_fixed, default, end) for end in (lower, upper + log_root))
        # A bounded prior narrows the box, or the fit could start where its density is zero.
        places = slice(-2), slice(-2, -1), slice(-1, None)
        given = self.lengthscale_prior, self.amplitude_prior, self.noise_prior
        for place, prior in zip(places, given, strict=True):
            if prior is not None:
                low = jnp.log(jnp.maximum(getattr(prior.support, "lower_bound", 0.0), 0.0)) + 1e-5
                high = jnp.log(getattr(prior.support, "upper_bound", jnp.inf)) - 1e-5
                lower = lower.at[place].set(jnp.clip(lower[place], low, high).astype(lower.dtype))
                upper = upper.at[place].set(jnp.clip(upper[place], low, high).astype(upper.dtype))
        return Box(jnp.clip(default, lower, upper), lower, upper)

    def _correlation(self, x: Array, mask: Array, parameters: Array) -> Correlation:
        lengthscale = jnp.exp(parameters[:-2])
        if self.groups is not None:
            groups = jnp.asarray(self.groups)
            lengthscale = jnp.where(
                groups < 0, lengthscale, _INDICATOR_STRETCH * lengthscale[groups]
            )
        return Correlation.around(x, mask, self.kernel, lengthscale)

    def _amplitude_and_noise(self, parameters: Array, scale: Array) -> tuple[Array, Array]:
        amplitude, noise = jnp.exp(parameters[-2:])
        if self.noise is not None:
            noise = jnp.asarray(self.noise, scale.dtype) / scale
        return amplitude, noise

    def _known_variance(self, standard_error: Array, noise: Array) -> Array:
        """The error variance of rows that come with their own standard error."""
        return standard_error**2

    def _log_likelihood(self, data: Dataset, by_prefix: bool = False) -> Callable[..., Array]:
        """Of the standardised values, as a function of the parameters."""
        mask = data.mask
        location, scale = location_and_scale(data.y, mask)
        x = jnp.where(mask[:, None], data.x, 0)
        y = jnp.where(mask, data.y - location, 0) / scale
        is_known = mask & jnp.isfinite(data.standard_error)
        known = jnp.where(is_known, data.standard_error, 0) / scale

        def log_likelihood(parameters: Array, trend: Array | None = None) -> Array:
            amplitude, noise = self._amplitude_and_noise(parameters, scale)
            correlation = self._correlation(x, mask, parameters)
            variance = jnp.where(is_known, self._known_variance(known, noise), noise**2)
            ratio = variance / amplitude**2 + nugget(x.dtype)
            residual = y if trend is None else jnp.where(mask, y - trend, 0)
            embedded, scaled = correlation.embed(x), residual / amplitude
            if correlation.is_radial:
                sizes = prefix_sizes(len(x)) if by_prefix else (len(x),)
                rows = embedded, ratio, scaled, mask
                density = radial_log_likelihood(self.kernel, sizes, data.count, *rows)
            else:
                gram = masked_gram(correlation.among(embedded, in_likelihood=True), ratio, mask)
                density = profile_log_likelihood(gram, scaled, mask)
            return density - jnp.sum(mask, dtype=x.dtype) * parameters[-2]

        return log_likelihood

    def _loss(self, data: Dataset, by_prefix: bool = False) -> Loss:
        """The negative log posterior density. Subclasses put their own parameters first."""
        log_likelihood = self._log_likelihood(data, by_prefix)
        priors, counted = (
            self._priors(self._parameter_count(data)),
            (self._leads(data.dim), True, True),
        )

        def loss(parameters: Array) -> Array:
            density, values = log_likelihood(parameters), jnp.exp(parameters[-2 - data.dim :])
            parts = values[:-2], values[-2], values[-1]
            for prior, value, where in zip(priors, parts, counted, strict=True):
                terms = prior.log_prob(value)
                density += jnp.sum(terms, where=where if terms.ndim else None).astype(density.dtype)
            return -density

        return loss


def with_normal_priors(loss: Loss, data: Dataset, box: Any, scales: Any) -> Loss:
    """On a subclass's parameters, which stand just before a `GP`'s, about their defaults."""
    centres, scales = box[:, 0].astype(data.x.dtype), scales.astype(data.x.dtype)
    own = slice(-2 - data.dim - len(box), -2 - data.dim)
    return lambda values: loss(values) + 0.5 * jnp.sum(((values[own] - centres) / scales) ** 2)


def suited(model: Any, domain: Domain, noisy: bool | Array = False) -> Any:
    """A `GP` learns of the domain's categories, and of noise. Any other model stays as it is."""
    if not isinstance(model, GP):
        return model
    groups = None if domain.restrictions is None else domain.restrictions.groups
    return model.replace(
        noisy=model.noisy | noisy, groups=groups if model.groups is None else model.groups
    )
