"""An addition to the paper: a wide box is searched in a random subspace, which grows.

Scattered points cannot teach a model which directions of 100 coordinates matter. In a subspace of
a few dimensions they can. The subspace is a count sketch: every coordinate copies one of a few.
`growth_factor` has the rule by which it grows.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Batch, Domain
from jbo.algorithms.bo import BO, BOState
from jbo.algorithms.mambo.constants import Constants
from jbo.algorithms.mambo.state import MamBOState, with_data
from jbo.algorithms.parts.sketch import Sketch, growth_factor
from jbo.models.aggregated import pilots
from jbo.models.data import Dataset

_DEFAULT_DIM = 6
_WIDE_BOX = 50  # from so many dimensions on, a box gets a subspace by default


def first_dim(domain: Domain, requested: int | None, is_allowed: bool) -> int:
    """Choose the dimension that the search starts in.

    Args:
        domain: the problem's.
        requested: `MamBO`'s `subspace_dim`.
        is_allowed: whether the other settings can work in a subspace.

    Returns:
        The dimension. If it is not below the domain's, there is no subspace.
    """
    if requested:
        return requested
    is_wide_box = domain.restrictions is None and domain.dim >= _WIDE_BOX
    return _DEFAULT_DIM if is_wide_box and is_allowed else domain.dim


def first_sketch(key: Array, domain: Domain, dim: int) -> Sketch:
    """Draw the subspace that the search starts in.

    Args:
        key: the key of the run, which the search uses too.
        domain: the problem's.
        dim: from `first_dim`.

    Returns:
        The sketch, which is the identity if there is no subspace.
    """
    if dim >= domain.dim:
        return Sketch.whole(domain.dim)
    return Sketch.draw(jax.random.fold_in(key, 7), domain.dim, dim)


def project(state: MamBOState, means: Dataset) -> BOState:
    """Show the search its problem as it looks from within the subspace.

    Args:
        state: MamBO's.
        means: the sample means, at points of the whole space.

    Returns:
        The state of the search, with its data and its domain in the subspace's coordinates.
    """
    search = with_data(state.search, means._replace(x=state.sketch.fold(means.x)))
    return search._replace(domain=state.sketch.domain(search.domain))


def ask(
    searcher: BO, state: MamBOState, means: Dataset, pending: Batch | None, constants: Constants
) -> tuple[Batch, MamBOState]:
    """Grow the subspace if that is due, and search in it.

    Args:
        searcher: what chooses the points.
        state: MamBO's.
        means: the sample means.
        pending: points whose results are still awaited.
        constants: those of the subspace's growth.

    Returns:
        The new points, and the new state. All points are in the whole space's coordinates.
    """
    state = _grow(state, means, constants)
    if pending is not None:
        pending = pending._replace(x=state.sketch.fold(pending.x))
    batch, search = searcher.ask(project(state, means), pending=pending)
    search = search._replace(domain=state.search.domain)
    return batch._replace(x=state.sketch.lift(batch.x)), state._replace(search=search)


def _grow(state: MamBOState, means: Dataset, constants: Constants) -> MamBOState:
    fit = state.search.fit
    relevance = pilots.relevance(fit.pilot, means.dim)
    factor = growth_factor(
        state.sketch,
        means,
        relevance,
        state.grown_at,
        idle_share=constants.idle_share,
        points_per_bin=constants.points_per_bin,
    )
    sketch = state.sketch.grown(factor)
    has_grown = sketch.size > state.sketch.size
    # The old metric knows nothing of the new coordinates, so the pilot is fitted afresh.
    pilot = fit.pilot._replace(restarted_at=jnp.where(has_grown, 0, fit.pilot.restarted_at))
    return state._replace(
        sketch=sketch,
        grown_at=jnp.where(has_grown, means.count, state.grown_at),
        search=state.search._replace(fit=fit._replace(pilot=pilot)),
    )
