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
    """Where a `GP`'s log-normal priors peak, and how wide they are.

    A width is the standard deviation of the logarithm. The amplitude and the noise are relative to
    the spread of the values. A distribution such as the GP's `noise_prior` replaces these numbers.

    Attributes:
        lengthscale, lengthscale_width: the peak is this times √d, for d parameters in the unit
            cube (Hvarfner et al. 2024).
        category_factor: multiplies that peak for a category. The longer its lengthscale, the more
            a choice is expected to have one effect, whatever the other parameters are.
        amplitude, amplitude_width: of the function's standard deviation.
        noise, noise_width: of the errors' standard deviation, while no noise is known of.
        noisy_noise, noisy_noise_width, noisy_lengthscale_width: these apply once noise is declared
            or found. Under a wide prior, a short lengthscale would explain the noise away.
        knee, knee_width: of the warp of a `WarpedGP`, relative to a typical value's height.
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
