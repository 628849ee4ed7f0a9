"""`BOFiP`: its arguments, their checks, and its side of the protocol with the drivers.

The paper's algorithm is in `fictitious_play`.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.acquisition.objectives import MultiObjective
from jbo.algorithms.bofip import ask_tell, fictitious_play
from jbo.algorithms.bofip.allocation import Allocation
from jbo.algorithms.bofip.diagnostics import describe
from jbo.algorithms.bofip.local_search import CoordinateSearch
from jbo.algorithms.bofip.memo import Memo
from jbo.algorithms.bofip.settings import Settings, resolve
from jbo.algorithms.bofip.state import BOFiPState
from jbo.algorithms.parts.elite import Elite
from jbo.algorithms.parts.protocol import Algorithm, best_point, require_box
from jbo.algorithms.parts.supports import Supports
from jbo.models.gp import GP

_LARGEST_GRID = 2**20  # float32 must tell its points apart
_LARGEST_BATCH = 4096
_LARGEST_BATCH_ENTRIES = 2**26
_REPLIES_KEPT_WITHOUT_BUDGET = 64  # for each player


class BOFiP(Algorithm):
    """Bayesian optimisation with fictitious play, for thousands of dimensions that all matter.

    The default is jbo's own variant. Pass `paper=True` for the method of the paper by Mathesen,
    Pedrielli and Smith.

    The coordinates are divided among players, who take turns. In its turn, a player runs a small
    Bayesian optimisation over the whole range of its own coordinates, and the result is its best
    reply. A setting of its own coordinates is called a strategy, and a setting of all the others is
    called a complement. Complements are drawn from the beliefs, which are the empirical
    distributions of the players' earlier replies.

    A round in which every player replies costs about players · `reply_budget` · `samples`
    evaluations. Between the turns, jbo's variant also makes local replies, which are steps of a
    coordinate search from the best point and cost one evaluation each.

    The space must be a continuous box without input constraints.

    Attributes:
        objective: as in `BO`, but without outcome constraints, `Pareto` or `ParEGO`.
        paper: whether to use the paper's method. It makes only whole-range replies and evaluates
            nothing else. By default it draws every complement from the beliefs, and spends up to
            half of a reply's budget on trying earlier replies again.
        local: whether to make local replies. Their share of the evaluations depends on how much
            they improve the objective. There are none with `paper=True`, or under noise.
        subspace_dim: the largest number of coordinates that a player gets when they are divided at
            random. The default is 1.
        partition: a list of coordinate indices for each player, such as `[[0, 2], [1]]`, to use in
            place of a random division. Each coordinate must appear exactly once. You cannot pass
            both this and `subspace_dim`.
        group_size: the number of players that take their turn at the same time. Their computations
            are vectorised, and their points form one batch.
        samples: the number of complements over which a player averages the objective, the paper's
            k. A sequence gives one number for each round, and its last entry applies to all later
            rounds.
        reply_budget: the number of strategies that a player tries for one reply. Each is evaluated
            `samples` times. The default is 4 + 6m for a player with m coordinates. It may be a
            sequence, as `samples` may. The defaults of `n_init` and `warm_starts` then follow its
            largest entry.
        n_init: how many of those strategies form the initial design, which consists of warm starts
            and space-filling points. The default is 2 + 2m, but at most half of `reply_budget`, and
            at least 2.
        warm_starts: the largest number of a player's earlier replies that its initial design tries
            again. The default is 2, or half of `reply_budget` with `paper=True`.
        grid: the number of evenly spaced values of each coordinate among which a player chooses.
        exploration: controls how complements are formed. In round t, each other player's strategy
            is drawn from its belief with probability explorationᵗ, and is otherwise its latest
            reply. The default is 1 with `paper=True`, 0 with local replies, and 0.3 otherwise.
        prior_weight: the weight of the initial uniform distribution in each belief, as a number of
            replies.
        model: the `GP` that each player fits. It cannot have an `optimizer`.
    """

    paper: bool = False
    local: bool = True
    subspace_dim: int | None = None
    partition: Sequence[Sequence[int]] | None = None
    group_size: int = 1
    samples: int | Sequence[int] = 1
    reply_budget: int | Sequence[int] | None = None
    n_init: int | None = None
    warm_starts: int | None = None
    grid: int = 4096
    exploration: float | Array | None = None
    prior_weight: float | Array = 0.0
    model: GP = GP()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.objective.constraints or isinstance(self.objective, MultiObjective):
            raise ValueError(
                "BOFiP's players share one payoff, so objective can have no constraints and no "
                "Pareto front. Add a penalty through Objective(function=), or use TuRBO."
            )
        _checks.counts(self, "group_size")
        _checks.counts(self, "subspace_dim", "n_init", "warm_starts", optional=True)
        _checks.counts(self, "grid", minimum=2)
        object.__setattr__(self, "samples", _checked_schedule("samples", self.samples, 1))
        if self.reply_budget is not None:
            budgets = _checked_schedule("reply_budget", self.reply_budget, 2)
            object.__setattr__(self, "reply_budget", budgets)
        if self.grid > _LARGEST_GRID:
            raise ValueError(f"grid is at most {_LARGEST_GRID}, not {self.grid}.")
        _checks.real("prior_weight", self.prior_weight)
        if self.exploration is not None:
            _checks.real("exploration", self.exploration, high=1)
        if type(self.model) is not GP or self.model.optimizer is not None:
            raise TypeError(f"model must be a jbo.models.GP without optimizer, not {self.model!r}.")
        if self.partition is not None:
            if self.subspace_dim is not None:
                raise ValueError("Give either partition or subspace_dim, not both.")
            object.__setattr__(self, "partition", _checked_partition(self.partition))

    @property
    def supports(self) -> Supports:
        return Supports(asynchronous=False)

    def check(self, domain: Domain, budget: int) -> None:
        """Refuse anything but a plain box, and warn if the budget cannot reach every coordinate.

        Args:
            domain: the problem's domain.
            budget: the number of evaluations.
        """
        require_box(self, domain, "each player moves on a grid of its own")
        settings = resolve(self, domain)
        # A sweep of local replies takes d evaluations, and at first they get half of the budget.
        cost = 2 * domain.dim if settings.local_replies else settings.round_cost
        if budget < cost and not domain.open_ended:
            warnings.warn(
                f"budget={budget} is too small for one round of BOFiP, which takes up to {cost} "
                "evaluations here, so some coordinates will never be searched. Raise budget, "
                "lower reply_budget, or use BO or TuRBO.",
                RuntimeWarning,
                stacklevel=2,
            )

    def init(self, key: Array, domain: Domain, budget: int) -> BOFiPState:
        """Share the coordinates out among the players, and start with uniform beliefs.

        Args:
            key: the source of all the run's random numbers.
            domain: the problem's domain.
            budget: the number of evaluations, which sets how many replies are kept.

        Returns:
            The state before any evaluation.
        """
        settings = resolve(self, domain)
        _check_batch_size(settings)
        capacity = _replies_to_keep(settings, domain, _checks.count("budget", budget))
        play = fictitious_play.start(settings, key, capacity)
        return BOFiPState(
            domain=domain,
            play=play,
            memo=Memo.empty(settings.batch_size, domain.dtype),
            elite=Elite.empty(domain, self.objective),
            evaluated_joint_reply=jnp.full(domain.dim, jnp.nan, domain.dtype),
            local_search=CoordinateSearch.start(play.coordinates.size, domain.dtype),
            allocation=Allocation.start(domain.dtype),
        )

    def ask(self, state: BOFiPState, *, pending: Batch | None = None) -> tuple[Batch, BOFiPState]:
        """Choose the next points.

        Tell the values of one batch before you ask for the next. A value that is told after its
        player's turn has ended is not used for any whole-range reply.

        Args:
            state: the current state.
            pending: points that are still being evaluated, which need not be asked for again.

        Returns:
            A batch with a row for each moving player and complement, and the next state.
        """
        return ask_tell.ask(resolve(self, state.domain), state, pending)

    def tell(
        self,
        state: BOFiPState,
        batch: Batch,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
    ) -> BOFiPState:
        """Record the values of a batch's active rows.

        Args:
            state: the current state.
            batch: the points. Local replies go on from the best point, whoever chose it.
            y: their values, with NaN for a failure.
            standard_error: is not used.

        Returns:
            The next state.
        """
        return ask_tell.tell(resolve(self, state.domain), state, batch, y)

    def recommend(self, state: BOFiPState) -> Array:
        """Report the best point that was evaluated.

        Under noise the lowest value is mostly luck. Unless `paper` is set, the result is then the
        last evaluated point at which every player took its latest reply.

        Args:
            state: the current state.

        Returns:
            The point [d] in the unit cube, or NaN if no evaluation has succeeded.
        """
        best_observed = best_point(state.elite.data, self.objective)
        joint_reply = state.evaluated_joint_reply
        return jnp.where(jnp.isnan(joint_reply), best_observed, joint_reply)

    def diagnostics(self, state: BOFiPState) -> dict[str, Array]:
        """Describe the game so far.

        Args:
            state: the current state.

        Returns:
            `rounds`, the number of whole-range replies that every player has made; `players`, the
            owner of each coordinate [d]; `replies` [n, d] in the unit cube, oldest first and NaN
            where there is none; `beliefs`, their probabilities [n, players]; and
            `cholesky_retries` and `fit_fallbacks`, which count numerical trouble in the GPs.
        """
        return describe(resolve(self, state.domain), state.play)


def _replies_to_keep(settings: Settings, domain: Domain, budget: int) -> int:
    """Room for each player's replies, of which it makes one in a round."""
    if domain.open_ended:
        return _REPLIES_KEPT_WITHOUT_BUDGET
    # Rounds can be cheaper than planned: a known point costs nothing, and complements may coincide.
    return 2 * settings.max_samples * budget // settings.round_cost + 2


def _check_batch_size(settings: Settings) -> None:
    rows = settings.batch_size
    if rows > _LARGEST_BATCH or rows * settings.dim > _LARGEST_BATCH_ENTRIES:
        raise ValueError(
            f"A batch has at most {_LARGEST_BATCH} points and 2²⁶ coordinates, not {rows} "
            f"points of {settings.dim}. Lower group_size or samples."
        )


def _checked_schedule(name: str, setting: Any, minimum: int) -> int | tuple[int, ...]:
    if not isinstance(setting, tuple | list | range) or not setting:
        return _checks.count(name, setting, minimum=minimum)
    return tuple(_checks.count(name, one, minimum=minimum) for one in setting)


def _checked_partition(partition: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...]:
    expected = "partition must be lists of coordinates, such as [[0, 2], [1]]"
    try:
        parts = tuple(
            tuple(_checks.count("coordinate", index, minimum=0) for index in own)
            for own in partition
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}: {error}") from error
    if not parts or not all(parts):
        raise ValueError(f"{expected}, and none empty.")
    indices = np.concatenate(parts)
    if missing := sorted(set(range(len(indices))) - set(indices.tolist())):
        raise ValueError(f"{expected}, each exactly once. {missing[0]} is missing.")
    return parts
