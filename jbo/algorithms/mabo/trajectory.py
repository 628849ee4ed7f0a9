"""What a rollout has imagined so far, in arrays of fixed shape."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo.acquisition.rollout import Imagined, log_improvement
from jbo.algorithms.mabo.pool import Pool
from jbo.algorithms.mabo.tree import Tree
from jbo.models.data import Dataset, location_and_scale


class Trajectory(NamedTuple):
    """The agents' regions, data and GPs: the thesis's (X, D, Y), during a rollout.

    Its points are the pool's candidates, followed by the real observations. Values are in the
    pool's units.

    Attributes:
        tree: the regions, and the agents on them.
        leaf: the region of each point.
        values: the value of each point; +inf where there is none yet.
        belief: the GPs' posterior at the candidates, given the imagined values.
    """

    tree: Tree
    leaf: Array
    values: Array
    belief: Imagined

    @classmethod
    def start(cls, tree: Tree, pool: Pool, data: Dataset, steps: int) -> "Trajectory":
        """Begin from the real state of the search.

        Args:
            tree: the real regions and agents.
            pool: the candidates, with their predictions.
            data: the real observations.
            steps: how many times each agent will sample.

        Returns:
            A trajectory in which no candidate has a value.
        """
        _, spread = location_and_scale(data.y, data.mask)
        observed = (pool.outcomes - pool.outcomes.min()) / spread
        return cls(
            tree=tree,
            leaf=jnp.concatenate([pool.leaf, tree.leaf_of(data.x)]),
            values=jnp.concatenate([jnp.full_like(pool.mean, jnp.inf), observed]),
            belief=Imagined.start(pool.mean, pool.covariance, steps * len(tree.agents)),
        )

    @property
    def pool_size(self) -> int:
        return len(self.belief.mean)

    @property
    def candidate_leaf(self) -> Array:
        return self.leaf[: self.pool_size]

    @property
    def candidate_values(self) -> Array:
        return self.values[: self.pool_size]

    @property
    def incumbent(self) -> Array:
        """The lowest value of all regions, real or imagined."""
        return self.values.min()

    def log_ei(self, incumbent: Array) -> Array:
        """Score the candidates.

        Args:
            incumbent: the value to improve on; one for all candidates, or one for each.

        Returns:
            Each candidate's log EI. It is −inf once the candidate was sampled.
        """
        log_ei = log_improvement(self.belief.mean, self.belief.variance, incumbent)
        return jnp.where(jnp.isinf(self.candidate_values), log_ei, -jnp.inf)

    def highest_by_leaf(self, scores: Array) -> Array:
        """The highest of the candidates' `scores` in each node; −inf where it is not a leaf."""
        return jax.ops.segment_max(scores, self.candidate_leaf, self.tree.capacity)

    def after_move(self, moved: Tree, target: Array, x: Array) -> "Trajectory":
        """Adopt the tree that a move has left. If it cut a region, divide that region's points.

        Args:
            moved: the tree after the move.
            target: the leaf that the agent jumped to.
            x: the trajectory's points, by coordinate [d, points].

        Returns:
            The trajectory on the new tree.
        """
        lower_half = self.tree.size  # the two halves of a cut are the next two nodes
        was_cut = moved.size > lower_half
        axis = jnp.argmax(moved.upper[lower_half] != self.tree.upper[target])
        is_in_upper_half = x[axis] >= moved.upper[lower_half, axis]
        half = lower_half + is_in_upper_half.astype(jnp.int32)
        leaf = jnp.where(was_cut & (self.leaf == target), half, self.leaf)
        return self._replace(tree=moved, leaf=leaf)

    def observe(
        self, pool: Pool, slot: Array, candidate: Array, exists: Array, normal: Array
    ) -> tuple["Trajectory", Array]:
        """Imagine the value of one candidate, and condition the GPs on it.

        Args:
            pool: the candidates, with their covariance and noise.
            slot: how many imagined observations came before this one.
            candidate: its row in the pool.
            exists: False if the agent's region had no candidate left. Then nothing is observed.
            normal: how many standard deviations the value lies above its predicted mean.

        Returns:
            The updated trajectory, and the EI that the candidate had beforehand.
        """
        belief = self.belief
        log_ei = log_improvement(belief.mean[candidate], belief.variance[candidate], self.incumbent)
        improvement = jnp.where(exists, jnp.exp(log_ei), 0)
        # An observation with infinite noise leaves the belief as it was.
        noise = jnp.where(exists, pool.noise[candidate], jnp.inf)
        belief, value = belief.observe(slot, candidate, pool.covariance, noise, normal)
        values = self.values.at[candidate].set(jnp.where(exists, value, self.values[candidate]))
        return self._replace(values=values, belief=belief), improvement
