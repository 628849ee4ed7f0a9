"""BOFiP's settings, and its side of the protocol."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.acquisition.objectives import MultiObjective
from jbo.algorithms.bofip.local import Probes, Returns
from jbo.algorithms.bofip.memo import Memo, fill
from jbo.algorithms.bofip.play import Rules
from jbo.algorithms.bofip.replies import location
from jbo.algorithms.bofip.turns import BOFiPState, any_step, judged, whole_range_step
from jbo.algorithms.parts.elite import Elite
from jbo.algorithms.parts.protocol import Algorithm, best_point, require_box
from jbo.algorithms.parts.supports import Supports
from jbo.models.gp import GP
from jbo.numerics.fingerprints import fingerprint, matches

_LARGEST_GRID = 2**20  # float32 must tell its points apart
_LARGEST_BATCH, _LARGEST_BATCH_ENTRIES = 4096, 2**26
_EXPLORATION = 0.3
_OPEN_ROUNDS = 64  # of replies on record, where no budget says how many there will be


class BOFiP(Algorithm):
    """For thousands of dimensions that all matter. Sub-spaces take turns to find a best reply.

    A round of replies over the whole range costs about players · `reply_budget` · `samples`
    evaluations. Between their turns come local replies, of one evaluation each.

    Attributes:
        objective: as in `BO`.
        paper: the paper's own form: every complement is drawn from the beliefs, earlier replies
            fill up to half of a reply's budget, and nothing is evaluated but whole-range replies.
        local: make local replies, which get evaluations as far as they pay. There are none with
            `paper`, or under noise.
        subspace_dim: the most coordinates that a player of the random partition has; by default 1.
        partition: each player's coordinates, in place of a random partition.
        group_size: players that move at once. They are vectorised, and make one batch.
        samples: the complements over which a player's objective is averaged, k. A sequence
            gives one number for each round, and its last holds from then on.
        reply_budget: strategies tried for one reply, b; by default 4 + 6 for each dimension.
            It may be a sequence too, whose largest entry sets the next two defaults.
        n_init: how many of those are warm starts or space-filling; by default 2 + 2 for each.
        warm_starts: the most earlier replies that are tried again; by default 2.
        grid: evenly spaced values of each coordinate.
        exploration: in round t, a player of a complement is drawn from its belief with
            probability explorationᵗ, and otherwise takes its latest reply. By default 0 with local
            replies, and otherwise 0.3.
        prior_weight: the uniform belief counts as this many replies.
        model: each player's `GP`.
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
        require_box(self, domain, "each player moves on a grid of its own")
        cost = 2 * domain.dim if self._is_local(domain) else self._round_cost(domain)
        if budget < cost and not domain.open_ended:
            warnings.warn(
                f"budget={budget} is too small for one round of BOFiP, which takes up to {cost} "
                "evaluations here, so some coordinates will never be searched. Raise budget, "
                "lower reply_budget, or use BO or TuRBO.",
                RuntimeWarning,
                stacklevel=2,
            )

    def init(self, key: Array, domain: Domain, budget: int) -> BOFiPState:
        rules, (players, size) = self._rules(domain), self._shape(domain.dim)
        key, partition_key = jax.random.split(key)
        if self.partition is None:
            shuffled = jax.random.permutation(partition_key, domain.dim).astype(jnp.int32)
            padding = 0, players * size - domain.dim
            coordinates = jnp.pad(shuffled, padding, constant_values=domain.dim).reshape(size, -1).T
        else:
            rows = [[*own, *[domain.dim] * (size - len(own))] for own in self.partition]
            coordinates = jnp.array(rows, jnp.int32)
        # A point that is known already costs nothing, so rounds can be cheaper than planned.
        rounds = 2 * rules.samples * _checks.count("budget", budget) // self._round_cost(domain) + 2
        return BOFiPState(
            domain,
            rules.start(key, coordinates, _OPEN_ROUNDS if domain.open_ended else rounds),
            Memo.empty(rules.group_size * rules.samples, domain.dtype),
            Elite.empty(domain, self.objective),
            jnp.full(domain.dim, jnp.nan, domain.dtype),
            Probes.start(coordinates.size, domain.dtype),
            Returns.start(domain.dtype),
        )

    def ask(self, state: BOFiPState, *, pending: Batch | None = None) -> tuple[Batch, BOFiPState]:
        """A value that is told after its player's turn counts for no whole-range reply."""
        rules = self._rules(state.domain)
        rows, patience = rules.group_size * rules.samples, 4 * rules.reply_budget

        def attempt(carry: tuple[Batch, BOFiPState, Array]) -> tuple[Batch, BOFiPState, Array]:
            if self._is_local(state.domain):
                (x, wanted), prints, moved = any_step(rules, self.objective, carry[1])
            else:
                (x, wanted), prints, moved = whole_range_step(rules, carry[1])
            is_known = jnp.zeros(rows, bool)
            if not state.domain.noisy:
                is_known = state.memo.look_up(prints)[0]
                is_known |= jnp.any(jnp.tril(matches(prints, prints), -1) & wanted[None], axis=1)
            if pending is not None:
                is_known |= jnp.any(
                    matches(prints, fingerprint(pending.x)) & pending.active[None], 1
                )
            return Batch(x, wanted & ~is_known), moved, carry[2] + 1

        def anywhere() -> Batch:
            """Play on a coarse grid can settle where every deviation is known."""
            shape, key = batch.x.shape, jax.random.fold_in(state.play.key, 1)
            strategies = jax.random.randint(key, shape, 0, self.grid)
            return Batch(location(strategies, self.grid, batch.x.dtype), jnp.ones(rows, bool))

        nothing = Batch(
            jnp.zeros((rows, state.domain.dim), state.domain.dtype), jnp.zeros(rows, bool)
        )
        batch, state, _ = jax.lax.while_loop(
            lambda carry: ~carry[0].active.any() & (carry[2] < patience),
            attempt,
            (nothing, state, jnp.int32(0)),
        )
        batch = jax.lax.cond(batch.active.any(), lambda: batch, anywhere)
        return batch, state._replace(memo=state.memo.expect(fingerprint(batch.x), batch.active))

    def tell(
        self,
        state: BOFiPState,
        batch: Batch,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
    ) -> BOFiPState:
        """Standard errors are not used. Play goes on from the best point, whoever chose it."""
        told, tables, memo = state.elite.read(batch, y), state.play.tables, state.memo
        values, prints = self.objective.value(told.y), fingerprint(told.x)
        values = jnp.where(told.mask & jnp.isfinite(values), values, jnp.inf)
        values = jnp.where(jnp.asarray(batch.active), values, jnp.nan)
        tables = tables._replace(values=fill(tables.values, tables.prints, prints, values))
        if state.domain.noisy and not self.paper:
            beliefs = state.play.beliefs
            latest = self._rules(state.domain).profile(state.play, beliefs.latest)
            is_seen = jnp.any(matches(fingerprint(latest[None]), prints)[0] & jnp.isfinite(values))
            incumbent = jnp.where(is_seen & beliefs.counts.any(), latest, state.incumbent)
            state = state._replace(incumbent=incumbent)
        if self._is_local(state.domain):
            state = judged(self.objective, state, prints, values)
        return state._replace(
            play=state.play._replace(tables=tables),
            memo=memo._replace(values=fill(memo.values, memo.prints, prints, values)),
            elite=state.elite.offer(told, self.objective),
        )

    def recommend(self, state: BOFiPState) -> Array:
        """The best point. Under noise that is only lucky, so by default it is where play stands."""
        lowest = best_point(state.elite.data, self.objective)
        return jnp.where(jnp.isnan(state.incumbent), lowest, state.incumbent)

    def diagnostics(self, state: BOFiPState) -> dict[str, Array]:
        rules, play = self._rules(state.domain), state.play
        beliefs, numbers = (
            rules.settled(play).unrolled(),
            jnp.arange(len(play.coordinates), dtype=jnp.int32),
        )
        players = jnp.zeros(state.domain.dim, jnp.int32).at[play.coordinates].set(numbers[:, None])
        chances = beliefs.probabilities(rules.prior_weight).T
        replies = jax.vmap(lambda one: rules.profile(play, one), 1)(beliefs.replies)
        return {
            "cholesky_retries": play.trouble[0],
            "fit_fallbacks": play.trouble[1],
            "rounds": beliefs.counts.min(),
            "players": players,
            "replies": jnp.where(jnp.isnan(chances[:, players]), jnp.nan, replies),
            "beliefs": chances,
        }

    def _shape(self, dim: int) -> tuple[int, int]:
        """The number of players, and the dimension of the largest."""
        if self.partition is None:
            players = -(-dim // (self.subspace_dim or 1))
            return players, -(-dim // players)
        if (covered := sum(map(len, self.partition))) != dim:
            raise ValueError(f"partition has {covered} coordinates, but the problem has {dim}.")
        return len(self.partition), max(map(len, self.partition))

    def _round_cost(self, domain: Domain) -> int:
        players, size = self._shape(domain.dim)
        is_uneven = self.partition is not None and self.group_size == 1
        sizes = map(len, self.partition or ()) if is_uneven else [size] * players
        return sum(map(self._reply_budget, sizes)) * max(_by_round(self.samples))

    def _reply_budget(self, size: int) -> int:
        usual = max(4 + 6 * size, (self.n_init or 0) + 4 * size)
        return max(_by_round(self.reply_budget or usual))

    def _is_local(self, domain: Domain) -> bool:
        return self.local and not self.paper and not domain.noisy

    def _design_size(self, size: int) -> int:
        budget = self._reply_budget(size)
        return min(self.n_init or max(2, min(2 + 2 * size, budget // 2)), budget)

    def _rules(self, domain: Domain) -> Rules:
        players, size = self._shape(domain.dim)
        budget, group_size = self._reply_budget(size), min(self.group_size, players)
        rows = group_size * max(_by_round(self.samples))
        if rows > _LARGEST_BATCH or rows * domain.dim > _LARGEST_BATCH_ENTRIES:
            raise ValueError(
                f"A batch has at most {_LARGEST_BATCH} points and 2²⁶ coordinates, not {rows} "
                f"points of {domain.dim}. Lower group_size or samples."
            )
        usual = 1.0 if self.paper else 0.0 if self._is_local(domain) else _EXPLORATION
        exploration = usual if self.exploration is None else self.exploration
        return Rules(
            domain=domain,
            model=self.model,
            grid=self.grid,
            group_size=group_size,
            samples_by_round=_by_round(self.samples),
            budgets_by_round=_by_round(self.reply_budget or budget),
            reply_budgets=tuple(map(self._reply_budget, range(1, size + 1))),
            n_inits=tuple(map(self._design_size, range(1, size + 1))),
            warm_starts=min(self.warm_starts or (budget // 2 if self.paper else 2), budget - 1),
            closing_steps=0 if self.paper else 2,
            exploration=jnp.asarray(exploration, domain.dtype),
            prior_weight=jnp.asarray(self.prior_weight, domain.dtype),
        )


def _by_round(setting: int | Sequence[int]) -> tuple[int, ...]:
    return (setting,) if isinstance(setting, int) else tuple(setting)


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
