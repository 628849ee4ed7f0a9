"""Evaluating all players' replies together. This is not in the paper.

The paper only evaluates one player's strategies against sampled complements, so the profile that
the game converges to may never be evaluated. Here each round closes with two more points: the
joint reply, at which every player takes its latest reply, and then the modes of the beliefs.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Batch
from jbo.algorithms.bofip.fictitious_play import Play, profile
from jbo.algorithms.bofip.settings import Settings
from jbo.numerics.fingerprints import fingerprint, matches


def joint_reply(settings: Settings, play: Play) -> Array:
    """The point [d] at which every player takes its latest reply."""
    return profile(settings, play, play.beliefs.latest)


def with_closing_point(settings: Settings, play: Play, batch: Batch) -> Batch:
    """Use a closing step of the round, in which no player moves, for a joint profile.

    Args:
        settings, play: the game, just after `advance`.
        batch: the points that `advance` returned.

    Returns:
        In a closing step, a batch with that profile as its only active row. Otherwise `batch`.
    """

    def closing_batch() -> Batch:
        is_first_step = play.step == 1  # `advance` has already counted it
        strategies = jnp.where(is_first_step, play.beliefs.latest, play.beliefs.mode)
        x = batch.x.at[0].set(profile(settings, play, strategies))
        return Batch(x, jnp.arange(len(x)) == 0)

    return jax.lax.cond(play.is_closing, closing_batch, lambda: batch)


def last_evaluated(
    settings: Settings, play: Play, previous: Array, point_hashes: Array, values: Array
) -> Array:
    """Keep track of the last joint reply that was evaluated, which is the result under noise.

    Args:
        settings, play: the game.
        previous: the last such point [d] before this batch, or NaN.
        point_hashes, values: of the batch that is being told.

    Returns:
        The current joint reply if the batch holds a successful evaluation of it, else `previous`.
    """
    current = joint_reply(settings, play)
    is_current = matches(fingerprint(current[None]), point_hashes)[0]
    was_evaluated = jnp.any(is_current & jnp.isfinite(values))
    has_replies = play.beliefs.counts.any()
    return jnp.where(was_evaluated & has_replies, current, previous)
