"""The candidates that rollouts choose among, and what the regions' GPs predict of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Batch
from jbo.acquisition.rollout import log_improvement
from jbo.algorithms.mabo.local import MOST_POINTS, Fits, LocalModels
from jbo.models.data import location_and_scale
from jbo.models.kernels import Correlation
from jbo.numerics.designs import sobol
from jbo.numerics.linalg import matmul

_SMALLEST_RADIUS = 0.01  # of the candidates around a region's best point, relative to its box


class Pool(NamedTuple):
    """In spreads of the values above the incumbent, apart from `outcomes`."""

    x: Array
    leaf: Array
    mean: Array
    covariance: Array  # zero between the candidates of different GPs
    noise: Array  # variances
    by_node: Array  # [nodes, p]; log EI under each node's GP, if the jumps need it
    outcomes: Array  # [n]; the values or, under noise, their means; +inf for none
    cholesky_retries: Array


def candidates(key: Array, models: LocalModels, count: int) -> Array:
    """A third each: anywhere, by the best point of every leaf, and by those of the agents'."""
    (far_key, near_key), tree, data, third = (
        jax.random.split(key),
        models.tree,
        models.data,
        count // 3,
    )
    turns, dtype = jnp.arange(third), data.x.dtype
    leaves = jnp.nonzero(tree.is_leaf, size=len(tree.is_leaf))[0][turns % tree.is_leaf.sum()]
    leaves = jnp.concatenate([leaves, tree.agents[turns % len(tree.agents)]])
    values = jnp.where(models.members(), data.y[None], jnp.inf)
    best = data.x[values.argmin(axis=1)][leaves]
    centres = (best - tree.lower[leaves]) / (tree.upper - tree.lower)[leaves]
    radii = jnp.tile(_SMALLEST_RADIUS ** (turns / third).astype(dtype), 2)[:, None]
    is_empty = jnp.isinf(values.min(axis=1))[leaves, None]
    low = jnp.where(is_empty, 0, jnp.clip(centres - radii, 0, 1))
    high = jnp.where(is_empty, 1, jnp.clip(centres + radii, 0, 1))
    # Not Sobol points: every k-th of those, which is what one leaf gets, lies to one side.
    near = tree.place(leaves, low + (high - low) * jax.random.uniform(near_key, low.shape, dtype))
    return jnp.concatenate([sobol(far_key, count - 2 * third, data.dim, dtype=dtype), near])


def predict(
    models: LocalModels,
    fits: Fits,
    x: Array,
    pending: Batch | None,
    noisy: bool,
    of_ancestors: bool,
) -> Pool:
    """Each candidate under its own region's GP."""
    tree, data, owners, leaf = models.tree, models.data, models.owners(), models.tree.leaf_of(x)
    (nodes, count), (_, spread) = models.in_use(of_ancestors), location_and_scale(data.y, data.mask)
    observed = jnp.where(data.mask, data.y, jnp.inf)

    def add(index: Array, carry: Any) -> Any:
        (old, by_node, outcomes, retries), node = carry, nodes[index]
        posterior = models.posterior(node, fits, pending)
        embedded, white = posterior.project(tree.relative(node, x))
        mean, size = posterior.mean_from(white), posterior.amplitude / spread
        noise = (posterior.noise / spread) ** 2
        new = embedded, white, mean, jnp.full(len(x), size), jnp.full(len(x), noise)
        parts = jax.tree.map(lambda a, b: jnp.where(owners[leaf] == node, a.T, b.T).T, new, old)
        if of_ancestors:
            variance = size**2 * (posterior.correlation.diagonal(embedded) - jnp.sum(white**2, 1))
            gap = (mean - observed.min()) / spread
            by_node = by_node.at[node].set(log_improvement(gap, variance, jnp.zeros_like(size)))
        if noisy:
            is_own = data.mask & (owners[tree.leaf_of(data.x)] == node)
            outcomes = jnp.where(is_own, posterior.mean(tree.relative(node, data.x)), outcomes)
        return parts, by_node, outcomes, retries + posterior.cholesky_retries

    rows = min(data.capacity, MOST_POINTS) + (0 if pending is None else len(pending.x))
    zeros, white = jnp.zeros(len(x), x.dtype), jnp.zeros((len(x), rows), x.dtype)
    by_node = jnp.zeros((len(owners), len(x) if of_ancestors else 0), x.dtype)
    start = (jnp.zeros_like(x), white, zeros, zeros, zeros), by_node, observed, jnp.int32(0)
    parts, by_node, outcomes, retries = jax.lax.fori_loop(0, count, add, start)
    embedded, white, mean, sizes, noise = parts
    # The points are embedded already, so only the kernel's shape is used.
    kernel = Correlation(kernel=models.model.kernel, lengthscale=x[0], centre=x[0])
    covariance = jnp.outer(sizes, sizes) * (kernel.among(embedded) - matmul(white, white.T))
    covariance = jnp.where(owners[leaf][:, None] == owners[leaf][None], covariance, 0)
    mean = (mean - outcomes.min()) / spread
    return Pool(x, leaf, mean, covariance, noise, by_node[owners], outcomes, retries)
