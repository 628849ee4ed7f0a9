"""What a result reports about the game. This is bookkeeping, and is not in the paper."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jbo.algorithms.bofip.fictitious_play import Beliefs, Play, beliefs_after_turn, profile
from jbo.algorithms.bofip.settings import Settings
from jbo.models.replicates import group_rows


def describe(settings: Settings, play: Play) -> dict[str, Array]:
    """Collect the diagnostics.

    Args:
        settings, play: the game.

    Returns:
        The arrays that `BOFiP.diagnostics` lists.
    """
    # A turn that has just ended would otherwise be counted only by the next `ask`.
    beliefs = _oldest_first(beliefs_after_turn(settings, play))
    numbers = jnp.arange(settings.players, dtype=jnp.int32)
    owners = jnp.zeros(settings.dim, jnp.int32).at[play.coordinates].set(numbers[:, None])
    prior_weight = jnp.asarray(settings.prior_weight, settings.dtype)
    probabilities = reply_probabilities(beliefs, prior_weight).T
    replies = jax.vmap(functools.partial(profile, settings, play), in_axes=1)(beliefs.replies)
    return {
        "cholesky_retries": play.cholesky_retries,
        "fit_fallbacks": play.fit_fallbacks,
        "rounds": beliefs.counts.min(),
        "players": owners,
        "replies": jnp.where(jnp.isnan(probabilities[:, owners]), jnp.nan, replies),
        "beliefs": probabilities,
    }


def reply_probabilities(beliefs: Beliefs, prior_weight: Array) -> Array:
    """Find the probability that each belief gives to each of the player's replies.

    Args:
        beliefs: about every player.
        prior_weight: the uniform belief counts as this many replies. Its share is not included.

    Returns:
        The probabilities [players, capacity], and NaN where there is no reply.
    """
    dtype = prior_weight.dtype

    def of_player(replies: Array) -> Array:
        exists = replies[:, 0] >= 0
        first_equal = group_rows(replies.astype(dtype), exists)
        times_made = jnp.zeros(beliefs.capacity, dtype).at[first_equal].add(1)[first_equal]
        return jnp.where(exists, times_made / (exists.sum() + prior_weight), jnp.nan)

    return jax.vmap(of_player)(beliefs.replies)


def _oldest_first(beliefs: Beliefs) -> Beliefs:
    """With each player's replies in the order of time, even if new ones have overwritten old."""
    shifts = jnp.where(beliefs.counts > beliefs.capacity, -beliefs.counts, 0)
    replies = jax.vmap(functools.partial(jnp.roll, axis=0))(beliefs.replies, shifts)
    return beliefs._replace(replies=replies)
