"""Acquisitions that value what a batch would teach the model.

`qKG` is the one-shot knowledge gradient of Balandat et al. (2020). Its `score` is their eq. 6.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo._domain import Batch, Domain
from jbo.acquisition.analytic import refuse_targets
from jbo.acquisition.context import Context
from jbo.acquisition.feasibility import penalised
from jbo.acquisition.sampling import Samples, base_samples, check_samples, join
from jbo.acquisition.scores import Score, ScoreFunction
from jbo.acquisition.search_steps import local_search, step_unit
from jbo.models.data import location_and_scale
from jbo.models.protocols import CanFantasize, provides
from jbo.numerics.designs import sobol

_PEAKS = 8  # optima of the posterior mean, where most fantasies' optima lie
_RUNNERS_UP = 24  # and observed points that a surprise could make the best


def _pending_count(acquisition: Any, context: Context) -> int:
    refuse_targets(acquisition, context.posterior)
    if not provides(context.posterior, CanFantasize):
        raise TypeError(
            f"{type(acquisition).__name__} needs a posterior with the method fantasize, as jbo's "
            "GPs have. With a model that can only be sampled, use qLogNEI()."
        )
    return 0 if context.pending is None else len(context.pending.x)


def _fantasize(context: Context, x: Array, base: Array) -> Any:
    batch = join(context.pending, Batch(x, jnp.ones(len(x), bool)))
    return context.posterior.fantasize(batch, base, noisy=True)


class qKG(Config):
    """The one-shot knowledge gradient (Balandat et al. 2020).

    It measures how far evaluating a batch is expected to lower the minimum of the posterior mean.
    The expectation is an average over fantasies, which are simulated outcomes of the batch. The
    score function takes the batch followed by one point per fantasy, which stands for that
    fantasy's minimiser, and all these points are optimised together. The minimisers respect the
    domain's integers, categories and input constraints.

    The posterior must have the method `fantasize`.

    Attributes:
        fantasies: the number of fantasies, or an array of their base samples.
        inner_samples: the number of draws from each fantasy over which the objective is averaged,
            or an array of their base samples. They are used only if the objective has constraints
            or is not affine in the outputs.
        quasi: as in `qEI`.
    """

    fantasies: Samples = 64
    inner_samples: Samples = 64
    quasi: bool = True
    joint: ClassVar[bool] = True
    resampled: ClassVar[bool] = False  # each extra point belongs to its own fantasy

    def __post_init__(self) -> None:
        check_samples(self, "fantasies", "inner_samples")

    def __call__(self, context: Context) -> Score:
        posterior, objective, size = context.posterior, context.objective, context.size
        outer_key, inner_key = jax.random.split(context.key)
        points = _pending_count(self, context) + size
        base = base_samples(context, outer_key, self.fantasies, points, self.quasi)
        inner = base_samples(context, inner_key, self.inner_samples, 1, self.quasi)

        data = context.data
        domain = context.domain or Domain(data.dim, dtype=data.x.dtype)

        def expected(means: Array, model: Any, x: Array) -> Array:
            """`means` ends with an axis of the points `x`, and then any of outputs."""
            if objective._is_affine and not objective.constraints:
                return objective.value(means)
            errors = inner * jnp.sqrt(model.variance(x))[None]
            errors = jnp.expand_dims(errors, range(1, means.ndim - errors.ndim + 2))
            return penalised(context, means[None] + errors).mean(0)

        def current(x: Array) -> Array:
            return expected(posterior.mean(x), posterior, x)

        def allowed(x: Array) -> Array:
            return x if domain.restrictions is None else domain.project(x)

        def descend(start: Array) -> Array:
            limits = step_unit(posterior.lengthscale)[None], 30, 1e-6 * context.spread()
            end = allowed(local_search(lambda x: -current(allowed(x))[0], start[None], *limits)[0])
            return jnp.where(domain.contains(end)[0], end[0], start)

        is_rival = context.rivals() & domain.contains(data.x)
        rows = jnp.argsort(jnp.where(is_rival, current(data.x), jnp.inf))[:_RUNNERS_UP]
        leaders = data.x[jnp.where(is_rival[rows], rows, rows[0])]
        pool = jnp.concatenate([jax.vmap(descend)(leaders[:_PEAKS]), leaders])
        best = current(pool).min() if context.best is None else context.best

        def score(x: Array) -> Array:
            if len(x) != size + len(base):
                raise ValueError(
                    f"qKG's score takes {size} points and then one for each of {len(base)} "
                    f"fantasies, not {len(x)} in all. Its method complete adds the latter."
                )
            fantasies, optima = _fantasize(context, x[:size], base), allowed(x[size:])
            return best - expected(fantasies.paired_means(optima), fantasies, optima).mean()

        def complete(x: Array) -> tuple[Array, Array]:
            fantasies = _fantasize(context, x, base)
            places = jnp.concatenate([pool, x])
            means = jnp.concatenate([fantasies.means(pool), fantasies.means(x)], axis=1)
            # In a box this only picks the starts. Elsewhere it is the score that is maximised.
            is_rough = domain.restrictions is None
            values = penalised(context, means) if is_rough else expected(means, fantasies, places)
            optima = places[jnp.argmin(values, axis=1)]
            return jnp.concatenate([x, optima]), best - values.min(axis=1).mean()

        return Score(score, complete=complete)


class qNIPV(Config):
    """The negated integrated posterior variance that would remain after evaluating a batch.

    Use it for active learning, where the aim is to learn the whole function and not its minimum.
    Several outputs count equally, each relative to the variance of its observed values. The
    posterior must have the method `fantasize`.

    Attributes:
        points: the number of Sobol points over which the variance is averaged, or an array [n, d]
            of your own points in the unit cube.
    """

    points: int | Array = 256

    def __post_init__(self) -> None:
        check_samples(self, "points")

    def __call__(self, context: Context) -> ScoreFunction:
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
