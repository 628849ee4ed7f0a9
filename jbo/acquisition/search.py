"""The multi-start search for the highest score, shared by every method."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo._domain import Batch, Domain, true_dim
from jbo.acquisition.mixed import MixedSearch
from jbo.acquisition.scores import Score, ScoreFunction
from jbo.acquisition.search_steps import (
    best_allowed,
    candidates,
    finite_or_lowest,
    local_search,
    nan_if_blind,
    repeated,
    score_all,
    step_unit,
    tolerance_for,
)

_UNKNOWN_LENGTHSCALE = 0.3


class Search(Config):
    """The multi-start optimiser that maximises an acquisition function.

    It scores many candidate points, and then runs L-BFGS from a few of them in parallel.

    If the space has integers, categories or input constraints, the local searches alternate with
    changes of the discrete parameters. `optimizer` is then ignored. A one-shot acquisition such as
    `qKG` then picks its extra points from a fixed set, and does not optimise them.

    Attributes:
        candidates: the number of points that are scored first. Half are Sobol points, and half lie
            near the incumbent.
        nearby: whether to place candidates near the incumbent. If False, all are Sobol points.
        starts: the number of local searches. By default the candidates are split into this many
            groups, and a search starts at the best of each. With 0, the best candidate is returned
            as it is.
        max_evaluations: the largest number of evaluations of the score in each local search. The
            default is 25 for one point, and 100 for several points that are optimised together.
        boltzmann: if given, the starts are drawn from the candidates with a probability
            proportional to exp(boltzmann · standardised score). The best candidate is always one of
            them.
        optimizer: an Optax optimiser to use in place of L-BFGS. Under `BO` and `propose`, it gets
            new base samples at every step if the acquisition allows that.
    """

    candidates: int = 512
    starts: int = 8
    max_evaluations: int | None = None
    boltzmann: float | Array | None = None
    optimizer: Any = None
    nearby: bool = True

    def __post_init__(self) -> None:
        _checks.counts(self, "starts", minimum=0)
        _checks.counts(self, "max_evaluations", optional=True)
        _checks.counts(self, "candidates", minimum=max(1, self.starts))
        if self.boltzmann is not None:
            _checks.real("boltzmann", self.boltzmann)
        if self.optimizer is not None:
            _checks.has_methods("optimizer", self.optimizer, ("init", "update"), "optax.adam(0.1)")

    def maximize(
        self,
        key: Array,
        score: ScoreFunction,
        domain: Domain,
        *,
        size: int = 1,
        around: Array | None = None,
        lengthscale: Array | None = None,
        avoid: Batch | None = None,
        clearance: Array | float = 0.0,
        resample: Callable[[Array], ScoreFunction] | None = None,
    ) -> tuple[Array, Array]:
        """Find the points that maximise a score function.

        Args:
            key: a JAX random key.
            score: a function from points [size, d] to one number.
            domain: the space to search.
            size: the number of points that are optimised together.
            around: the centre [d], or the centres [k, d], near which half of the candidates are
                placed. Without it, all candidates are spread over the domain.
            lengthscale: the distance [d] over which the score changes along each coordinate. It
                scales the steps of the search.
            avoid: points that must not be returned again.
            clearance: the distance to keep from the points in `avoid`, as one number or one for
                each point.
            resample: a function from a random key to a new estimate of the score function. If there
                is an `optimizer`, it is called at every step.

        Returns:
            The best points [size, d] that were found, in the unit cube, and their score. If no
            candidate had a finite score, the points are random and the score is NaN.
        """
        if lengthscale is None:
            lengthscale = jnp.full(domain.dim, _UNKNOWN_LENGTHSCALE, domain.dtype)
        unit = step_unit(jnp.asarray(lengthscale, domain.dtype), true_dim(domain))
        around = around if self.nearby else None
        tried = candidates(key, self.candidates, domain, size, around, jnp.minimum(unit, 1))
        score = Score.of(score)
        rough = score.of_batch()
        if domain.restrictions is not None:
            mixed = MixedSearch(rough, domain.restrictions, unit, avoid, clearance)
            choose = functools.partial(self._choose, key) if self.starts else None
            return mixed.maximize(key, tried, choose, self._evaluations(score, 1))
        if not self.starts:
            scores = score_all(rough, tried)
            found = best_allowed(tried, scores, avoid, clearance)
            return nan_if_blind(found, jnp.isfinite(scores).any())
        units = jnp.tile(unit, (size, 1))
        if score.complete is not None:
            scores = score_all(rough, tried)
            starts = jax.vmap(score.complete)(tried[self._choose(key, scores)])[0]
            at_starts = finite_or_lowest(jax.vmap(score)(starts))
            # Each extra point carries only its share of the score's curvature.
            extra = starts.shape[1] - size
            units = jnp.concatenate([units, jnp.tile(unit * (extra / size) ** 0.5, (extra, 1))])
        else:
            scores = score_all(score, tried)
            chosen = self._choose(key, scores)
            starts, at_starts = tried[chosen], scores[chosen]

        if self.optimizer is None:
            limits = self._evaluations(score, starts.shape[1]), tolerance_for(at_starts)
            ends, at_ends = jax.vmap(lambda start: local_search(score, start, units, *limits))(
                starts
            )
        else:
            keys = jax.random.split(jax.random.fold_in(key, 2), self._limit(starts.shape[1]))
            ends = self._ascend(keys, resample or (lambda _: score), starts)
        if avoid is not None and size > 1:  # one repeated point must not cost the whole batch
            repeats = repeated(ends[:, :size], avoid, clearance)[..., None]
            ends = ends.at[:, :size].set(jnp.where(repeats, tried[:1], ends[:, :size]))
        if self.optimizer is not None or size > 1:
            at_ends = jax.vmap(score)(ends)

        # The last resort, for a score that leads only to old points, is a random candidate.
        finalists = jnp.concatenate([tried[:1], ends[:, :size], starts[:, :size]])
        at_random = jnp.minimum(scores[:1], at_starts.min())
        values = finite_or_lowest(jnp.concatenate([at_random, at_ends, at_starts]))
        found = best_allowed(finalists, values, avoid, clearance)
        return nan_if_blind(found, jnp.isfinite(scores).any())

    def _limit(self, points: int) -> int:
        return self.max_evaluations or (25 if points == 1 else 100)

    def _evaluations(self, score: Score, points: int) -> int | Array:
        """A score that holds every coordinate has chosen already, and needs no local search."""
        if score.held is None:
            return self._limit(points)
        return jnp.where(jnp.isnan(score.held).any(), self._limit(points), 0)

    def _choose(self, key: Array, scores: Array) -> Array:
        """The rows of the candidates to start from."""
        if self.boltzmann is None:
            # Neighbouring candidates are of one kind, so these are both good and varied.
            width = -(-len(scores) // self.starts)
            padded = jnp.pad(scores, (0, -len(scores) % (width * self.starts)), "edge")
            best = jnp.argmax(padded.reshape(self.starts, width), axis=1)
            return jnp.minimum(best + width * jnp.arange(self.starts), len(scores) - 1)
        finite = jnp.isfinite(scores)
        spread = jnp.std(scores, where=finite)
        logits = jnp.where(spread > 0, self.boltzmann * (scores - scores.max()) / spread, 0)
        # Adding Gumbel noise and keeping the largest draws without replacement.
        noise = jax.random.gumbel(jax.random.fold_in(key, 1), scores.shape, scores.dtype)
        ranks = jnp.where(finite, logits + noise, -jnp.inf).at[jnp.argmax(scores)].set(jnp.inf)
        return jax.lax.top_k(ranks.astype(jnp.float32), self.starts)[1]

    def _ascend(
        self, keys: Array, resample: Callable[[Array], ScoreFunction], starts: Array
    ) -> Array:
        def step(carry: tuple[Array, Any], key: Array) -> tuple[tuple[Array, Any], None]:
            x, state = carry
            score = resample(key)
            gradient = jnp.nan_to_num(jax.vmap(jax.grad(lambda one: -score(one)))(x))
            updates, state = jax.vmap(self.optimizer.update)(gradient, state, x)
            return (jnp.clip(x + updates, 0, 1).astype(x.dtype), state), None

        return jax.lax.scan(step, (starts, jax.vmap(self.optimizer.init)(starts)), keys)[0][0]
