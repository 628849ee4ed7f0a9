"""Looking several steps ahead by playing EI forward on the model alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo._domain import Domain
from jbo.acquisition.analytic import kriging_believer
from jbo.acquisition.context import Context
from jbo.acquisition.sampling import Samples, base_samples, check_samples
from jbo.acquisition.scores import ScoreFunction
from jbo.acquisition.search_steps import candidates, step_unit
from jbo.models.protocols import CanCouple, provides
from jbo.numerics.linalg import matmul
from jbo.numerics.special import log_normal_improvement


def log_improvement(mean: Array, variance: Array, best: Array) -> Array:
    std = jnp.sqrt(jnp.maximum(variance, jnp.finfo(variance.dtype).eps ** 2))
    return jnp.log(std) + log_normal_improvement((best - mean) / std)


class Imagined(NamedTuple):
    """A Gaussian belief about fixed points, which imagined observations update by rank one."""

    mean: Array  # [p]
    variance: Array
    loadings: Array  # [observations, p]; what each took off the covariance is its outer product

    @classmethod
    def start(cls, mean: Array, covariance: Array, observations: int) -> "Imagined":
        return cls(mean, jnp.diagonal(covariance), jnp.zeros((observations, len(mean)), mean.dtype))

    def shifted(self, step: Array | int, loading: Array, normal: Array) -> "Imagined":
        loadings = self.loadings.at[step].set(loading)
        return Imagined(self.mean + loading * normal, self.variance - loading**2, loadings)

    def observe(
        self, step: Array, row: Array, covariance: Array, noise: Array, normal: Array
    ) -> tuple["Imagined", Array]:
        """Of the point `row`, with an error of variance `noise`; and the value that was seen."""
        floor = 16 * jnp.finfo(noise.dtype).eps * jnp.abs(covariance[row, row])
        std = jnp.sqrt(jnp.maximum(self.variance[row], floor) + noise + jnp.finfo(noise.dtype).tiny)
        loading = (covariance[row] - matmul(self.loadings[:, row], self.loadings)) / std
        return self.shifted(step, loading, normal), self.mean[row] + std * normal


class Rollout(Config):
    """A non-myopic acquisition: the total expected improvement (EI) over several steps.

    It simulates evaluating the point, and then lets EI choose each later point on the updated
    model. Each step contributes its EI and not its sampled improvement, which has the same mean but
    a far larger variance.

    Attributes:
        horizon: the number of steps, including the point that is scored. With 1, this is `EI`.
        discount: the weight of each step, relative to the one before.
        samples: the number of simulated trajectories, or their base samples [n, horizon − 1].
        candidates: the fixed points among which the later steps choose. Give their number, and half
            of them are placed near the incumbent, or give an array [n, d] in the unit cube.
    """

    horizon: int = 2
    discount: float | Array = 1.0
    samples: Samples = 16
    candidates: int | Array = 128

    def __post_init__(self) -> None:
        _checks.counts(self, "horizon")
        _checks.real("discount", self.discount, high=1)
        check_samples(self, "samples", "candidates")

    def __call__(self, context: Context) -> ScoreFunction:
        posterior, best = kriging_believer(self, context, CanCouple)
        if not provides(posterior, CanCouple):
            raise TypeError(
                "With pending points or a batch, Rollout needs an exact GP's posterior."
            )
        unit, later = posterior.amplitude, self.horizon - 1
        place_key, sample_key = jax.random.split(context.key)
        pool = self._pool(place_key, context)
        (mean, covariance), anchor = posterior.moments(pool), posterior.anchor(pool)
        # In amplitudes above the incumbent.
        start = Imagined.start((mean - best) / unit, covariance, later + 1)
        noises = (posterior.noise_at(pool) / unit) ** 2
        normals = base_samples(context, sample_key, self.samples, max(later, 1), quasi=True)
        weights = jnp.asarray(self.discount, unit.dtype) ** (
            1 + jnp.arange(later, dtype=unit.dtype)
        )

        def follow(carry: tuple[Imagined, Array], entry: tuple[Array, Array]) -> tuple:
            (belief, lowest), (step, normal) = carry, entry
            scores = log_improvement(belief.mean, belief.variance, lowest)
            row = jnp.argmax(scores)
            reward = jnp.exp(log_improvement(belief.mean[row], belief.variance[row], lowest))
            belief, value = belief.observe(step, row, covariance, noises[row], normal)
            return (belief, jnp.minimum(lowest, value)), reward

        def score(x: Array) -> Array:
            mean, std = (moment[0] for moment in posterior.mean_and_std(x))
            gap, variance = (mean - best) / unit, (std / unit) ** 2
            now = jnp.exp(log_improvement(gap, variance, jnp.zeros_like(gap)))
            if not later:
                return unit * now
            spread = jnp.sqrt(variance + (posterior.noise_at(x)[0] / unit) ** 2)
            loading = posterior.coupling(x, anchor)[0] / spread

            def trajectory(normals: Array) -> Array:
                first = (
                    start.shifted(0, loading, normals[0]),
                    jnp.minimum(gap + spread * normals[0], 0),
                )
                steps = 1 + jnp.arange(later), jnp.roll(normals, -1)  # the last draw is unused
                return jnp.sum(weights * jax.lax.scan(follow, first, steps)[1])

            return unit * (now + jax.vmap(trajectory)(normals).mean())

        return score

    def _pool(self, key: Array, context: Context) -> Array:
        data = context.data
        if not isinstance(self.candidates, int):
            return jnp.asarray(self.candidates, data.x.dtype)
        around = data.x[context.objective.best_row(context.outcomes(), data.mask)]
        unit = jnp.minimum(step_unit(context.posterior.lengthscale), 1)
        domain = Domain(data.dim, dtype=data.x.dtype)
        return candidates(key, self.candidates, domain, 1, around, unit)[:, 0]
