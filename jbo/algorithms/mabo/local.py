"""The regions' own GPs: the thesis's Y, from equation 4.10.

The thesis does not say what a region with hardly any data should do. Here it borrows the GP of its
nearest ancestor that has enough. The node whose GP a region uses is called its owner.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo._domain import Batch
from jbo.algorithms.mabo.tree import Tree
from jbo.models.data import Dataset, take
from jbo.models.gp import GP

MOST_POINTS = 256  # in one GP; a region with more shows it the latest
_FIT_EVALUATIONS = 20
_FIT_TOLERANCE = 0.02


def default_min_points(dim: int) -> int:
    """How many points a region of `dim` dimensions needs for a GP of its own."""
    return 16 + 2 * dim


class Fits(NamedTuple):
    """The hyperparameters of every node's GP."""

    parameters: Array  # a row for each node
    points: Array  # [nodes]; how many points each had at its last fit
    fallbacks: Array  # how many fits have failed

    @classmethod
    def start(cls, model: GP, data: Dataset, nodes: int) -> "Fits":
        """Give each of the `nodes` the `model`'s starting parameters for `data` of this shape."""
        parameters = jnp.tile(model.init(data).parameters, (nodes, 1))
        return cls(parameters, jnp.zeros(nodes, jnp.int32), jnp.int32(0))


class LocalModels(Config):
    """The data and the GP of each node of a tree.

    Attributes:
        model: the GP that every node fits for itself.
        tree: the regions.
        data: all observations.
        min_points: a node with fewer, or with only equal values, borrows an ancestor's GP.
        with_ancestors: whether the inner nodes need GPs too, and not only the leaves.
    """

    model: GP
    tree: Tree
    data: Dataset
    min_points: int
    with_ancestors: bool = False

    def members(self) -> Array:
        """Which successful observations lie in each node [nodes, observations]."""
        return self.tree.holds(self.data.x) & self.data.mask[None]

    def owners(self) -> Array:
        """For each node, the one whose GP it uses. The root is the last resort."""
        members = self.members()
        highest = jnp.max(jnp.where(members, self.data.y[None], -jnp.inf), axis=1)
        lowest = jnp.min(jnp.where(members, self.data.y[None], jnp.inf), axis=1)
        has_enough = (highest > lowest) & (members.sum(axis=1) >= self.min_points)
        # A node comes after its ancestors, so the nearest one has the highest number.
        numbers = jnp.arange(self.tree.capacity, dtype=jnp.int32)[:, None]
        return jnp.max(jnp.where(self.tree.ancestry() & has_enough[:, None], numbers, 0), axis=0)

    def owners_in_use(self) -> tuple[Array, Array]:
        """The nodes whose GPs are needed, padded to the tree's capacity, and how many they are."""
        tree = self.tree
        needs_model = tree.exists if self.with_ancestors else tree.is_leaf
        is_used = jnp.zeros(tree.capacity, bool).at[self.owners()].max(needs_model)
        return jnp.nonzero(is_used, size=tree.capacity)[0], is_used.sum()

    def data_of(self, node: Array) -> Dataset:
        """Select what a node's GP is fitted to.

        Args:
            node: its number.

        Returns:
            Its latest observations, in the coordinates of its box, so that the priors shrink
            with the box.
        """
        is_member = self.members()[node]
        size = min(self.data.capacity, MOST_POINTS)
        latest_first = self.data.capacity - 1 - jnp.nonzero(is_member[::-1], size=size)[0]
        subset = take(self.data, latest_first, jnp.minimum(is_member.sum(), size))
        return subset._replace(x=self.tree.relative(node, subset.x))

    def posterior(self, node: Array, fits: Fits, pending: Batch | None = None) -> Any:
        """Condition a node's GP on its data.

        Args:
            node: its number.
            fits: every node's hyperparameters.
            pending: points without results. Those in the node's box are taken to return their
                predicted means, which is known as the kriging believer.

        Returns:
            The posterior, in the coordinates of the node's box.
        """
        posterior = self.model._at(self.data_of(node), fits.parameters[node])
        if pending is None:
            return posterior
        x = self.tree.relative(node, pending.x)
        is_inside = pending.active & self.tree.holds(pending.x)[node]
        return posterior.condition(x, jnp.where(is_inside, posterior.mean(x), jnp.nan))

    def refit(self, fits: Fits) -> Fits:
        """Improve the hyperparameters of each GP in use by a few steps.

        Args:
            fits: where the steps start.

        Returns:
            The new fits. A node that has gained no points keeps its parameters.
        """
        nodes, count = self.owners_in_use()
        points = self.members().sum(axis=1, dtype=jnp.int32)

        def refit_one(index: Array, fits: Fits) -> Fits:
            node = nodes[index]
            is_unchanged = points[node] == fits.points[node]
            evaluations = jnp.where(is_unchanged, 1, _FIT_EVALUATIONS)
            parameters, has_failed = self.model._polish(
                self.data_of(node), fits.parameters[node], evaluations, tolerance=_FIT_TOLERANCE
            )
            return Fits(
                parameters=fits.parameters.at[node].set(parameters),
                points=fits.points.at[node].set(points[node]),
                fallbacks=fits.fallbacks + has_failed,
            )

        return jax.lax.fori_loop(0, count, refit_one, fits)
