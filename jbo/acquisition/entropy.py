"""Max-value entropy search, at one fidelity or at several."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo._domain import Domain
from jbo.acquisition.analytic import kriging_believer
from jbo.acquisition.context import Context
from jbo.acquisition.sampling import Samples, check_samples
from jbo.acquisition.scores import ScoreFunction
from jbo.models.protocols import HasCovariance, HasMarginals, HasNoise, provides
from jbo.numerics.special import log_normal_cdf, log_normal_improvement

_BISECTIONS = 24


def minimum_quantiles(mean: Array, std: Array, mask: Array, count: int) -> Array:
    """Evenly spaced quantiles of the lowest of the masked normals, taken to be independent."""
    wanted = jnp.log((jnp.arange(count, dtype=mean.dtype) + 0.5) / count)

    def halve(_: Any, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        logs = log_normal_cdf((mean[None] - middle[:, None]) / std[None])
        is_low = jnp.sum(logs, axis=1, where=mask[None]) > wanted
        return jnp.where(is_low, middle, ends[0]), jnp.where(is_low, ends[1], middle)

    low, high = (jnp.min(mean + z * std, where=mask, initial=jnp.inf) for z in (-6, 3))
    return jax.lax.fori_loop(0, _BISECTIONS, halve, (low + 0 * wanted, high + 0 * wanted))[0]


def log_information(gaps: Array, correlation_squared: Array) -> Array:
    """The logarithm of the mean of −½·log(1 − ρ²·r·(γ + r)) over `gaps` γ, with r = φ(γ)/Φ(γ)."""
    gaps = jnp.maximum(gaps, -30)
    log_density = -0.5 * (gaps**2 + math.log(2 * math.pi))
    logs = log_density + log_normal_improvement(gaps) - 2 * log_normal_cdf(gaps)
    logs += jnp.log(correlation_squared)
    share = jnp.clip(jnp.exp(logs), 1e-6, 1 - 1e-6)
    return jax.nn.logsumexp(logs + jnp.log(-jnp.log1p(-share) / share)) - math.log(2 * len(gaps))


class LogMES(Config):
    """The logarithm of the information, in nats, that an evaluation gives about the minimum value.

    This is max-value entropy search (Wang and Jegelka 2017), in the form of GIBBON's lower bound
    (Moss et al. 2021), which allows for noise. With a `Fidelity`, the minimum is that of the top
    fidelity, and the information from a cheaper evaluation depends on its correlation with the top.

    Attributes:
        samples: the number of possible minimum values over which the information is averaged, or an
            array of those values.
        candidates: the number of random points that are used, together with the observed points, to
            estimate the distribution of the minimum value.
    """

    samples: Samples = 8
    candidates: int = 256

    def __post_init__(self) -> None:
        check_samples(self, "samples")
        _checks.counts(self, "candidates")

    def __call__(self, context: Context) -> ScoreFunction:
        domain = context.domain or Domain(context.data.dim, dtype=context.data.x.dtype)
        fidelities = domain.fidelities
        posterior, _ = kriging_believer(
            self, context, HasCovariance if fidelities else HasMarginals
        )
        lowest = self._lowest(context, posterior, domain)
        noise = posterior.noise if provides(posterior, HasNoise) else 0.0

        def score(x: Array) -> Array:
            both = x if fidelities is None else jnp.vstack([x, fidelities.at(x, top=True)])
            mean, std = posterior.mean_and_std(both)
            shared = std[0] if fidelities is None else posterior.covariance(both)[0, 1] / std[1]
            squared = jnp.clip((shared / jnp.hypot(std[0], noise)) ** 2, 1e-30, 1)
            return log_information((mean[-1] - lowest) / std[-1], squared)

        return score

    def _lowest(self, context: Context, posterior: Any, domain: Domain) -> Array:
        if not isinstance(self.samples, int):
            return jnp.asarray(self.samples, domain.dtype)
        x = jnp.vstack([domain.sample(context.key, self.candidates), context.data.x])
        mask = jnp.append(jnp.ones(self.candidates, bool), context.data.mask) & domain.contains(x)
        x = x if domain.fidelities is None else domain.fidelities.at(x, top=True)
        mean, std = posterior.mean_and_std(x)
        return minimum_quantiles(mean, std, mask, self.samples)
