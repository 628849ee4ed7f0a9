"""Choosing a batch of points for a context, jointly or one after another."""

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Batch, Domain
from jbo.acquisition.context import Acquisition, Context
from jbo.acquisition.sampling import join
from jbo.acquisition.search import Search
from jbo.models.data import Dataset
from jbo.models.kernels import squared_distances

_BATCH_SEARCH = Search(boltzmann=2.0)
_JOINT_SEARCH = Search(boltzmann=2.0, max_evaluations=100)


def _clearance(data: Dataset) -> Array:
    """Stay off a failure by a share of its distance to the nearest value, which can shrink."""
    failed = data.filled & ~data.mask

    def around_failures() -> Array:
        squares = jnp.where(data.mask[None], squared_distances(data.x, data.x), data.dim)
        return jnp.where(failed, 0.25 * jnp.sqrt(jnp.maximum(squares.min(axis=1), 0)), 0)

    return jax.lax.cond(failed.any(), around_failures, lambda: jnp.zeros_like(data.x[:, 0]))


def propose(
    acquisition: Acquisition,
    context: Context,
    domain: Domain,
    *,
    batch_size: int = 1,
    joint: bool | None = None,
    search: Search | None = None,
) -> Array:
    """The points [batch_size, d] that maximise an acquisition. None is an observed or pending one.

    With `joint` they are optimised together. Otherwise each is chosen with those before it
    pending, which is quicker and as good for most acquisitions. The default is the acquisition's
    own attribute `joint`, if it has one.
    """
    joint = getattr(acquisition, "joint", False) if joint is None else joint
    if search is None:
        search = _JOINT_SEARCH if joint else Search() if batch_size == 1 else _BATCH_SEARCH
    data, outcomes, clearance = context.data, context.outcomes(), _clearance(context.data)

    def choose(key: Array, pending: Batch | None, size: int) -> Array:
        objective_key, score_key, search_key = jax.random.split(key, 3)
        objective = context.objective.prepare(objective_key, data)
        step = context.replace(key=score_key, objective=objective, pending=pending, size=size)
        return search.maximize(
            search_key,
            acquisition(step),
            domain,
            size=size,
            around=data.x[objective.best_row(outcomes, data.mask)],
            lengthscale=getattr(context.posterior, "lengthscale", None),
            avoid=join(Batch(data.x, data.filled), pending),
            clearance=jnp.pad(clearance, (0, 0 if pending is None else len(pending.x))),
            resample=lambda key: acquisition(step.replace(key=key)),
        )[0]

    if joint or batch_size == 1:
        return choose(context.key, context.pending, batch_size)

    def extend(index: Array, x: Array) -> Array:
        chosen = Batch(x[:-1], jnp.arange(batch_size - 1) < index)
        point = choose(jax.random.fold_in(context.key, index), join(context.pending, chosen), 1)
        return x.at[index].set(point[0])

    return jax.lax.fori_loop(
        0, batch_size, extend, jnp.zeros((batch_size, domain.dim), domain.dtype)
    )
