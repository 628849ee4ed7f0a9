"""The plain settings that `MABO`'s arguments resolve to. Only this file reads `paper`."""

import dataclasses
from typing import TYPE_CHECKING

from jax import Array

from jbo.algorithms.mabo.constants import Constants
from jbo.algorithms.mabo.look_ahead import RolloutSizes, rollout_sizes
from jbo.models.gp import GP
from jbo.models.priors import priors_among

if TYPE_CHECKING:
    from jbo.algorithms.mabo.algorithm import MABO


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The inputs of the thesis's Algorithm 1, and the choices between its form and jbo's.

    Attributes:
        agents, max_leaves, candidates, min_points, model, discount: as in `MABO`.
        sizes: how much is simulated in a round.
        greedy_jumps: an agent jumps to the highest EI, and not in proportion to it.
        jump_exponent: otherwise it jumps in proportion to this power of the EI.
        parent_jump_model: that EI is under the GP of the smallest region that holds both the
            agent's own and the target.
        knee: of a logarithmic warp of the values, as in `Priors`, or None for no warp.
        random_cuts: a region is cut at a random place, and not at its midpoint.
        cuts_only_later_agents: an agent leaves alone those that have moved before it.
        regional_incumbent: an agent's EI is over the best value in its region, and not over the
            best of all.
        posterior_draws: rollouts draw their values and sum the discounted EI. Otherwise they take
            predicted means, and cost the lowest of those.
    """

    agents: int
    max_leaves: int
    candidates: int
    min_points: int | None
    model: GP
    discount: float | Array
    sizes: RolloutSizes
    greedy_jumps: bool
    jump_exponent: float | Array
    knee: float | Array | None
    parent_jump_model: bool
    random_cuts: bool
    cuts_only_later_agents: bool
    regional_incumbent: bool
    posterior_draws: bool


def resolve(mabo: "MABO") -> Settings:
    """Turn the public arguments into the settings that the steps read.

    Args:
        mabo: the algorithm, with valid arguments.

    Returns:
        The settings, in which each consequence of `paper` has its own name.
    """
    follows_thesis = mabo.paper
    return Settings(
        agents=mabo.agents,
        max_leaves=mabo.max_leaves,
        candidates=mabo.candidates,
        min_points=mabo.min_points,
        model=mabo.model if follows_thesis else _with_tuned_priors(mabo.model, mabo._constants),
        discount=mabo.discount,
        sizes=rollout_sizes(mabo._given_sizes, mabo.look_ahead, by_default=follows_thesis),
        greedy_jumps=mabo.jump == "greedy",
        jump_exponent=1.0 if follows_thesis else mabo._constants.jump_exponent,
        knee=None if follows_thesis else mabo._constants.knee,
        parent_jump_model=mabo.jump_model == "parent",
        random_cuts=mabo.cut == "random",
        cuts_only_later_agents=follows_thesis,
        regional_incumbent=follows_thesis,
        posterior_draws=not follows_thesis,
    )


def _with_tuned_priors(model: GP, constants: Constants) -> GP:
    return model.replace(priors=model.priors or priors_among(constants))
