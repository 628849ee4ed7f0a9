"""Trust-region Bayesian optimisation (Eriksson et al. 2019), and SCBO (2021) for constraints."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo import _checks
from jbo._domain import Batch, Domain, existing_dims, padded
from jbo.acquisition.context import Context
from jbo.acquisition.objectives import Objective
from jbo.acquisition.sampling import join
from jbo.acquisition.search_steps import repeated
from jbo.algorithms.parts.cleaning import cleaned, is_flat
from jbo.algorithms.parts.design import design_size
from jbo.algorithms.parts.ledger import Ledger
from jbo.algorithms.parts.protocol import Algorithm
from jbo.algorithms.parts.specialising import configure_for_domain
from jbo.algorithms.parts.trust_regions import Regions, candidates
from jbo.models.base import working_sizes
from jbo.models.data import Dataset, head, only, take
from jbo.models.gp import GP
from jbo.models.protocols import CountsFallbacks, Surrogate, members, provides, retries_of
from jbo.models.warping import copula_and_bilog, is_warping
from jbo.numerics import lanes

_MARGIN = 1e-3  # of a success, relative to the gap from a region's median value to its best
_PATHS_AT_ONCE = 8


class TuRBOState(NamedTuple):
    key: Array
    domain: Domain
    data: Dataset
    owner: Array  # [budget]; the life of the region to which each row belongs
    regions: Regions
    fits: Any
    design: Array  # one Sobol sequence, from which every life takes its first points
    designed: Array
    ledger: Ledger  # notes (life, whether the point is one of those)
    cholesky_retries: Array


class TuRBO(Algorithm):
    """Trust-region Bayesian optimisation (Eriksson et al. 2019).

    Each trust region is a box around its best point, and has a GP of its own. Points are chosen
    within the boxes by Thompson sampling. A box grows after repeated improvements, and shrinks
    after repeated failures to improve. When it becomes too small, the region restarts with a new
    initial design, and its model forgets the earlier data.

    With outcome constraints, the method is SCBO. Each posterior sample then picks its best feasible
    candidate or, if none is feasible, the one with the smallest violation.

    Attributes:
        objective, batch_size: as in `BO`.
        regions: the number of trust regions. They compete for the points of each batch.
        n_init: the number of initial points with which a region starts or restarts. The default is
            as in `BO`, for one region's share of the budget.
        candidates: the number of points in each region at which a posterior sample is evaluated.
            The default is 100d in d dimensions, but at most 5,000.
        model: the surrogate model of each region. Its posterior must have `sample_path` and
            `lengthscale`.
        max_points: the largest number of observations to which a region's model is fitted. With
            more, it gets those nearest to the region's best point.
    """

    regions: int = 1
    batch_size: int = 1
    n_init: int | None = None
    candidates: int | None = None
    model: Any = GP()
    max_points: int = 512

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "regions", "batch_size")
        _checks.counts(self, "max_points", minimum=2)
        _checks.counts(self, "n_init", optional=True)
        _checks.counts(self, "candidates", minimum=self.batch_size, optional=True)
        _checks.has_methods("model", self.model, members(Surrogate), "jbo.models.GP()")

    def init(self, key: Array, domain: Domain, budget: int) -> TuRBOState:
        budget, (key, design_key) = _checks.count("budget", budget), jax.random.split(key)
        data = Dataset.empty(budget, domain.dim, outputs=self.objective.size, dtype=domain.dtype)
        return TuRBOState(
            key=key,
            domain=domain,
            data=data,
            owner=jnp.full(budget, -1, jnp.int32),
            regions=Regions.start(self.regions, domain.dtype),
            fits=self._first_fits(data),
            design=domain.sample(design_key, budget),
            designed=jnp.int32(0),
            ledger=Ledger.empty(budget, domain.dim, domain.dtype, jnp.array([0, 1], jnp.int32)),
            cholesky_retries=jnp.int32(0),
        )

    def ask(self, state: TuRBOState, *, pending: Batch | None = None) -> tuple[Batch, TuRBOState]:
        """Choose the next points.

        Independent Thompson samples already differ, so `pending` is ignored in a continuous box. In
        other spaces, it keeps a pending point from being proposed again.
        """
        key, draw_key = jax.random.split(state.key)
        data, regions, rows = state.data, state.regions, jnp.arange(self.batch_size)
        owned = state.owner[None] == regions.life[:, None]
        lacking = self._design_size(state) - jnp.maximum(regions.designed, owned.sum(axis=1))
        is_blind = jax.vmap(lambda own: is_flat(only(data, own)))(owned)
        # A region whose values are still to come must not hold up the others.
        is_stuck = is_blind & (is_blind.all() | (owned.sum(axis=1) >= regions.designed))
        lacking = jnp.where((lacking <= 0) & is_stuck, self.batch_size, lacking)

        in_design = jnp.any(lacking > 0)

        def from_design() -> tuple[Batch, Array, TuRBOState]:
            region = jnp.argmin(jnp.where(lacking > 0, regions.designed, jnp.iinfo(jnp.int32).max))
            active = rows < lacking[region]
            count = active.sum(dtype=jnp.int32)
            x = state.design[(state.designed + rows) % data.capacity]
            batch = Batch(padded(x, state.domain), active)
            grown = regions._replace(designed=regions.designed.at[region].add(count))
            lives = jnp.full(self.batch_size, regions.life[region])
            return batch, lives, state._replace(regions=grown, designed=state.designed + count)

        def from_models() -> tuple[Batch, Array, TuRBOState]:
            sizes = working_sizes(self.model, min(data.capacity, self.max_points))
            # A region that has just restarted would begin its long first fit in every round.
            own, count = lanes.borrowed_unless(~in_design, (state, owned.sum(axis=1).max()))
            draw = functools.partial(self._draw, draw_key, own, is_blind, pending)
            return lanes.on_prefix(count, sizes, draw)

        if self._design_size(state) == data.capacity:  # no model is ever needed, or compiled
            batch, lives, state = from_design()
        else:
            batch, lives, state = lanes.cond(~in_design, from_models, from_design)
        notes = jnp.stack([lives, jnp.full_like(lives, in_design)], axis=1)
        return batch, state._replace(key=key, ledger=state.ledger.record(batch, notes))

    def tell(
        self,
        state: TuRBOState,
        batch: Batch,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
    ) -> TuRBOState:
        """Record the results of a batch, and resize or restart the trust regions.

        The arguments are those of `Algorithm.tell`. A point that did not come from `ask` joins the
        region that proposed the nearest point.
        """
        before, old = state.data, state.regions
        state = super().tell(state, batch, y, standard_error=standard_error)
        data, (notes, is_own) = state.data, state.ledger.look_up(batch.x)
        lives = jnp.where(is_own, notes[:, 0], old.life[notes[:, 0] % self.regions])
        active = jnp.asarray(batch.active)
        rows = jnp.where(active, before.count + jnp.cumsum(active) - 1, data.capacity)
        owner = state.owner.at[rows].set(lives, mode="drop")
        is_drawn = jnp.zeros_like(data.mask).at[rows].set(is_own & (notes[:, 1] == 0), mode="drop")
        objective = self.objective.prepare(None, data)

        def judge(life: Array) -> tuple[Array, Array]:
            new = is_drawn & (owner == life)
            improved = _improves(objective, data, new & data.mask, before.mask & (owner == life))
            return new.sum(dtype=jnp.int32), improved

        state = self._after(state, *jax.vmap(judge)(old.life))
        fits = jax.vmap(
            lambda lives_on, *both: jax.tree.map(functools.partial(jnp.where, lives_on), *both)
        )(state.regions.life == old.life, state.fits, self._first_fits(data))
        return state._replace(owner=owner, fits=fits)

    def recommend(self, state: TuRBOState) -> Array:
        """Return the best observed point or, under noise, the one with the best posterior mean.

        Under noise, a new model is fitted to the `max_points` observations nearest to the best
        observed one, and the result is one of those.
        """
        if not state.domain.noisy:
            return super().recommend(state)
        local = self._local(state, state.data.filled, self.max_points)
        shown = cleaned(local, self.objective, self._design_size(state))
        local = only(local, jnp.all((shown.y == local.y).reshape(local.capacity, -1), axis=1))
        model = configure_for_domain(self.model, state.domain)
        posterior = model.posterior(local, model.fit(state.key, local, model.init(local)))
        believed = only(local._replace(y=posterior.mean(local.x)), local.mask)
        return super().recommend(state._replace(data=believed))

    def diagnostics(self, state: TuRBOState) -> dict[str, Array]:
        fallbacks = state.fits.fallbacks if provides(state.fits, CountsFallbacks) else 0
        return {
            "cholesky_retries": state.cholesky_retries,
            "fit_fallbacks": jnp.sum(fallbacks),
            "restarts": jnp.sum(state.regions.life // self.regions),
        }

    def _first_fits(self, data: Dataset) -> Any:
        fit = self.model.init(head(data, self.max_points))
        return jax.tree.map(lambda leaf: jnp.stack([leaf] * self.regions), fit)

    def _after(self, state: TuRBOState, points: Array, improved: Array) -> TuRBOState:
        restrictions = state.domain.restrictions
        parameters = state.domain.dim if restrictions is None else restrictions.parameter_count
        regions = state.regions.after(points, improved, jnp.maximum(4, parameters))
        return state._replace(regions=regions)

    def _design_size(self, state: TuRBOState) -> int:
        return design_size(self.n_init, max(1, state.data.capacity // self.regions), state.domain)

    def _local(self, state: TuRBOState, own: Array, size: int) -> Dataset:
        """The `own` rows nearest to the best of them, in their order of arrival."""
        data = state.data
        size = min(size, data.capacity)
        best = data.x[self.objective.prepare(None, data).best_row(data.y, data.mask & own)]
        squares = jnp.where(own, jnp.sum((data.x - best[None]) ** 2, axis=1), jnp.inf)
        rows = jnp.argsort(squares)[:size]
        rows = jnp.sort(jnp.where(own[rows], rows, data.capacity)) % data.capacity
        count = jnp.minimum(own.sum(dtype=jnp.int32), size)
        return take(data._replace(active_dims=existing_dims(state.domain)), rows, count)

    def _draw(
        self, key: Array, state: TuRBOState, is_blind: Array, pending: Batch | None, size: int
    ) -> tuple[Batch, Array, TuRBOState]:
        count = self.candidates or max(min(100 * state.data.dim, 5000), 2 * self.batch_size)
        objective_key, region_key = jax.random.split(key)
        objective, domain = self.objective.prepare(objective_key, state.data), state.domain
        model = configure_for_domain(self.model, domain)

        def in_region(region: tuple[Array, Regions, Any]) -> tuple[Array, Array, Any, Array]:
            key, trust, fit = region
            fit_key, place_key, path_key = jax.random.split(key, 3)
            local = self._local(state, state.owner == trust.life, size)
            local = cleaned(local, self.objective, self._design_size(state))
            if objective.constraints and objective._is_plain and not is_warping(model):
                # Regions compete, so where there are several they share one scale.
                local = copula_and_bilog(local, local if self.regions == 1 else state.data)
            fit = model.fit(fit_key, local, fit)
            posterior = model.posterior(local, fit)
            context = Context(posterior=posterior, data=local, key=key, noisy=state.domain.noisy)
            centre = jnp.clip(local.x[objective.best_row(context.outcomes(), local.mask)], 0, 1)
            x = candidates(place_key, count, centre, trust.side, posterior.lengthscale, domain)
            keys = jax.random.split(path_key, self.batch_size)
            draws = jax.lax.map(
                lambda k: posterior.sample_path(k)(x), keys, batch_size=_PATHS_AT_ONCE
            )
            return x, draws, fit, jnp.int32(retries_of(posterior))

        regions = jax.random.split(region_key, self.regions), state.regions, state.fits
        x, draws, fits, retries = jax.lax.map(in_region, regions)

        def choose(free: Array, draw: Array) -> tuple[Array, Any]:
            row = objective.best_row(draw.reshape(-1, *draw.shape[2:]), free)
            return free & jnp.any(x != x[row][None], axis=1), (row, free[row])

        x, free = x.reshape(-1, domain.dim), jnp.repeat(~is_blind, count)
        if domain.restrictions is not None:
            spent: Any = join(Batch(state.data.x, state.data.filled & (not domain.noisy)), pending)
            free &= domain.contains(x) & ~repeated(x[:, None], spent, 0.0)[:, 0]
        rows, is_new = jax.lax.scan(choose, free, jnp.moveaxis(draws, 1, 0))[1]
        # A region of a grid can run out of points. Others then fail for it, until it restarts.
        spare = state.design[(state.data.count + jnp.arange(self.batch_size)) % len(state.design)]
        batch = Batch(
            jnp.where(is_new[:, None], x[rows], padded(spare, domain)),
            jnp.ones(self.batch_size, bool),
        )
        retries = state.cholesky_retries + retries.sum(dtype=jnp.int32)
        lives = state.regions.life[rows // count]
        return batch, lives, state._replace(fits=fits, cholesky_retries=retries)


def _improves(objective: Objective, data: Dataset, new: Array, old: Array) -> Array:
    values, violations = objective.value(data.y), objective.violation(data.y)
    best, rival = objective.best_row(data.y, old), objective.best_row(data.y, new)
    median = jnp.sort(jnp.where(old, values, jnp.inf))[(old.sum() - 1) // 2]
    is_lower = values[rival] < values[best] - _MARGIN * jnp.abs(median - values[best])
    is_as_feasible = violations[rival] == violations[best]
    return new.any() & jnp.where(is_as_feasible, is_lower, violations[rival] < violations[best])
