"""An addition to the thesis: the winning candidates are improved before they are evaluated.

Rollouts maximise EI only over a pool. For the points that reach the objective, equation 4.8 is
solved again over each agent's whole region, by the search that `BO` uses.
"""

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


def refine(
    key: Array,
    candidates: Array,
    *,
    tree: Tree,
    models: LocalModels,
    fits: Fits,
    outcomes: Array,
    domain: Domain,
    pending: Batch | None,
    regional_incumbent: bool,
) -> Array:
    """Maximise each agent's EI in its region, under the GP that the region had in the rollouts.

    The agents take turns, and each treats the points of those before it as pending.

    Args:
        key: a random key.
        candidates: each agent's point in the winning configuration [agents, d]. The search looks
            near it, and elsewhere in the region too.
        tree: the adopted regions.
        models, fits: the GPs of the regions as they were before the agents moved.
        outcomes: the observations' values, as in `Pool`.
        domain: the problem's.
        pending: points whose results are still awaited.
        regional_incumbent: as in `Settings`.

    Returns:
        The points to evaluate [agents, d].
    """
    data = models.data
    owners = models.owners()
    clearance = failure_clearance(data, Objective())
    # Under noise, a point that succeeded may be worth evaluating again.
    evaluated = Batch(data.x, data.filled & ~(data.mask & domain.noisy))

    def incumbent(leaf: Array, owner: Array, posterior: Any, waiting: Batch) -> Array:
        """The lowest of the observed values, and of those that the waiting points should have."""
        observed = outcomes.min()
        if regional_incumbent:
            in_region = jnp.min(jnp.where(tree.holds(data.x)[leaf], outcomes, jnp.inf))
            observed = jnp.where(jnp.isfinite(in_region), in_region, observed)
        # The GP predicts only within its owner's box, so points beyond that never count.
        counts = waiting.active & tree.holds(waiting.x)[leaf if regional_incumbent else owner]
        expected = posterior.mean(tree.relative(owner, waiting.x))
        return jnp.minimum(observed, jnp.where(counts, expected, jnp.inf).min())

    def refine_one(agent: Array, x: Array) -> Array:
        waiting: Any = join(pending, Batch(x, jnp.arange(len(x)) < agent))
        avoid: Any = join(evaluated, waiting)
        leaf = tree.agents[agent]
        lower = tree.lower[leaf]
        sides = tree.sides(leaf)
        owner = owners[models.tree.leaf_of(lower[None])[0]]
        posterior = models.posterior(owner, fits, waiting)
        best = incumbent(leaf, owner, posterior, waiting)
        log_ei = LogEI()(Context(posterior=posterior, data=data, key=key, best=best))

        # The search works in the coordinates of the leaf's box, and the GP in its owner's.
        def score(unit: Array) -> Array:
            return log_ei(tree.relative(owner, lower[None] + unit * sides[None]))

        # Points that differ in a small box may round to the same point of the whole space.
        rounding = 8 * jnp.finfo(x.dtype).eps / sides.min()
        unit, _ = _SEARCH.maximize(
            jax.random.fold_in(key, agent),
            score,
            domain,
            around=jnp.clip(tree.relative(leaf, x[agent][None])[0], 0, 1),
            lengthscale=posterior.lengthscale * tree.sides(owner) / sides,
            avoid=avoid._replace(x=tree.relative(leaf, avoid.x)),
            clearance=jnp.pad(clearance / sides.max(), (0, len(waiting.x))) + rounding,
        )
        return x.at[agent].set(tree.place(leaf, unit[0]))

    return jax.lax.fori_loop(0, len(candidates), refine_one, candidates)
