"""An addition to the thesis: rollouts choose among a fixed pool of candidates.

The thesis refits a GP and maximises EI at every simulated step. Here the regions' GPs predict the
pool once in an iteration. An imagined value is then an update of rank one, and the highest EI is
found by comparing the candidates.
"""

from typing import NamedTuple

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
    """The candidates, and what the regions' GPs predict of them.

    Predictions are measured from the incumbent, in standard deviations of the observed values.

    Attributes:
        x: the candidates [p, d].
        leaf: the region of each.
        mean, covariance: their posterior. Candidates of different GPs are independent.
        noise: the variance of an observation's error at each.
        log_ei_by_node: their log EI under each node's GP [nodes, p], if jumps need that.
        outcomes: the observed values [n] in the objective's units or, under noise, their
            posterior means; +inf where a row has none.
        cholesky_retries: how many the posteriors needed.
    """

    x: Array
    leaf: Array
    mean: Array
    covariance: Array
    noise: Array
    log_ei_by_node: Array
    outcomes: Array
    cholesky_retries: Array


class _Prediction(NamedTuple):
    """A row for each candidate, from which their joint posterior is built."""

    embedded: Array  # the candidate, scaled by its GP's lengthscales
    whitened: Array  # its correlations with that GP's data, whitened by their Cholesky factor
    mean: Array
    amplitude: Array
    noise: Array


class _Gathered(NamedTuple):
    """What `predict` has from the GPs that it has visited so far."""

    prediction: _Prediction
    log_ei_by_node: Array
    outcomes: Array
    cholesky_retries: Array


def draw_candidates(key: Array, models: LocalModels, count: int) -> Array:
    """Spread candidates over the space, and around the regions' best points.

    Args:
        key: a random key.
        models: the regions and their data.
        count: how many to draw.

    Returns:
        Points [count, d]. A third lie anywhere, a third are shared among all leaves, and a third
        among the agents' leaves.
    """
    far_key, near_key = jax.random.split(key)
    tree = models.tree
    data = models.data
    dtype = data.x.dtype
    third = count // 3
    far = sobol(far_key, count - 2 * third, data.dim, dtype=dtype)

    turns = jnp.arange(third)
    all_leaves = jnp.nonzero(tree.is_leaf, size=tree.capacity)[0]
    leaves = jnp.concatenate(
        [all_leaves[turns % tree.is_leaf.sum()], tree.agents[turns % len(tree.agents)]]
    )
    values = jnp.where(models.members(), data.y[None], jnp.inf)
    best = data.x[values.argmin(axis=1)][leaves]
    centres = (best - tree.lower[leaves]) / tree.sides(leaves)
    radii = jnp.tile(_SMALLEST_RADIUS ** (turns / third).astype(dtype), 2)[:, None]
    # A leaf without data has no best point, so its candidates fill its box.
    is_empty = jnp.isinf(values.min(axis=1))[leaves, None]
    low = jnp.where(is_empty, 0, jnp.clip(centres - radii, 0, 1))
    high = jnp.where(is_empty, 1, jnp.clip(centres + radii, 0, 1))
    # Sobol points would not do here. One leaf would get every k-th, and those lie to one side.
    near = tree.place(leaves, low + (high - low) * jax.random.uniform(near_key, low.shape, dtype))
    return jnp.concatenate([far, near])


def predict(
    models: LocalModels, fits: Fits, x: Array, pending: Batch | None, *, noisy: bool
) -> Pool:
    """Predict each candidate under the GP of its own region.

    Args:
        models, fits: the regions' GPs.
        x: the candidates [p, d].
        pending: points whose results are still awaited.
        noisy: whether to replace the observed values by their posterior means.

    Returns:
        The pool.
    """
    tree = models.tree
    data = models.data
    owners = models.owners()
    nodes, count = models.owners_in_use()
    leaf = tree.leaf_of(x)
    owner = owners[leaf]
    _, spread = location_and_scale(data.y, data.mask)
    observed = jnp.where(data.mask, data.y, jnp.inf)

    def visit(index: Array, gathered: _Gathered) -> _Gathered:
        # Shapes are fixed, so each GP predicts every candidate, and only its own rows are kept.
        node = nodes[index]
        posterior = models.posterior(node, fits, pending)
        embedded, whitened = posterior.project(tree.relative(node, x))
        mean = posterior.mean_from(whitened)
        amplitude = posterior.amplitude / spread
        noise = (posterior.noise / spread) ** 2
        own = _Prediction(
            embedded, whitened, mean, jnp.full(len(x), amplitude), jnp.full(len(x), noise)
        )
        prediction = jax.tree.map(
            lambda new, old: jnp.where(owner == node, new.T, old.T).T, own, gathered.prediction
        )

        log_ei_by_node = gathered.log_ei_by_node
        if models.with_ancestors:
            unexplained = posterior.correlation.diagonal(embedded) - jnp.sum(whitened**2, axis=1)
            gap = (mean - observed.min()) / spread
            log_ei = log_improvement(gap, amplitude**2 * unexplained, jnp.zeros_like(amplitude))
            log_ei_by_node = log_ei_by_node.at[node].set(log_ei)

        outcomes = gathered.outcomes
        if noisy:
            is_own = data.mask & (owners[tree.leaf_of(data.x)] == node)
            outcomes = jnp.where(is_own, posterior.mean(tree.relative(node, data.x)), outcomes)

        retries = gathered.cholesky_retries + posterior.cholesky_retries
        return _Gathered(prediction, log_ei_by_node, outcomes, retries)

    rows = min(data.capacity, MOST_POINTS) + (0 if pending is None else len(pending.x))
    zeros = jnp.zeros(len(x), x.dtype)
    blank = _Prediction(jnp.zeros_like(x), jnp.zeros((len(x), rows), x.dtype), zeros, zeros, zeros)
    no_log_ei = jnp.zeros((tree.capacity, len(x) if models.with_ancestors else 0), x.dtype)
    start = _Gathered(blank, no_log_ei, observed, jnp.int32(0))
    gathered = jax.lax.fori_loop(0, count, visit, start)
    return Pool(
        x=x,
        leaf=leaf,
        mean=(gathered.prediction.mean - gathered.outcomes.min()) / spread,
        covariance=_covariance(models, gathered.prediction, owner),
        noise=gathered.prediction.noise,
        log_ei_by_node=gathered.log_ei_by_node[owners],
        outcomes=gathered.outcomes,
        cholesky_retries=gathered.cholesky_retries,
    )


def log_ei_under_ancestors(pool: Pool, log_ei: Array, ancestors: Array) -> Array:
    """Approximate the candidates' log EI under the GPs of larger regions, during a rollout.

    Only the regions' own GPs are told the imagined values. An ancestor's log EI is taken to have
    changed by as much as theirs.

    Args:
        pool: the candidates, with their log EI before the rollout.
        log_ei: their log EI now, under their own regions' GPs.
        ancestors: for each leaf of the real tree, the node whose GP is to judge it.

    Returns:
        The log EI of each candidate.
    """
    rows = jnp.arange(len(log_ei))
    under_ancestor = pool.log_ei_by_node[ancestors[pool.leaf], rows]
    under_own = pool.log_ei_by_node[pool.leaf, rows]
    return log_ei + under_ancestor - under_own


def _covariance(models: LocalModels, prediction: _Prediction, owner: Array) -> Array:
    # The points are scaled already, so the lengthscale and the centre are never read.
    unused = prediction.embedded[0]
    kernel = Correlation(kernel=models.model.kernel, lengthscale=unused, centre=unused)
    explained = matmul(prediction.whitened, prediction.whitened.T)
    amplitudes = jnp.outer(prediction.amplitude, prediction.amplitude)
    covariance = amplitudes * (kernel.among(prediction.embedded) - explained)
    return jnp.where(owner[:, None] == owner[None], covariance, 0)
