"""The formulas of the allocation stage, which decides which points get more replicates."""

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Batch
from jbo.models.replicates import Replicates

_INVERSE_GOLDEN_RATIO = (5**0.5 - 1) / 2
_TIE = 0.1  # standard errors: means nearer than this count as that far apart


def replicate_counts(summary: Replicates, pending: Batch | None) -> Array:
    """The paper's M(x): how many calls each point has had.

    Args:
        summary: the evaluations, grouped by point.
        pending: calls that are under way. They count, or they would be requested again.

    Returns:
        A count for each row of the summary.
    """
    if pending is None:
        return summary.calls
    is_same_point = jnp.all(pending.x[:, None] == summary.means.x[None], axis=2)
    is_under_way = is_same_point & pending.active[:, None]
    return summary.calls + is_under_way.sum(axis=0, dtype=summary.calls.dtype)


def required_replicates(points: Array, least: int, growth: float | Array, rows: int) -> Array:
    """The sequence sₙ of Assumption 1, which must outgrow ln n. Here it is growth·ln²n.

    Each row rounds up from a fraction of its own, so that they do not all fall due at once.

    Args:
        points: n, the number of distinct points so far.
        least: the replicates of a new point, which the paper calls r_min.
        growth: the factor of ln²n.
        rows: how many rows the buffer of points has.

    Returns:
        The fewest replicates that each row must have.
    """
    unrounded = growth * jnp.log(jnp.maximum(points, 1).astype(jnp.float32)) ** 2
    fractions = jnp.arange(rows, dtype=jnp.float32) * _INVERSE_GOLDEN_RATIO % 1
    return jnp.maximum((unrounded + fractions).astype(jnp.int32), least)


def equal_shares(mask: Array) -> Array:
    """The same share of all replicates for each row of the `mask`, and none for the others."""
    return mask / jnp.maximum(mask.sum(), 1)


def ocba_shares(means: Array, stds: Array, counts: Array, mask: Array) -> Array:
    """Equations 9 and 10: the optimal computing budget allocation of Chen et al. (2000).

    A rival of the best point b gets Nᵢ ∝ (sᵢ/gapᵢ)², and b itself gets s_b·√Σ(Nᵢ/sᵢ)².

    Args:
        means: each point's sample mean.
        stds: the standard deviation s of one evaluation there.
        counts: how many values each mean has.
        mask: which rows take part.

    Returns:
        Each point's share of all replicates. Without any noise, the shares are equal.
    """
    mask &= jnp.isfinite(stds)
    best = jnp.argmin(jnp.where(mask, means, jnp.inf))
    is_rival = mask & (jnp.arange(len(means)) != best) & (stds > 0)
    # A tie would have a gap of zero, and an infinite share.
    smallest_gaps = _TIE * stds / jnp.sqrt(counts.astype(stds.dtype))
    gaps = jnp.maximum(means - means[best], smallest_gaps)
    of_rivals = jnp.where(is_rival, (stds / gaps) ** 2, 0)
    of_best = jnp.linalg.norm(jnp.where(is_rival, of_rivals * (stds[best] / stds), 0))
    shares = of_rivals.at[best].set(of_best)
    shares = jnp.where(shares.sum() > 0, shares, mask)
    return shares / jnp.maximum(shares.sum(), jnp.finfo(shares.dtype).tiny)


def most_starved(targets: Array, counts: Array, mask: Array, size: int) -> tuple[Array, Array]:
    """Hand out replicates one at a time, each to the point that is furthest below its target.

    Args:
        targets: how many replicates each point should have.
        counts: how many it has.
        mask: which rows take part.
        size: how many replicates to hand out.

    Returns:
        The row that gets each replicate, and how far below its target that row was.
    """

    def hand_out(deficits: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        row = jnp.argmax(deficits)
        return deficits.at[row].add(-1), (row, deficits[row])

    deficits = jnp.where(mask, (targets - counts).astype(jnp.float32), -jnp.inf)
    return jax.lax.scan(hand_out, deficits, length=size)[1]
