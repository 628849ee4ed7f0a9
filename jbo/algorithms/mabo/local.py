"""The regions' own GPs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo._domain import Batch
from jbo.algorithms.mabo.tree import Tree
from jbo.models.data import Dataset
from jbo.models.gp import GP
from jbo.numerics.lbfgs import minimize_box

MOST_POINTS = 256  # in one GP; of more, it takes the latest
_FIT_EVALUATIONS, _FIT_TOLERANCE = 20, 0.02


class Fits(NamedTuple):
    parameters: Array  # [nodes, p]
    points: Array  # [nodes]; how many each was fitted to
    fallbacks: Array


class LocalModels(Config):
    """A node with fewer than `min_points`, or only equal values, borrows an ancestor's GP."""

    model: GP
    tree: Tree
    data: Dataset
    min_points: int

    def members(self) -> Array:
        return self.tree.holds(self.data.x) & self.data.mask[None]

    def owners(self) -> Array:
        """For each node, the one whose GP it uses."""
        members, y = self.members(), self.data.y[None]
        differ = jnp.max(jnp.where(members, y, -jnp.inf), 1) > jnp.min(
            jnp.where(members, y, jnp.inf), 1
        )
        has_enough = differ & (members.sum(axis=1) >= self.min_points)
        numbers = jnp.arange(len(has_enough), dtype=jnp.int32)[:, None]
        return jnp.max(jnp.where(self.tree.ancestry() & has_enough[:, None], numbers, 0), axis=0)

    def data_of(self, node: Array) -> Dataset:
        """In the coordinates of the node's box, so that the priors shrink with it."""
        data, is_in = self.data, self.members()[node]
        size = min(data.capacity, MOST_POINTS)
        rows = data.capacity - 1 - jnp.nonzero(is_in[::-1], size=size)[0]
        x, count = self.tree.relative(node, data.x[rows]), jnp.minimum(is_in.sum(), size)
        return Dataset(x, data.y[rows], data.standard_error[rows], count.astype(jnp.int32))

    def posterior(self, node: Array, fits: Fits, waiting: Batch | None = None) -> Any:
        """In the coordinates of the node's box. Points `waiting` there return their mean."""
        posterior = self.model._at(self.data_of(node), fits.parameters[node])
        if waiting is None:
            return posterior
        x, is_in = self.tree.relative(node, waiting.x), self.tree.holds(waiting.x)[node]
        return posterior.condition(x, jnp.where(waiting.active & is_in, posterior.mean(x), jnp.nan))

    def in_use(self, of_ancestors: bool) -> tuple[Array, Array]:
        """The nodes whose GPs serve the leaves, or all nodes; padded, and how many they are."""
        nodes = len(self.tree.lower)
        is_served = jnp.arange(nodes) < self.tree.size if of_ancestors else self.tree.is_leaf
        is_used = jnp.zeros(nodes, bool).at[self.owners()].max(is_served)
        return jnp.nonzero(is_used, size=nodes)[0], is_used.sum()

    def refitted(self, fits: Fits, of_ancestors: bool) -> Fits:
        """Each GP in use whose data has changed takes a few steps from its last parameters."""
        (nodes, count), points = self.in_use(of_ancestors), self.members().sum(1, dtype=jnp.int32)

        def refit(index: Array, fits: Fits) -> Fits:
            node = nodes[index]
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
            return Fits(
                fits.parameters.at[node].set(jnp.where(failed, box.default, found.x)),
                fits.points.at[node].set(points[node]),
                fits.fallbacks + failed,
            )

        return jax.lax.fori_loop(0, count, refit, fits)
