"""The sparse axis-aligned subspace prior of Eriksson and Jankowiak (2021)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo.models.data import Dataset
from jbo.models.fully_bayesian import FullyBayesianGP, SampledFit
from jbo.models.gp import GP

# Gamma (shape, rate) priors of the amplitude² and the noise², on standardised values.
_AMPLITUDE, _NOISE = (2.0, 0.15), (0.9, 10.0)


def _log_half_cauchy(log_value: Array) -> Array:
    """The density of the logarithm of a HalfCauchy(1) variable, up to a constant."""
    return log_value - jax.nn.softplus(2 * log_value)


def _log_gamma(log_value: Array, shape: float, rate: float) -> Array:
    return shape * log_value - rate * jnp.exp(log_value)


class SparseGP(FullyBayesianGP):
    """A fully Bayesian GP that takes most dimensions to be idle until the data say otherwise.

    τ ~ HalfCauchy(`sparsity`), and 1/ℓᵢ² = τ·λᵢ with λᵢ ~ HalfCauchy(1). The chain runs over the
    logarithms of τ/`sparsity`, the λᵢ, the amplitude² and the noise².

    Attributes:
        warmup, draws, thinning, dense_mass, max_tree_depth: as in `FullyBayesianGP`.
    """

    sparsity: float | Array = 0.1
    warmup: int = 512
    thinning: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.real("sparsity", self.sparsity, low=1e-12)
        for name in ("lengthscale_prior", "amplitude_prior", "noise_prior"):
            if getattr(self, name) is not None:
                raise ValueError(f"SparseGP has its own priors. For {name}, use FullyBayesianGP.")

    def _init(self, data: Dataset) -> Any:
        GP._init(self, data)  # for its checks
        start = jnp.zeros(data.dim + 3, data.x.dtype).at[-1].set(math.log(0.01))
        return SampledFit(jnp.tile(start, (self.draws, 1)), jnp.int32(0))

    def _natural(self, free: Array) -> Array:
        """The logarithms of the lengthscales, the amplitude and the noise."""
        log_tau = free[0] + jnp.log(jnp.asarray(self.sparsity, free.dtype))
        return 0.5 * jnp.concatenate([-log_tau - free[1:-2], free[-2:]])

    def _potential(self, data: Dataset) -> Any:
        log_likelihood = self._log_likelihood(data)

        def potential(free: Array) -> Array:
            free = free.astype(data.x.dtype)
            prior = _log_gamma(free[-2], *_AMPLITUDE) + _log_gamma(free[-1], *_NOISE)
            return -log_likelihood(self._natural(free)) - prior - _log_half_cauchy(free[:-2]).sum()

        return potential

    def _fit(self, key: Array, data: Dataset, previous: Any) -> Any:
        # New data can leave the last draw's tiny noise without a finite likelihood.
        start = previous.parameters[-1].at[-1].max(math.log(1e-3))
        kept, divergences = self._sample(key, self._potential(data), start)
        return SampledFit(kept, previous.divergences + divergences)

    def _posterior(self, data: Dataset, fit: Any) -> Any:
        natural = jax.vmap(self._natural)(fit.parameters)
        return super()._posterior(data, fit._replace(parameters=natural))
