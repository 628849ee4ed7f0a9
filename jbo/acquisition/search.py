"""The multi-start search for the highest score, shared by every method."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo._domain import Batch, Domain
from jbo.acquisition.context import Score
from jbo.numerics.designs import sobol
from jbo.numerics.lbfgs import minimize_box

_SMALLEST_RADIUS, _LARGEST_RADIUS = 0.01, 1.0  # of local candidates, in lengthscales
_MOVED_COORDINATES = 20  # moving them all at once gets nowhere in many dimensions
S = dict(tol=1e-4, cap=1.0)


def _finite_or_lowest(scores: Array) -> Array:
    return jnp.where(jnp.isfinite(scores), scores, -jnp.inf)


def _repeats(tuples: Array, avoid: Batch) -> Array:
    """Which tuples [k, q, d] hold a point that is to be avoided."""
    gaps = jnp.max(jnp.abs(tuples[:, :, None] - avoid.x[None, None]), axis=-1)
    return jnp.any((gaps <= 4 * jnp.finfo(tuples.dtype).eps) & avoid.active[None, None], (1, 2))


class Search(Config):
    """Score many candidates, then climb from a few of them by L-BFGS, all at once.

    Attributes:
        candidates: how many are scored. Half are Sobol points, and half lie near the incumbent.
        starts: how many are climbed from.
        max_evaluations: the limit on each climb.
    """

    candidates: int = 512
    starts: int = 8
    max_evaluations: int = 25

    def __post_init__(self) -> None:
        _checks.counts(self, "starts", "max_evaluations")
        _checks.counts(self, "candidates", minimum=self.starts)

    def maximize(
        self,
        key: Array,
        score: Score,
        domain: Domain,
        *,
        size: int = 1,
        around: Array | None = None,
        lengthscale: Array | None = None,
        avoid: Batch | None = None,
    ) -> tuple[Array, Array]:
        """The best tuple of points [size, d] found in the unit cube, and its score.

        `around` [d] is the centre of the local candidates, `lengthscale` [d] the distance over
        which the score changes, and `avoid` the points that must not be returned again.
        """
        ones = jnp.ones(domain.dim, domain.dtype)
        unit = 0.3 * ones if lengthscale is None else jnp.minimum(lengthscale, S["cap"] * domain.dim**0.5)
        candidates = self._candidates(key, domain, size, around, jnp.minimum(unit, 1))
        scores = _finite_or_lowest(jax.vmap(score)(candidates))
        chosen = self._best_of_each_group(scores)
        starts, top = candidates[chosen], scores.max()

        # Scores come in any unit, and the optimiser's tolerance must not depend on it.
        finite = jnp.isfinite(scores[chosen])
        lead = jnp.sum(jnp.where(finite, top - scores[chosen], 0)) / self.starts

        def climb(start: Array) -> tuple[Array, Array]:
            found = minimize_box(
                lambda scaled: -score(scaled * unit[None]),
                start / unit[None],
                0,
                1 / unit,
                max_evaluations=self.max_evaluations,
                tolerance=S["tol"] * lead,
                first_step=0.1,
                memory=5,
            )
            return jnp.clip(found.x * unit[None], 0, 1), -found.value

        ends, values = jax.vmap(climb)(starts)
        # The last resort, for a score that leads only to old points, is a random candidate.
        finalists = jnp.concatenate([candidates[:1], ends, starts])
        values = _finite_or_lowest(jnp.concatenate([scores[:1], values, scores[chosen]]))
        if avoid is not None:
            values = jnp.where(_repeats(finalists, avoid), -jnp.inf, values)
        winner = jnp.argmax(values)
        return finalists[winner], values[winner]

    def _candidates(
        self, key: Array, domain: Domain, size: int, around: Array | None, unit: Array
    ) -> Array:
        points = sobol(key, self.candidates, size * domain.dim, dtype=domain.dtype)
        points = points.reshape(self.candidates, size, domain.dim)
        if around is None:
            return points
        local = self.candidates // 2
        spread, offsets = points[: self.candidates - local], 2 * points[-local:] - 1
        share = min(1, _MOVED_COORDINATES / domain.dim)
        offsets = jnp.sign(offsets) * jnp.maximum(jnp.abs(offsets) - (1 - share), 0) / share
        ends = math.log(_LARGEST_RADIUS), math.log(_SMALLEST_RADIUS)
        radii = jnp.exp(jnp.linspace(*ends, local, dtype=domain.dtype))
        near = around[None, None] + offsets[:local] * radii[:, None, None] * unit[None, None]
        return jnp.concatenate([spread, jnp.clip(near, 0, 1)])

    def _best_of_each_group(self, scores: Array) -> Array:
        """Neighbouring candidates are of one kind, so these starts are both good and varied."""
        width = -(-len(scores) // self.starts)
        padded = jnp.pad(scores, (0, width * self.starts - len(scores)), constant_values=-jnp.inf)
        best = jnp.argmax(padded.reshape(self.starts, width), axis=1)
        return jnp.minimum(best + width * jnp.arange(self.starts), len(scores) - 1)
