"""The sparse axis-aligned subspace prior of Eriksson and Jankowiak (2021)."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo.models.data import Dataset
from jbo.models.fully_bayesian import FullyBayesianGP, SampledFit
from jbo.models.gp import GP
from jbo.models.hyperparameters import Hyperparameter, ParameterSpace, Values

# Gamma (shape, rate) priors of the amplitude² and the noise², on standardised values.
_AMPLITUDE, _NOISE = (2.0, 0.15), (0.9, 10.0)


def _chain_space(data: Dataset) -> ParameterSpace:
    """The logarithms over which the chain runs. It ignores their limits."""
    starts = {"shrinkage": 1.0, "local": np.ones(data.dim), "variance": 1.0, "noise_variance": 0.01}
    named = {name: Hyperparameter(one, low=1e-30, high=1e30) for name, one in starts.items()}
    return ParameterSpace(named, data.x.dtype)


def _log_half_cauchy(log_value: Array) -> Array:
    """The density of the logarithm of a HalfCauchy(1) variable, up to a constant."""
    return log_value - jax.nn.softplus(2 * log_value)


def _log_gamma(log_value: Array, shape: float, rate: float) -> Array:
    return shape * log_value - rate * jnp.exp(log_value)


class SparseGP(FullyBayesianGP):
    """A fully Bayesian GP with the sparse axis-aligned subspace (SAAS) prior. `SAASBO` uses it.

    The prior assumes that most dimensions have no effect, until the data shows otherwise. Each
    lengthscale ℓᵢ is given by 1/ℓᵢ² = τ·λᵢ, with τ ~ HalfCauchy(`sparsity`) and λᵢ ~ HalfCauchy(1).
    NUTS samples the logarithms of τ/`sparsity`, the λᵢ, the squared amplitude and the noise
    variance.

    The model has priors of its own, so it rejects `lengthscale_prior`, `amplitude_prior` and
    `noise_prior`.

    Attributes:
        sparsity: the scale of the prior on τ. The smaller it is, the fewer dimensions are expected
            to matter.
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

    def init_one(self, data: Dataset) -> Any:
        first = GP.init_one(self, data)
        if own := first.hyperparameters.keys() - {"lengthscale", "amplitude", "noise"}:
            raise ValueError(f"SparseGP has no prior for {min(own)!r}. Use FullyBayesianGP.")
        return self._repeated(_chain_space(data).pack({}), first.hyperparameters)

    def fit_one(self, key: Array, data: Dataset, previous: Any) -> Any:
        chain_space = _chain_space(data)
        start = chain_space.split(previous.parameters[self.draws - 1])
        # New data can leave the last draw's tiny noise without a finite likelihood.
        start["noise_variance"] = jnp.maximum(start["noise_variance"], math.log(1e-3))
        kept, divergences = self._sample(key, self._potential(data), chain_space.join(start))
        reported = jax.vmap(lambda one: self._in_data_units(data, one))(self._as_gp(data, kept))
        return SampledFit(kept, previous.divergences + divergences, reported)

    def posterior_one(self, data: Dataset, fit: Any) -> Any:
        parameters = self._as_gp(data, fit.parameters)
        return super().posterior_one(data, fit._replace(parameters=parameters))

    def _values(self, logs: Values) -> Values:
        """The GP's hyperparameters at a state of the chain."""
        log_tau = logs["shrinkage"] + jnp.log(jnp.asarray(self.sparsity, logs["local"].dtype))
        return {
            "lengthscale": jnp.exp(-0.5 * (log_tau + logs["local"])),
            "amplitude": jnp.exp(0.5 * logs["variance"]),
            "noise": jnp.exp(0.5 * logs["noise_variance"]),
        }

    def _as_gp(self, data: Dataset, states: Array) -> Array:
        """The GP's parameter vector for each state of the chain."""
        space, chain_space = self._space(data), _chain_space(data)
        return jax.vmap(lambda state: space.pack(self._values(chain_space.split(state))))(states)

    def _potential(self, data: Dataset) -> Any:
        log_likelihood = self._log_likelihood(data)
        chain_space = _chain_space(data)

        def potential(state: Array) -> Array:
            logs = chain_space.split(state.astype(data.x.dtype))
            log_prior = (
                _log_half_cauchy(logs["shrinkage"])
                + _log_half_cauchy(logs["local"]).sum()
                + _log_gamma(logs["variance"], *_AMPLITUDE)
                + _log_gamma(logs["noise_variance"], *_NOISE)
            )
            return -log_likelihood(self._values(logs)) - log_prior

        return potential
