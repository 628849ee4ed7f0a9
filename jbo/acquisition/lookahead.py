"""Acquisitions that value what a batch would teach the model."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo._domain import Batch
from jbo.acquisition.context import Context, OneShot, Score
from jbo.acquisition.feasibility import penalised
from jbo.acquisition.sampling import Samples, base_samples, check_samples, join
from jbo.acquisition.search_steps import climb, step_unit
from jbo.models.data import location_and_scale
from jbo.numerics.designs import sobol

_PEAKS = 8  # optima of the posterior mean, where most fantasies' optima lie
_RUNNERS_UP = 24  # and observed points that a surprise could make the best


def _pending_count(acquisition: Any, context: Context) -> int:
    if not hasattr(context.posterior, "fantasize"):
        raise TypeError(
            f"{type(acquisition).__name__} needs a posterior with the method fantasize, as jbo's "
            "GPs have. With a model that can only be sampled, use qLogNEI()."
        )
    return 0 if context.pending is None else len(context.pending.x)


def _fantasize(context: Context, x: Array, base: Array) -> Any:
    batch = join(context.pending, Batch(x, jnp.ones(len(x), bool)))
    return context.posterior.fantasize(batch, base, noisy=True)


class qKG(Config):
    """The one-shot knowledge gradient: how far a batch should lower the best expected value.

    The score takes the batch followed by one point per fantasy, that fantasy's optimum, and all
    are optimised together. An objective that is not affine, or has constraints, is averaged over
    `inner_samples` draws from each fantasy.
    """

    fantasies: Samples = 64
    inner_samples: Samples = 64
    quasi: bool = True
    joint: ClassVar[bool] = True
    resampled: ClassVar[bool] = False  # each extra point belongs to its own fantasy

    def __post_init__(self) -> None:
        check_samples(self, "fantasies", "inner_samples")

    def __call__(self, context: Context) -> OneShot:
        posterior, objective, size = context.posterior, context.objective, context.size
        outer_key, inner_key = jax.random.split(context.key)
        points = _pending_count(self, context) + size
        base = base_samples(context, outer_key, self.fantasies, points, self.quasi)
        inner = base_samples(context, inner_key, self.inner_samples, 1, self.quasi)

        def expected(means: Array, model: Any, x: Array) -> Array:
            if objective._is_affine and not objective.constraints:
                return objective.value(means)
            return penalised(context, means[None] + inner * jnp.sqrt(model.variance(x))[None]).mean(
                0
            )

        def current(x: Array) -> Array:
            return expected(posterior.mean(x), posterior, x)

        data = context.data
        known = jnp.where(data.mask, current(data.x), jnp.inf)
        leaders = data.x[jnp.argsort(known)[:_RUNNERS_UP]]
        unit, tolerance = step_unit(posterior.lengthscale), 1e-6 * context.spread()
        peaks, heights = jax.vmap(
            lambda start: climb(lambda x: -current(x)[0], start[None], unit[None], 30, tolerance)
        )(leaders[:_PEAKS])
        pool = jnp.concatenate([peaks[:, 0], leaders])
        best = -heights.max() if context.best is None else context.best

        def score(x: Array) -> Array:
            if len(x) != size + len(base):
                raise ValueError(
                    f"qKG's score takes {size} points and then one for each of {len(base)} "
                    f"fantasies, not {len(x)} in all. Its method complete adds the latter."
                )
            fantasies, optima = _fantasize(context, x[:size], base), x[size:]
            return best - expected(fantasies.paired_means(optima), fantasies, optima).mean()

        def complete(x: Array) -> tuple[Array, Array]:
            fantasies = _fantasize(context, x, base)
            means = jnp.concatenate([fantasies.means(pool), fantasies.means(x)], axis=1)
            values = penalised(context, means)
            optima = jnp.concatenate([pool, x])[jnp.argmin(values, axis=1)]
            return jnp.concatenate([x, optima]), best - values.min(axis=1).mean()

        return OneShot(score, complete)


class qNIPV(Config):
    """Negated integrated posterior variance after a batch, for learning the whole function.

    `points` is a number of Sobol points to average over, or an array [n, d] of them in the unit
    cube. Several outputs count equally, each relative to its spread.
    """

    points: int | Array = 256

    def __post_init__(self) -> None:
        check_samples(self, "points")

    def __call__(self, context: Context) -> Score:
        data, points = context.data, self.points
        if isinstance(points, int):
            points = sobol(context.key, points, data.dim, dtype=data.x.dtype)
        places = jnp.asarray(points, data.x.dtype)
        shape = (1, _pending_count(self, context) + context.size, *data.y.shape[1:])
        unused = jnp.zeros(shape, data.x.dtype)  # a variance does not depend on the outcomes
        spread: Array | float = 1.0
        if data.y.ndim == 2:
            spread = jax.vmap(location_and_scale, (1, None))(data.y, data.mask)[1][None]
        return lambda x: -jnp.mean(_fantasize(context, x, unused).variance(places) / spread**2)
