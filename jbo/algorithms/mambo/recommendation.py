"""An addition to the paper: the result is protected from lucky sample means.

The paper returns the lowest sample mean. Among many points with few replicates each, that is
often just the luckiest.
"""

import jax.numpy as jnp
from jax import Array

from jbo.algorithms.bo import BO
from jbo.algorithms.mambo import subspace
from jbo.algorithms.mambo.noise_detection import seems_noisy
from jbo.algorithms.mambo.state import MamBOState, with_data
from jbo.algorithms.parts.protocol import best_point, evaluated_at
from jbo.algorithms.parts.rating import rated_by_model
from jbo.models.data import Dataset, only
from jbo.models.replicates import Replicates


def eligible_means(summary: Replicates, noisy: bool) -> Dataset:
    """Pass over points that have a single noisy value, as when the budget cut their replicates off.

    Args:
        summary: the evaluations, grouped by point.
        noisy: whether the objective was declared noisy.

    Returns:
        The sample means that may be the result. If no point was replicated, all may.
    """
    is_replicated = summary.successes > 1
    needs_replicates = noisy & is_replicated.any() & seems_noisy(summary)
    return only(summary.means, is_replicated | ~needs_replicates)


def best_by_model(
    searcher: BO, state: MamBOState, means: Dataset, *, in_subspace: bool, fallback: Array
) -> Array:
    """Let the aggregated model choose, as it also learns from a point's neighbours.

    Args:
        searcher: the search stage's `BO`.
        state: MamBO's.
        means: the sample means of the eligible points.
        in_subspace: whether the model works in a subspace.
        fallback: the result if there was no fit yet, or if a point lies outside the subspace.

    Returns:
        The evaluated point that the model rates best.
    """
    search = subspace.project(state, means) if in_subspace else with_data(state.search, means)
    # The last fit may have seen only a prefix of a large buffer, and have too few subsets for all.
    subsets_needed, _ = searcher.model._shape(state.data.capacity)
    fewest_subsets, _ = searcher.model._shape(1)
    best = best_point(*rated_by_model(searcher, search, refit=subsets_needed > fewest_subsets))
    best = evaluated_at(best, search.data, means, searcher.objective)

    is_unfitted = jnp.isnan(search.fit.r_squared).any()
    is_any_outside = jnp.any(means.mask & ~state.sketch.holds(means.x))
    return jnp.where(is_unfitted | is_any_outside, fallback, best)
