"""The regions' own GPs, and what they predict of a pool of candidates."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo.acquisition.rollout import log_improvement
from jbo.algorithms.mabo.tree import Tree
from jbo.models.data import Dataset, location_and_scale
from jbo.models.gp import GP
from jbo.models.kernels import Correlation
from jbo.numerics.designs import sobol
from jbo.numerics.lbfgs import minimize_box
from jbo.numerics.linalg import matmul

_MOST_POINTS = 256  # in one GP; of more, it takes the latest
_FIT_EVALUATIONS, _FIT_TOLERANCE = 20, 0.02
_SMALLEST_RADIUS = 0.01  # of the candidates around a region's best point, relative to its box


class Fits(NamedTuple):
    parameters: Array  # [nodes, p]
    points: Array  # [nodes]; how many each was fitted to
    trouble: Array  # Cholesky retries, and fits that fell back


class Pool(NamedTuple):
    """Candidates under their regions' GPs, in spreads of the values above the lowest one."""

    x: Array
    leaf: Array
    mean: Array
    covariance: Array  # zero between the candidates of different GPs
    noise: Array  # variances
    by_node: Array  # [nodes, p]; log EI under each node's GP, if the jumps need it


class LocalModels(Config):
    """A node with fewer than `min_points` borrows its nearest ancestor's GP."""

    model: GP
    tree: Tree
    data: Dataset
    min_points: int

    def members(self) -> Array:
        return self.tree.holds(self.data.x) & self.data.mask[None]

    def owners(self) -> Array:
        """For each node, the one whose GP it uses."""
        has_enough = self.members().sum(axis=1) >= self.min_points
        numbers = jnp.arange(len(has_enough), dtype=jnp.int32)[:, None]
        return jnp.max(jnp.where(self.tree.ancestry() & has_enough[:, None], numbers, 0), axis=0)

    def data_of(self, node: Array) -> Dataset:
        """In the coordinates of the node's box, so that the priors shrink with it."""
        data, is_in = self.data, self.members()[node]
        size = min(data.capacity, _MOST_POINTS)
        rows = data.capacity - 1 - jnp.nonzero(is_in[::-1], size=size)[0]
        x, count = self.tree.relative(node, data.x[rows]), jnp.minimum(is_in.sum(), size)
        return Dataset(x, data.y[rows], data.standard_error[rows], count.astype(jnp.int32))

    def posterior(self, node: Array, fits: Fits) -> Any:
        return self.model._at(self.data_of(node), fits.parameters[node])

    def candidates(self, key: Array, count: int) -> Array:
        """A third each: anywhere, by the best point of every leaf, and by those of the agents'."""
        tree, data, third = self.tree, self.data, count // 3
        points = sobol(key, count, data.dim, dtype=data.x.dtype)
        turns = jnp.arange(third)
        leaves = jnp.nonzero(tree.is_leaf, size=len(tree.is_leaf))[0][turns % tree.is_leaf.sum()]
        leaves = jnp.concatenate([leaves, tree.agents[turns % len(tree.agents)]])
        values = jnp.where(self.members(), data.y[None], jnp.inf)
        best = data.x[values.argmin(axis=1)][leaves]
        centres = (best - tree.lower[leaves]) / (tree.upper - tree.lower)[leaves]
        radii = jnp.tile(_SMALLEST_RADIUS ** (turns / third).astype(best.dtype), 2)[:, None]
        is_empty = jnp.isinf(values.min(axis=1))[leaves, None]
        low = jnp.where(is_empty, 0, jnp.clip(centres - radii, 0, 1))
        high = jnp.where(is_empty, 1, jnp.clip(centres + radii, 0, 1))
        near = tree.place(leaves, low + (high - low) * points[count - 2 * third :])
        return jnp.concatenate([points[: count - 2 * third], near])

    def predict(self, x: Array, fits: Fits, of_ancestors: bool) -> tuple[Pool, Fits]:
        """Fit the GPs whose data has changed, and predict each candidate by its own."""
        tree, data, nodes, owners = self.tree, self.data, len(self.tree.lower), self.owners()
        leaf, points = tree.leaf_of(x), self.members().sum(axis=1, dtype=jnp.int32)
        is_asked = jnp.arange(nodes) < tree.size if of_ancestors else tree.is_leaf
        is_needed = jnp.zeros(nodes, bool).at[owners].max(is_asked)
        needed = jnp.nonzero(is_needed, size=nodes)[0]
        lowest = jnp.min(jnp.where(data.mask, data.y, jnp.inf))
        _, spread = location_and_scale(data.y, data.mask)

        def of_node(node: Array, fits: Fits) -> tuple[tuple[Array, ...], Array, Fits]:
            own = self.data_of(node)
            box = self.model._box(own)
            found = minimize_box(
                self.model._loss(own),
                fits.parameters[node],
                box.lower,
                box.upper,
                max_evaluations=jnp.where(points[node] == fits.points[node], 1, _FIT_EVALUATIONS),
                tolerance=_FIT_TOLERANCE,
            )
            failed = ~jnp.isfinite(found.value)
            parameters = jnp.where(failed, box.default, found.x)
            posterior = self.model._at(own, parameters)
            embedded, white = posterior.project(tree.relative(node, x))
            mean, size = (
                (posterior.mean_from(white) - lowest) / spread,
                posterior.amplitude / spread,
            )
            variance = size**2 * (
                posterior.correlation.diagonal(embedded) - jnp.sum(white**2, axis=1)
            )
            noise = jnp.full(len(x), (posterior.noise / spread) ** 2)
            trouble = fits.trouble + jnp.stack([posterior.cholesky_retries, jnp.int32(failed)])
            fits = Fits(
                fits.parameters.at[node].set(parameters),
                fits.points.at[node].set(points[node]),
                trouble,
            )
            parts = embedded, white, mean, jnp.full(len(x), size), noise
            return parts, log_improvement(mean, variance, jnp.zeros_like(size)), fits

        def add(index: Array, carry: tuple[Any, Array, Fits]) -> tuple[Any, Array, Fits]:
            node = needed[index]
            parts, scores, fits = of_node(node, carry[2])
            is_own = owners[leaf] == node
            parts = jax.tree.map(
                lambda new, old: jnp.where(is_own, new.T, old.T).T, parts, carry[0]
            )
            return parts, carry[1].at[node].set(scores) if of_ancestors else carry[1], fits

        zeros = jnp.zeros(len(x), x.dtype)
        white = jnp.zeros((len(x), min(data.capacity, _MOST_POINTS)), x.dtype)
        by_node = jnp.zeros((nodes, len(x) if of_ancestors else 0), x.dtype)
        start = (jnp.zeros_like(x), white, zeros, zeros, zeros), by_node, fits
        parts, by_node, fits = jax.lax.fori_loop(0, is_needed.sum(), add, start)
        embedded, white, mean, sizes, noise = parts
        kernel = Correlation(
            kernel=self.model.kernel, lengthscale=x[0], centre=x[0]
        )  # embedded already
        covariance = jnp.outer(sizes, sizes) * (kernel.among(embedded) - matmul(white, white.T))
        covariance = jnp.where(owners[leaf][:, None] == owners[leaf][None], covariance, 0)
        return Pool(x, leaf, mean, covariance, noise, by_node[owners]), fits
