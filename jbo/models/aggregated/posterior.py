"""A weighted sum of independent Gaussian processes, which is one too."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo._config import Config
from jbo._domain import Batch
from jbo.models.aggregated.embeddings import project
from jbo.models.belief import Posterior
from jbo.models.fantasies import Fantasies, draw
from jbo.numerics.linalg import matmul

_PAIRS_AT_ONCE = 2**22  # of a new point and a submodel's row; bounds a prediction's memory
_IDLE_LENGTHSCALE = 1e3


class AggregatedPosterior(Posterior):
    """Its mean is Σ wᵢ·mᵢ and its covariance Σ (inflation·wᵢ)²·Cᵢ, in the objective's units."""

    members: Any  # Gaussian posteriors, stacked; each takes points through its projection
    projections: Array  # [m, d, k]
    weights: Array
    inflation: Array  # 1 for disjoint subsets, whose errors are independent

    @property
    def amplitude(self) -> Array:
        return self.inflation * jnp.sum(self.weights * self.members.amplitude)

    @property
    def lengthscale(self) -> Array:
        slopes = jnp.sum((self.projections / self.members.lengthscale[:, None]) ** 2, axis=2)
        return jax.lax.rsqrt(matmul(self.weights, slopes) + _IDLE_LENGTHSCALE**-2)

    @property
    def cholesky_retries(self) -> Array:
        return self.members.cholesky_retries.sum(dtype=jnp.int32)

    def _each(self, function: Callable[..., Any], x: ArrayLike, *arguments: Any) -> Any:
        x, dim = jnp.asarray(x, self.weights.dtype), self.projections.shape[1]
        if x.ndim != 2 or x.shape[1] != dim:
            raise ValueError(f"x must have shape [q, {dim}], not {x.shape}.")

        def one(member: Any, projection: Array, *own: Any) -> Any:
            return function(member, project(x, projection), *own)

        if len(x) * self.members.mask.size <= _PAIRS_AT_ONCE:
            return jax.vmap(one)(self.members, self.projections, *arguments)
        return jax.lax.map(lambda own: one(*own), (self.members, self.projections, *arguments))

    def _summed(self, covariances: Array) -> Array:
        """From each member's own unit to the amplitude²."""
        shares = self.inflation * self.weights * self.members.amplitude / self.amplitude
        return jnp.tensordot(shares**2, covariances, 1, precision="highest")

    def _averaged(self, means: Array) -> Array:
        # Relative to one member's, as weights that sum to 1 ± ε would move a large offset.
        return means[0] + matmul(self.weights, means - means[:1])

    def noise_at(self, x: Array) -> Array:
        return jnp.full(len(x), jnp.sum(self.weights * self.members.noise))

    def mean(self, x: ArrayLike) -> Array:
        return self._averaged(self._each(lambda member, z: member.mean(z), x))

    def mean_and_std(self, x: ArrayLike) -> tuple[Array, Array]:
        means, stds = self._each(lambda member, z: member.mean_and_std(z), x)
        variance = self._summed((stds / self.members.amplitude[:, None]) ** 2)
        return self._averaged(means), self.amplitude * jnp.sqrt(variance)

    def moments(self, x: ArrayLike) -> tuple[Array, Array]:
        means, covariances = self._each(lambda member, z: member.moments(z), x)
        return self._averaged(means), self._summed(covariances)

    def narrowed(self, factor: Array) -> "AggregatedPosterior":
        """The same mean, with the function's standard deviation multiplied by `factor`."""
        return self.replace(inflation=self.inflation * factor)

    def anchor(self, x: ArrayLike) -> Any:
        return self._each(lambda member, z: member.anchor(z), x)

    def coupling(self, x: ArrayLike, anchor: Any) -> Array:
        return self._summed(self._each(lambda member, z, own: member.coupling(z, own), x, anchor))

    def covariance(self, x: ArrayLike, other: ArrayLike | None = None) -> Array:
        unit = self.moments(x)[1] if other is None else self.coupling(x, self.anchor(other))
        return self.amplitude**2 * unit

    def sample(self, x: ArrayLike, base_samples: Array) -> Array:
        return draw(self, x, base_samples)

    def sample_path(self, key: Array) -> Callable[[Array], Array]:
        keys = jax.random.split(key, len(self.weights))

        def one(member: Any, z: Array, key: Array) -> Array:
            mean = member.mean(z)
            return mean + self.inflation * (member.sample_path(key)(z) - mean)

        return lambda x: self._averaged(self._each(one, x, keys))

    def fantasize(self, batch: Batch, base_samples: Array, *, noisy: bool) -> Fantasies:
        return Fantasies.at(self, batch, base_samples, noisy)

    def condition(self, x: ArrayLike, y: ArrayLike) -> "Conditioned":
        """The marginal predictions after more observations. NaN rows are ignored."""
        x, y = jnp.asarray(x, self.weights.dtype), jnp.asarray(y, self.weights.dtype)
        known = jnp.isfinite(y)
        batch = Batch(jnp.where(known[:, None], x, 0), known)
        expected = self.fantasize(batch, jnp.zeros_like(y)[None], noisy=True)
        surprise = jnp.where(known, y - expected.draws[0], 0) / self.amplitude
        base_samples = matmul(expected.whiten, surprise)[None]
        return Conditioned(fantasy=expected.replace(base_samples=base_samples))


class Conditioned(Config):
    fantasy: Fantasies

    def mean(self, x: Array) -> Array:
        return self.fantasy.means(x)[0]

    def variance(self, x: Array) -> Array:
        return self.fantasy.variance(x)

    def mean_and_std(self, x: Array) -> tuple[Array, Array]:
        return self.mean(x), jnp.sqrt(self.variance(x))
