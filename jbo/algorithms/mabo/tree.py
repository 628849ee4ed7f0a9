"""A binary tree of boxes in arrays of fixed size, and the agents on its leaves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_SHORTEST_SIDE = 1e-4  # that can be cut; float32 still resolves its parts


class Tree(NamedTuple):
    """A node comes after its ancestors. Leaves without an agent belong to the inactive one."""

    lower: Array  # [nodes, d]
    upper: Array
    is_leaf: Array
    size: Array  # nodes in use
    agents: Array  # [m]; each one's leaf

    @classmethod
    def start(cls, agents: int, dim: int, leaves: int, dtype: Any) -> "Tree":
        """With one leaf of equal volume for each agent, and room for so many `leaves`."""
        nodes, shares = [np.array([np.zeros(dim), np.ones(dim)])], [agents]
        for box, share in zip(nodes, shares, strict=True):  # both grow as boxes are cut
            if share > 1:
                axis, (first, second) = np.argmax(box[1] - box[0]), (box.copy(), box.copy())
                cut = box[0, axis] + (box[1, axis] - box[0, axis]) * (share // 2) / share
                first[1, axis] = second[0, axis] = cut
                nodes += [first, second]
                shares += [share // 2, share - share // 2]
        padding = 0, 2 * leaves - 1 - len(nodes)
        boxes = jnp.asarray(np.pad(np.array(nodes), (padding, (0, 0), (0, 0))), dtype)
        is_leaf = np.pad(np.array(shares) == 1, padding)
        places = jnp.asarray(np.flatnonzero(is_leaf), jnp.int32)
        return cls(boxes[:, 0], boxes[:, 1], jnp.asarray(is_leaf), jnp.int32(len(nodes)), places)

    def holds(self, x: Array) -> Array:
        """[nodes, points]. A box has its lower faces, and the upper ones only of the cube."""
        lower, upper, x = self.lower[:, None], self.upper[:, None], jnp.clip(x, 0, 1)[None]
        return jnp.all((lower <= x) & ((x < upper) | (upper == 1)), axis=2)

    def leaf_of(self, x: Array) -> Array:
        return jnp.argmax(self.holds(x) & self.is_leaf[:, None], axis=0).astype(jnp.int32)

    def ancestry(self) -> Array:
        """[a, b]: whether node a is b or an ancestor of it."""
        is_used = jnp.arange(len(self.lower)) < self.size
        within = (self.lower[:, None] <= self.lower[None]) & (
            self.upper[None] <= self.upper[:, None]
        )
        return within.all(axis=2) & is_used[:, None] & is_used[None]

    def place(self, node: Array, unit: Array) -> Array:
        """Points of the unit cube, moved into a node's box."""
        lower, upper = self.lower[node], self.upper[node]
        top = jnp.where(upper < 1, jnp.nextafter(upper, lower), 1)
        return jnp.clip(lower + unit * (upper - lower), lower, top)

    def relative(self, node: Array, x: Array) -> Array:
        return (x - self.lower[node][None]) / (self.upper[node] - self.lower[node])[None]

    def open_to(self, agent: Array, only_later: bool) -> Array:
        """The leaves that an agent may take: its own, inactive ones, and those it could cut."""
        others, longest = (
            jnp.arange(len(self.agents)),
            (self.upper[self.agents] - self.lower[self.agents]).max(1),
        )
        can_cut = (self.size + 2 <= len(self.lower)) & (longest >= _SHORTEST_SIDE)
        can_cut &= (others > agent) | (not only_later)
        return self.is_leaf.at[self.agents].set(can_cut | (others == agent))

    def move(self, agent: Array, target: Array, axis_draw: Array, share: Array) -> "Tree":
        """Another's leaf is cut along a random axis, and the newcomer takes the lower `share`."""
        lower, upper = self.lower[target], self.upper[target]
        is_host = (self.agents == target) & (jnp.arange(len(self.agents)) != agent)
        can_cut = upper - lower >= _SHORTEST_SIDE
        is_axis = can_cut & (jnp.cumsum(can_cut) == 1 + (axis_draw * can_cut.sum()).astype(int))
        cut = lower + share.astype(lower.dtype) * (upper - lower)
        is_cut, nowhere = is_host.any(), len(self.lower)
        children = jnp.where(is_cut, self.size + jnp.arange(2), nowhere)
        agents = jnp.where(is_host, self.size + 1, self.agents)
        return Tree(
            self.lower.at[children].set(jnp.stack([lower, jnp.where(is_axis, cut, lower)])),
            self.upper.at[children].set(jnp.stack([jnp.where(is_axis, cut, upper), upper])),
            self.is_leaf.at[children].set(True).at[target].set(~is_cut),
            self.size + 2 * is_cut.astype(jnp.int32),
            agents.at[agent].set(jnp.where(is_cut, self.size, target).astype(jnp.int32)),
        )


def choose_leaf(log_peaks: Array, is_open: Array, draw: Array, greedy: bool) -> Array:
    """Equation 4.7: in proportion to each leaf's highest EI. If all are zero, evenly."""
    logits = jnp.where(is_open & jnp.isfinite(log_peaks), log_peaks, -jnp.inf)
    if greedy:
        logits = jnp.where(logits == logits.max(), logits, -jnp.inf)
    weights = jnp.where(jnp.isfinite(logits.max()), jax.nn.softmax(logits), is_open)
    totals = jnp.cumsum(weights)
    # Among leaves that have weight, which rounding in the sums cannot then get past.
    return jnp.argmax((weights > 0) & (totals >= draw * jnp.max(jnp.where(weights > 0, totals, 0))))
