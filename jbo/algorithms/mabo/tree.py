"""The partition of the thesis's Figure 6: a binary tree of boxes, with the agents on its leaves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_SHORTEST_SIDE = 1e-4  # that can be cut; float32 still resolves its parts


class Tree(NamedTuple):
    """Boxes of the unit cube, in arrays of fixed size. A node comes after its ancestors.

    A leaf without an agent is inactive. The thesis gives all of those to one more agent, which
    samples nothing.

    Attributes:
        lower, upper: the corners of each node's box [nodes, d].
        is_leaf: which nodes are the present regions.
        size: how many nodes exist. The other rows are room for later cuts.
        agents: the leaf of each active agent.
    """

    lower: Array
    upper: Array
    is_leaf: Array
    size: Array
    agents: Array

    @classmethod
    def start(cls, agents: int, dim: int, leaves: int, dtype: Any) -> "Tree":
        """Cut the cube into one leaf of equal volume for each agent.

        Args:
            agents: how many there are.
            dim: the dimension of the cube.
            leaves: the most that the tree will have room for.
            dtype: that of the corners.

        Returns:
            The tree.
        """
        boxes = [np.array([np.zeros(dim), np.ones(dim)])]
        occupants = [agents]
        # Both lists grow during the loop, until every box with several agents has been cut.
        for box, count in zip(boxes, occupants, strict=True):
            if count > 1:
                lower, upper = box
                axis = np.argmax(upper - lower)
                cut = lower[axis] + (upper[axis] - lower[axis]) * (count // 2) / count
                below = box.copy()
                below[1, axis] = cut
                above = box.copy()
                above[0, axis] = cut
                boxes += [below, above]
                occupants += [count // 2, count - count // 2]
        padding = 0, 2 * leaves - 1 - len(boxes)
        corners = jnp.asarray(np.pad(np.array(boxes), (padding, (0, 0), (0, 0))), dtype)
        is_leaf = np.pad(np.array(occupants) == 1, padding)
        return cls(
            lower=corners[:, 0],
            upper=corners[:, 1],
            is_leaf=jnp.asarray(is_leaf),
            size=jnp.int32(len(boxes)),
            agents=jnp.asarray(np.flatnonzero(is_leaf), jnp.int32),
        )

    @property
    def capacity(self) -> int:
        """How many nodes there is room for."""
        return len(self.lower)

    @property
    def exists(self) -> Array:
        """Which rows are nodes, and not room for later ones."""
        return jnp.arange(self.capacity) < self.size

    def sides(self, node: Array) -> Array:
        """The lengths of the sides of a node's box, or of several nodes'."""
        return self.upper[node] - self.lower[node]

    def holds(self, x: Array) -> Array:
        """Which of the points `x` lie in each node [nodes, points].

        A point on a cut belongs to the box above it, so that exactly one leaf holds it.
        """
        lower, upper = self.lower[:, None], self.upper[:, None]
        x = jnp.clip(x, 0, 1)[None]
        return jnp.all((lower <= x) & ((x < upper) | (upper == 1)), axis=2)

    def leaf_of(self, x: Array) -> Array:
        """The leaf that holds each of the points `x`."""
        return jnp.argmax(self.holds(x) & self.is_leaf[:, None], axis=0).astype(jnp.int32)

    def ancestry(self) -> Array:
        """At [a, b], whether node a is b or an ancestor of it."""
        starts_before = self.lower[:, None] <= self.lower[None]
        ends_after = self.upper[None] <= self.upper[:, None]
        contains = jnp.all(starts_before & ends_after, axis=2)
        return contains & self.exists[:, None] & self.exists[None]

    def common_ancestors(self) -> Array:
        """At [a, b], the smallest node that contains both a and b."""
        ancestry = self.ancestry()
        numbers = jnp.arange(self.capacity)[:, None]

        def shared_with(is_own_ancestor: Array) -> Array:
            return jnp.max(numbers * (ancestry & is_own_ancestor[:, None]), axis=0)

        return jax.lax.map(shared_with, ancestry.T)

    def place(self, node: Array, unit: Array) -> Array:
        """Move the points `unit` from the unit cube into a node's box. `relative` undoes it."""
        lower, upper = self.lower[node], self.upper[node]
        # An upper face belongs to the neighbouring box, unless it is a face of the cube.
        highest = jnp.where(upper < 1, jnp.nextafter(upper, lower), 1)
        return jnp.clip(lower + unit * (upper - lower), lower, highest)

    def relative(self, node: Array, x: Array) -> Array:
        """The points `x`, in coordinates in which a node's box is the unit cube."""
        return (x - self.lower[node][None]) / self.sides(node)[None]

    def open_to(self, agent: Array, only_later: bool) -> Array:
        """Find the leaves that an agent may take.

        Args:
            agent: its number.
            only_later: whether it may cut only the regions of agents with higher numbers.

        Returns:
            A mask of the nodes: its own leaf, the inactive ones, and those that it can cut.
        """
        others = jnp.arange(len(self.agents))
        has_room = self.size + 2 <= self.capacity
        can_cut = has_room & (self.sides(self.agents).max(axis=1) >= _SHORTEST_SIDE)
        if only_later:
            can_cut &= others > agent
        return self.is_leaf.at[self.agents].set(can_cut | (others == agent))

    def move(self, agent: Array, target: Array, axis_draw: Array, share: Array) -> "Tree":
        """Move an agent to a leaf. If another is there, cut the leaf in two.

        Args:
            agent: its number.
            target: a leaf that is open to it.
            axis_draw: a uniform number, which picks one of the axes that are long enough to cut.
            share: where on that axis to cut. The newcomer takes the lower part.

        Returns:
            The tree after the move.
        """
        lower, upper = self.lower[target], self.upper[target]
        is_host = (self.agents == target) & (jnp.arange(len(self.agents)) != agent)
        is_cut = is_host.any()
        can_cut = upper - lower >= _SHORTEST_SIDE
        is_axis = can_cut & (jnp.cumsum(can_cut) == 1 + (axis_draw * can_cut.sum()).astype(int))
        cut = lower + share.astype(lower.dtype) * (upper - lower)
        # Without a cut, the halves are written past the end of the arrays, which drops them.
        halves = jnp.where(is_cut, self.size + jnp.arange(2), self.capacity)
        agents = jnp.where(is_host, self.size + 1, self.agents)
        return Tree(
            lower=self.lower.at[halves].set(jnp.stack([lower, jnp.where(is_axis, cut, lower)])),
            upper=self.upper.at[halves].set(jnp.stack([jnp.where(is_axis, cut, upper), upper])),
            is_leaf=self.is_leaf.at[halves].set(True).at[target].set(~is_cut),
            size=self.size + 2 * is_cut.astype(jnp.int32),
            agents=agents.at[agent].set(jnp.where(is_cut, self.size, target).astype(jnp.int32)),
        )
