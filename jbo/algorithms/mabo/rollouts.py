"""Configurations of the agents, rolled out on the model alone: the thesis's Steps 1 and 2."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo.acquisition.rollout import Imagined, log_improvement
from jbo.algorithms.mabo.pool import Pool
from jbo.algorithms.mabo.tree import Tree, choose_leaf
from jbo.models.data import Dataset, location_and_scale
from jbo.numerics.designs import sobol_normal

_NUMBERS_AT_ONCE = 2**19  # in the beliefs of the trajectories that are vectorised together
_CUT_MARGIN = 0.1  # a random cut keeps this share of the side from either end


class Trajectory(NamedTuple):
    tree: Tree
    leaf: Array  # of each candidate, and then of each observation
    values: Array  # likewise; +inf where there is none
    belief: Imagined


class Simulator(Config):
    """`only_later`, `region_best` and `from_ancestor` are explained in `MABO`."""

    tree: Tree
    pool: Pool
    data: Dataset
    horizon: int
    discount: Array
    greedy: bool
    random_cut: bool
    from_ancestor: bool
    only_later: bool
    region_best: bool
    draws: bool

    def best_configuration(self, key: Array, count: int, rollouts: int) -> tuple[Tree, Array]:
        """Equations 4.14 and 4.15: the tree to adopt, and each agent's candidate in it [m, d]."""
        agents, steps, dtype = len(self.tree.agents), self.horizon + 1, self.pool.x.dtype
        move_key, draw_key = jax.random.split(key)
        moves = jax.random.uniform(move_key, (count + rollouts * steps, agents, 3), jnp.float32)
        # Configurations differ in their first moves. All share the random numbers after those.
        first, later = moves[:count], moves[count:].reshape(rollouts, steps, agents, 3)
        normals = sobol_normal(draw_key, rollouts, steps * agents, dtype=dtype) * self.draws
        normals = normals.reshape(rollouts, steps, agents)
        start, common = self._start(), self._common_ancestors() if self.from_ancestor else None

        def evaluate(own: Array) -> tuple[Array, Array, Array]:
            def one(moves: Array, normals: Array) -> tuple[Array, Array, Array]:
                return self._roll_out(start, common, moves.at[0].set(own), normals)

            costs, targets, rows = jax.vmap(one)(later, normals)
            return costs.mean(), targets[0], rows[0]

        chunk = max(1, _NUMBERS_AT_ONCE // (rollouts * start.belief.loadings.size))
        chunk = -(-count // -(-count // chunk))
        padded = jnp.pad(first, ((0, -count % chunk), (0, 0), (0, 0)), mode="edge")
        costs, targets, rows = jax.lax.map(evaluate, padded, batch_size=chunk)
        winner = jnp.argmin(jnp.nan_to_num(costs[:count], nan=jnp.inf))

        def replay(agent: Array, tree: Tree) -> Tree:
            return self._move(tree, agent, targets[winner, agent], first[winner, agent])

        return jax.lax.fori_loop(0, agents, replay, self.tree), self.pool.x[rows[winner]]

    def _start(self) -> Trajectory:
        data, pool = self.data, self.pool
        observed = (pool.outcomes - pool.outcomes.min()) / location_and_scale(data.y, data.mask)[1]
        observations = (self.horizon + 1) * len(self.tree.agents)
        return Trajectory(
            self.tree,
            jnp.concatenate([pool.leaf, self.tree.leaf_of(data.x)]),
            jnp.concatenate([jnp.full_like(pool.mean, jnp.inf), observed]),
            Imagined.start(pool.mean, pool.covariance, observations),
        )

    def _common_ancestors(self) -> Array:
        ancestry, numbers = self.tree.ancestry(), jnp.arange(len(self.tree.lower))[:, None]
        return jax.lax.map(lambda own: jnp.max(numbers * (ancestry & own[:, None]), 0), ancestry.T)

    def _move(self, tree: Tree, agent: Array, target: Array, draws: Array) -> Tree:
        share = _CUT_MARGIN + (1 - 2 * _CUT_MARGIN) * draws[2] if self.random_cut else 0.5
        return tree.move(agent, target, draws[1], jnp.asarray(share))

    def _roll_out(
        self, start: Trajectory, common: Array | None, moves: Array, normals: Array
    ) -> tuple[Array, Array, Array]:
        """The cost of one trajectory, and the leaves and candidates of its first step."""

        def step(now: Trajectory, entry: Any) -> tuple[Trajectory, Any]:
            index, moves, normals = entry
            scores = self._scores(now, now.values.min())
            now, targets = self._reassign(now, scores, common, moves)
            is_in = now.leaf[None] == now.tree.agents[:, None]
            if self.region_best:  # equation 4.8; an empty region takes the best of all
                own = jnp.min(jnp.where(is_in, now.values[None], jnp.inf), axis=1)
                own = jnp.where(jnp.isfinite(own), own, now.values.min())
                scores = self._scores(now, own[is_in[:, : len(scores)].argmax(axis=0)])
            offers = jnp.where(is_in[:, : len(scores)], scores[None], -jnp.inf)
            rows, exists = offers.argmax(axis=1), jnp.isfinite(offers.max(axis=1))
            steps = index * len(rows) + jnp.arange(len(rows))
            now, rewards = jax.lax.scan(self._sample, now, (steps, rows, exists, normals))
            return now, (rewards.sum(), targets, rows)

        steps = jnp.arange(self.horizon + 1)
        end, (rewards, targets, rows) = jax.lax.scan(step, start, (steps, moves, normals))
        if self.draws:
            cost = -jnp.sum(rewards * self.discount ** steps.astype(rewards.dtype))
        else:  # the lowest predicted value that any agent sampled
            cost = end.values[: len(self.pool.x)].min()
        return cost, targets[0], rows[0]

    def _scores(self, now: Trajectory, best: Array) -> Array:
        scores = log_improvement(now.belief.mean, now.belief.variance, best)
        return jnp.where(jnp.isinf(now.values[: len(scores)]), scores, -jnp.inf)

    def _reassign(
        self, now: Trajectory, scores: Array, common: Array | None, moves: Array
    ) -> tuple[Trajectory, Array]:
        """Each agent in turn stays, takes an inactive leaf, or cuts another's in two."""
        size, nodes = len(scores), len(self.tree.lower)
        x = jnp.concatenate([self.pool.x, self.data.x]).T

        def turn(carry: tuple[Tree, Array, Array], entry: Any) -> tuple[Any, Array]:
            (tree, leaf, peaks), (agent, draws) = carry, entry
            if common is not None:
                seen = self._seen_from(tree, agent, scores, common)
                peaks = jax.ops.segment_max(seen, leaf[:size], nodes)
            target = choose_leaf(peaks, tree.open_to(agent, self.only_later), draws[0], self.greedy)
            moved, first = self._move(tree, agent, target, draws), tree.size
            axis = jnp.argmax(moved.upper[first] != tree.upper[target])
            side = (x[axis] >= moved.upper[first, axis]).astype(jnp.int32)
            leaf = jnp.where((moved.size > first) & (leaf == target), first + side, leaf)
            children = first + jnp.arange(2)
            parts = jnp.where(leaf[None, :size] == children[:, None], scores[None], -jnp.inf)
            return (moved, leaf, peaks.at[children].set(parts.max(axis=1))), target

        start = now.tree, now.leaf, jax.ops.segment_max(scores, now.leaf[:size], nodes)
        (tree, leaf, _), targets = jax.lax.scan(turn, start, (jnp.arange(len(moves)), moves))
        return now._replace(tree=tree, leaf=leaf), targets

    def _seen_from(self, tree: Tree, agent: Array, scores: Array, common: Array) -> Array:
        """Log EI under the GP of the smallest region that holds the agent's and the candidate."""
        home = self.tree.leaf_of(tree.lower[tree.agents[agent]][None])[0]
        by_node, leaf, rows = self.pool.by_node, self.pool.leaf, jnp.arange(len(scores))
        # Only the regions' own GPs see imagined values, so the others follow their changes.
        return scores + by_node[common[home, leaf], rows] - by_node[leaf, rows]

    def _sample(self, now: Trajectory, entry: tuple[Array, ...]) -> tuple[Trajectory, Array]:
        """An agent whose region has no candidate left observes nothing."""
        (step, row, exists, normal), belief = entry, now.belief
        reward = jnp.exp(log_improvement(belief.mean[row], belief.variance[row], now.values.min()))
        noise = jnp.where(exists, self.pool.noise[row], jnp.inf)
        belief, value = belief.observe(step, row, self.pool.covariance, noise, normal)
        values = now.values.at[row].set(jnp.where(exists, value, now.values[row]))
        return now._replace(values=values, belief=belief), jnp.where(exists, reward, 0)
