"""The numbers of a GP's default priors."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo._config import Config


class Priors(Config):
    """The modes and widths of a `GP`'s default log-normal priors.

    Each field that ends in `_width` is the standard deviation of the hyperparameter's logarithm.
    The amplitude and the noise are relative to the standard deviation of the observed values. If
    you give the GP a distribution, such as `noise_prior`, it replaces the corresponding numbers
    here.

    Attributes:
        lengthscale, lengthscale_width: the prior on each lengthscale. Its mode is `lengthscale`
            times √d, for d parameters in the unit cube (Hvarfner et al. 2024).
        category_factor: multiplies that mode for a categorical parameter. The longer its
            lengthscale, the more a choice is expected to have the same effect whatever the other
            parameters are.
        amplitude, amplitude_width: the prior on the function's standard deviation.
        noise, noise_width: the prior on the standard deviation of the observation noise, while the
            GP's `noisy` is False.
        noisy_noise, noisy_noise_width, noisy_lengthscale_width: these replace `noise`,
            `noise_width` and `lengthscale_width` when the GP's `noisy` is True. The lengthscale's
            prior is then narrower, because a short lengthscale could otherwise fit the noise.
        knee, knee_width: the prior on the knee of a `WarpedGP`, relative to the geometric mean of
            the values' heights above the lowest one.
    """

    lengthscale: float | Array = math.exp(math.sqrt(2) - 3)
    lengthscale_width: float | Array = math.sqrt(3)
    category_factor: float | Array = 1.0
    amplitude: float | Array = 1.0
    amplitude_width: float | Array = 1.0
    noise: float | Array = math.exp(-8)
    noise_width: float | Array = 2.0
    noisy_noise: float | Array = math.exp(-3.5)
    noisy_noise_width: float | Array = 1.5
    noisy_lengthscale_width: float | Array = 0.9
    knee: float | Array = 1.0
    knee_width: float | Array = 3.0

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            _checks.real(field.name, getattr(self, field.name), low=1e-9)


def priors_among(constants: Config) -> Priors:
    """From those of an algorithm's constants that are named like a field of `Priors`."""
    names = (field.name for field in dataclasses.fields(Priors))  # type: ignore[arg-type]
    return Priors(**{name: getattr(constants, name) for name in names if hasattr(constants, name)})


def log_of(peak: Any) -> Any:
    """A plain number stays one, and so adds nothing to a traced program."""
    return jnp.log(peak) if _checks.is_traced(peak) else float(np.log(peak))
