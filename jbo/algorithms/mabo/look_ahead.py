"""An addition to the thesis: MABO looks ahead only if it is asked to.

On the thesis's problems, the cost of a rollout does not predict the true improvement. So by default
one configuration is drawn, and adopted without a comparison.
"""

from typing import NamedTuple


class RolloutSizes(NamedTuple):
    """How much is simulated in a round."""

    configurations: int  # the thesis's Nᶜ
    horizon: int  # h: the steps that follow a configuration
    samples: int  # Nᴿᴼ: the rollouts of each configuration


THESIS_SIZES = RolloutSizes(configurations=50, horizon=4, samples=5)
NO_LOOK_AHEAD = RolloutSizes(configurations=1, horizon=0, samples=1)


class Default(int):
    """The value of an argument that was not passed. It prints and computes as a plain integer."""

    @property
    def identity(self) -> int:
        """What the cache of compiled programs knows it by."""
        return int(self)


def rollout_sizes(given: RolloutSizes, look_ahead: bool | None, by_default: bool) -> RolloutSizes:
    """Decide how much a round simulates.

    Args:
        given: the sizes that `MABO` holds, whether they were passed or not.
        look_ahead: `MABO`'s setting of that name. Unless it is None, it decides.
        by_default: whether to look ahead although no size was changed.

    Returns:
        The given sizes as plain integers, or else `NO_LOOK_AHEAD`.
    """
    if look_ahead is None:
        look_ahead = by_default or given != THESIS_SIZES
    return RolloutSizes(*map(int, given)) if look_ahead else NO_LOOK_AHEAD
