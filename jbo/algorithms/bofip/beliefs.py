"""What is believed of each player: the empirical distribution of its replies.

A grid is far too large to hold a probability for each location, so the replies themselves are kept.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo.models.replicates import group_rows


class Beliefs(NamedTuple):
    """A strategy is a vector [s] of grid indices; −1 pads those of smaller sub-spaces."""

    replies: Array  # [players, rounds, s]; a ring, should there be more rounds
    counts: Array  # [players]
    latest: Array  # [players, s]; before any reply, a random strategy
    mode: Array  # [players, s]; of equally frequent replies, the last to become so
    mode_counts: Array

    @classmethod
    def start(cls, strategies: Array, rounds: int) -> "Beliefs":
        players, size = strategies.shape
        zeros = jnp.zeros(players, jnp.int32)
        return cls(
            jnp.full((players, rounds, size), -1, jnp.int32), zeros, strategies, strategies, zeros
        )

    @property
    def rounds(self) -> int:
        return self.replies.shape[1]

    def update(self, players: Array, replies: Array, has_replied: Array) -> "Beliefs":
        """Equation 11, for the `players` [g] that have replied."""
        counts = 1 + jnp.all(self.replies[players] == replies[:, None], axis=2).sum(1, jnp.int32)
        movers = jnp.where(has_replied, players, len(self.counts))
        leaders = jnp.where(counts >= self.mode_counts[players], movers, len(self.counts))
        return Beliefs(
            self.replies.at[movers, self.counts[players] % self.rounds].set(replies),
            self.counts.at[movers].add(1),
            self.latest.at[movers].set(replies),
            self.mode.at[leaders].set(replies),
            self.mode_counts.at[leaders].set(counts),
        )

    def draw(self, uniforms: Array, anywhere: Array, prior_weight: Array, trust: Array) -> Array:
        """A strategy for every player, from `uniforms` [2, players] and uniform strategies.

        With probability `trust` it follows the belief, and otherwise it is the latest reply.
        """
        held = jnp.minimum(self.counts, self.rounds)
        place = uniforms[0] * (held + prior_weight)
        row = jnp.minimum(place.astype(jnp.int32), self.rounds - 1)
        recalled = self.replies[jnp.arange(len(row)), row]
        believed = jnp.where((place < held)[:, None], recalled, anywhere)
        return jnp.where((uniforms[1] < trust)[:, None], believed, self.latest)

    def recent(self, player: Array, count: int) -> tuple[Array, Array]:
        """The player's last distinct replies [count, s], latest first, and which of them exist."""
        history = jnp.roll(self.replies[player, ::-1], self.counts[player] % self.rounds, axis=0)

        def take(is_left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
            reply = history[jnp.argmax(is_left)]
            return is_left & jnp.any(history != reply[None], axis=1), (reply, is_left.any())

        return jax.lax.scan(take, history[:, 0] >= 0, length=count)[1]

    def unrolled(self) -> "Beliefs":
        """With each player's oldest reply first, even if the ring has wrapped."""
        shifts = jnp.where(self.counts > self.rounds, -self.counts, 0)
        return self._replace(
            replies=jax.vmap(lambda own, by: jnp.roll(own, by, 0))(self.replies, shifts)
        )

    def probabilities(self, prior_weight: Array) -> Array:
        """Of each reply [players, rounds], apart from the uniform prior's share; NaN for none."""

        def of_player(replies: Array) -> Array:
            exists = replies[:, 0] >= 0
            first = group_rows(replies.astype(prior_weight.dtype), exists)
            times = jnp.zeros(self.rounds, prior_weight.dtype).at[first].add(1)[first]
            return jnp.where(exists, times / (exists.sum() + prior_weight), jnp.nan)

        return jax.vmap(of_player)(self.replies)
