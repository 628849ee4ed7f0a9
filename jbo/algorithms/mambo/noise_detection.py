"""An addition to the paper: replication stops if the objective turns out to be noiseless.

The paper replicates every point. If an objective was declared noisy and is not, that wastes at
least half of the budget.
"""

import jax.numpy as jnp
from jax import Array

from jbo.models.replicates import Replicates

_TIES_TO_STOP = 5  # points whose replicates all agree, before the objective counts as noiseless
_PROBE_INTERVAL = 20  # even then one point in so many is replicated, as noise may be local


def seems_noisy(summary: Replicates) -> Array:
    """Judge the objective by its replicates.

    Args:
        summary: the evaluations, grouped by point.

    Returns:
        True, unless enough points were replicated and none of them shows any noise.
    """
    is_replicated = summary.successes > 1
    is_exact = jnp.all(summary.std.reshape(len(is_replicated), -1) == 0, axis=1)
    is_too_early = is_replicated.sum() < _TIES_TO_STOP
    return is_too_early | jnp.any(is_replicated & ~is_exact)


def should_replicate(summary: Replicates, batch_size: int) -> Array:
    """Decide whether the next new points are evaluated more than once.

    Args:
        summary: the evaluations, grouped by point.
        batch_size: how many new points a round has.

    Returns:
        True if the objective seems noisy, or if it is time to look for noise again.
    """
    is_probe = summary.means.count % _PROBE_INTERVAL < batch_size
    return seems_noisy(summary) | is_probe
