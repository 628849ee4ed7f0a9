"""`BOFiP`'s arguments with every default worked out for one problem.

This is the only module that reads `paper`. All other code follows the plain settings made here.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jax import Array

from jbo._config import Config
from jbo._domain import Domain
from jbo.acquisition.objectives import Objective
from jbo.models.gp import GP

if TYPE_CHECKING:
    from jbo.algorithms.bofip.algorithm import BOFiP

_EXPLORATION_WITHOUT_LOCAL_REPLIES = 0.3
_WARM_STARTS = 2
_CLOSING_STEPS = 2  # one for the latest replies, and one for the modes of the beliefs


class Settings(Config):
    """What the search needs to know. The symbols are the paper's.

    Attributes:
        dim, dtype, noisy: as in the problem's `Domain`.
        objective, model, grid, prior_weight: as in `BOFiP`.
        partition: each player's coordinates, or None for a random partition.
        players: the number of sub-spaces, p.
        subspace_dim: the dimension of the largest sub-space.
        group_size: how many players move at once. In Algorithm 2 it is 1.
        samples_by_round: the complements for a reply, kₜ. The last holds for all later rounds.
        reply_budget_by_round: the most strategies tried for a reply, bₜ/kₜ, likewise.
        reply_budget_by_dim: the same limit for a player of 1, 2, … coordinates. The lower of the
            two limits applies.
        n_init_by_dim: the size of the initial design for a player of 1, 2, … coordinates.
        warm_starts: the most earlier replies in an initial design.
        exploration: as in `BOFiP`. At 1, every complement is drawn from the beliefs.
        closing_steps: the steps at the end of a round that `joint_replies` uses.
        local_replies: whether `local_search` runs between the players' turns.
        recommends_joint_reply: whether the result is the last joint reply that was evaluated,
            instead of the point with the lowest value.
    """

    dim: int
    dtype: Any
    noisy: bool
    objective: Objective
    model: GP
    grid: int
    prior_weight: float | Array
    partition: Sequence[Sequence[int]] | None
    players: int
    subspace_dim: int
    group_size: int
    samples_by_round: tuple[int, ...]
    reply_budget_by_round: tuple[int, ...]
    reply_budget_by_dim: tuple[int, ...]
    n_init_by_dim: tuple[int, ...]
    warm_starts: int
    exploration: float | Array
    closing_steps: int
    local_replies: bool
    recommends_joint_reply: bool

    @property
    def groups(self) -> int:
        """The number of turns in a round."""
        return math.ceil(self.players / self.group_size)

    @property
    def max_samples(self) -> int:
        """The most complements in any round."""
        return max(self.samples_by_round)

    @property
    def max_reply_budget(self) -> int:
        """The most strategies that any player tries for one reply."""
        return self.reply_budget_by_dim[-1]

    @property
    def max_n_init(self) -> int:
        """The size of the largest player's initial design."""
        return self.n_init_by_dim[-1]

    @property
    def batch_size(self) -> int:
        """A batch has one row for each moving player and complement."""
        return self.group_size * self.max_samples

    @property
    def round_cost(self) -> int:
        """The most evaluations that the whole-range replies of one round can take."""
        if self.partition is not None and self.group_size == 1:
            strategies = sum(self.reply_budget_by_dim[len(own) - 1] for own in self.partition)
        else:
            strategies = self.players * self.max_reply_budget
        return strategies * self.max_samples


def resolve(algorithm: "BOFiP", domain: Domain) -> Settings:
    """Work out `paper` and every default.

    Args:
        algorithm: the arguments as the user gave them.
        domain: the problem's domain.

    Returns:
        The settings for this problem.

    Raises:
        ValueError: if the partition does not have the problem's number of coordinates.
    """
    players, subspace_dim = _players_and_subspace_dim(algorithm, domain.dim)
    dims = range(1, subspace_dim + 1)
    max_reply_budget = _reply_budget(algorithm, subspace_dim)

    if algorithm.paper:
        local_replies = False
        default_exploration = 1.0
        default_warm_starts = max_reply_budget // 2
        closing_steps = 0
        recommends_joint_reply = False
    else:
        # Noise misleads whatever trusts single values: a local reply compares two of them, and the
        # lowest of a run is mostly a lucky one.
        local_replies = algorithm.local and not domain.noisy
        default_exploration = 0.0 if local_replies else _EXPLORATION_WITHOUT_LOCAL_REPLIES
        default_warm_starts = _WARM_STARTS
        closing_steps = _CLOSING_STEPS
        recommends_joint_reply = domain.noisy

    return Settings(
        dim=domain.dim,
        dtype=domain.dtype,
        noisy=domain.noisy,
        objective=algorithm.objective,
        model=algorithm.model,
        grid=algorithm.grid,
        prior_weight=algorithm.prior_weight,
        partition=algorithm.partition,
        players=players,
        subspace_dim=subspace_dim,
        group_size=min(algorithm.group_size, players),
        samples_by_round=_by_round(algorithm.samples),
        reply_budget_by_round=_by_round(algorithm.reply_budget or max_reply_budget),
        reply_budget_by_dim=tuple(_reply_budget(algorithm, dim) for dim in dims),
        n_init_by_dim=tuple(_n_init(algorithm, dim) for dim in dims),
        warm_starts=min(algorithm.warm_starts or default_warm_starts, max_reply_budget - 1),
        exploration=default_exploration if algorithm.exploration is None else algorithm.exploration,
        closing_steps=closing_steps,
        local_replies=local_replies,
        recommends_joint_reply=recommends_joint_reply,
    )


def _players_and_subspace_dim(algorithm: "BOFiP", dim: int) -> tuple[int, int]:
    """The number of players, and the dimension of the largest."""
    partition = algorithm.partition
    if partition is None:
        players = math.ceil(dim / (algorithm.subspace_dim or 1))
        return players, math.ceil(dim / players)
    covered = sum(map(len, partition))
    if covered != dim:
        raise ValueError(f"partition has {covered} coordinates, but the problem has {dim}.")
    return len(partition), max(map(len, partition))


def _reply_budget(algorithm: "BOFiP", subspace_dim: int) -> int:
    """The most strategies that a player of this dimension tries for a reply, in any round."""
    if algorithm.reply_budget is not None:
        return max(_by_round(algorithm.reply_budget))
    # A large initial design must still leave some strategies for expected improvement to choose.
    return max(4 + 6 * subspace_dim, (algorithm.n_init or 0) + 4 * subspace_dim)


def _n_init(algorithm: "BOFiP", subspace_dim: int) -> int:
    """The size of the initial design for a player of this dimension."""
    reply_budget = _reply_budget(algorithm, subspace_dim)
    default = max(2, min(2 + 2 * subspace_dim, reply_budget // 2))
    return min(algorithm.n_init or default, reply_budget)


def _by_round(setting: int | Sequence[int]) -> tuple[int, ...]:
    return (setting,) if isinstance(setting, int) else tuple(setting)
