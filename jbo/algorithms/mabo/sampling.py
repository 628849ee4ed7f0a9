"""The points that the agents really evaluate: equation 4.8, by the shared search."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Batch, Domain
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.batches import failure_clearance
from jbo.acquisition.context import Context
from jbo.acquisition.objectives import Objective
from jbo.acquisition.sampling import join
from jbo.acquisition.search import Search
from jbo.algorithms.mabo.local import Fits, LocalModels
from jbo.algorithms.mabo.tree import Tree

_SEARCH = Search(candidates=256, starts=4)


def sample(
    key: Array,
    models: LocalModels,
    fits: Fits,
    outcomes: Array,
    tree: Tree,
    rough: Array,
    domain: Domain,
    pending: Batch | None,
    region_best: bool,
) -> Array:
    """For each agent of the adopted `tree`, the highest EI near its `rough` point or elsewhere in
    its leaf, under the GP that its region had in the rollouts.
    """
    data, owners = models.data, models.owners()
    clearance = failure_clearance(data, Objective())
    spent = Batch(data.x, data.filled & ~(data.mask & domain.noisy))

    def refine(agent: Array, x: Array) -> Array:
        waiting: Any = join(pending, Batch(x, jnp.arange(len(x)) < agent))
        leaf = tree.agents[agent]
        lower, sides = tree.lower[leaf], tree.upper[leaf] - tree.lower[leaf]
        owner = owners[models.tree.leaf_of(lower[None])[0]]
        posterior = models.posterior(owner, fits, waiting)
        rivals = leaf if region_best else owner  # whose waiting points may be the best
        expected = posterior.mean(tree.relative(owner, waiting.x))
        expected = jnp.where(waiting.active & tree.holds(waiting.x)[rivals], expected, jnp.inf)
        own = jnp.min(jnp.where(tree.holds(data.x)[leaf] & region_best, outcomes, jnp.inf))
        best = jnp.minimum(jnp.where(jnp.isfinite(own), own, outcomes.min()), expected.min())
        score = LogEI()(Context(posterior=posterior, data=data, key=key, best=best))
        avoid: Any = join(spent, waiting)
        rounding = 8 * jnp.finfo(x.dtype).eps / sides.min()
        unit, _ = _SEARCH.maximize(
            jax.random.fold_in(key, agent),
            lambda u: score(tree.relative(owner, lower[None] + u * sides[None])),
            domain,
            around=jnp.clip(tree.relative(leaf, x[agent][None])[0], 0, 1),
            lengthscale=posterior.lengthscale * (tree.upper[owner] - tree.lower[owner]) / sides,
            avoid=avoid._replace(x=tree.relative(leaf, avoid.x)),
            clearance=jnp.pad(clearance / sides.max(), (0, len(waiting.x))) + rounding,
        )
        return x.at[agent].set(tree.place(leaf, unit[0]))

    return jax.lax.fori_loop(0, len(rough), refine, rough)
