"""Model aggregation in Bayesian optimisation: Algorithm 4 of Wang, Zhang, Ng and Pedrielli."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.context import Acquisition
from jbo.acquisition.monte_carlo import qLogEI
from jbo.acquisition.search import Search
from jbo.algorithms.bo import BO, BOState
from jbo.algorithms.parts.allocation import most_starved, ocba_shares, required_replicates
from jbo.algorithms.parts.design import design_size
from jbo.algorithms.parts.protocol import Algorithm, best_point, evaluated_at, require_box
from jbo.algorithms.parts.sketch import Sketch, growth_factor
from jbo.models.aggregated import pilots
from jbo.models.aggregated.model import AggregatedGP
from jbo.models.data import Dataset, only
from jbo.models.replicates import Replicates, summarise
from jbo.models.stochastic import StochasticKriging


class _OfMeans(AggregatedGP):
    """It is given sample means already, and averaging them again is slow to compile."""

    def _means(self, data: Dataset) -> Dataset:
        return data


class _InSubspace(_OfMeans):
    def _pilot(self) -> pilots.Pilot:
        return pilots.ShearedPilot(self.submodel)


_PAPERS_MODEL = _OfMeans(
    submodel=StochasticKriging(kernel="rbf"),
    disjoint=True,
    embedding="gaussian",
    embedding_dims=(2, 10),
    weights="bic",
)
_SUBSPACE_DIM, _WIDE = 6, 50  # by default, and from how many dimensions on
_TIES_TO_STOP = 5  # points whose replicates all agree, before the objective counts as noiseless
_PROBE_INTERVAL = 20  # even then one point in so many is replicated, as noise may be local


class MamBOState(NamedTuple):
    domain: Domain
    data: Dataset
    search: BOState  # without data: it is given the sample means in each round
    earned: Array  # extra replicates that are due
    initial_check: Array  # the first fit's held-out R² and coverage
    sketch: Sketch
    grown_at: Array  # how many points there were then


class MamBO(Algorithm):
    """For noisy problems of many dimensions. Rounds of search alternate with rounds of replicates.

    It replicates only if the objective is declared noisy, and rarely while replicates all agree.

    Attributes:
        objective: as in `BO`.
        paper: the paper's own form: a partition of the data, Gaussian embeddings, BIC weights,
            no candidates near the incumbent, and the lowest sample mean as that and the result.
        model: an `AggregatedGP`, in place of that form's.
        acquisition: by default log EI.
        replicates: calls at each new point.
        growth: with n points, each is topped up to growth·ln²n replicates.
        extra_replicates: calls for each new point, shared out among all by `allocation`: "ocba"
            or "equal". Anything but one plain output is allocated equally.
        batch_size, n_init: as in `BO`, counting distinct points.
        subspace_dim: start in a random subspace, where each coordinate copies one of so many. It
            grows quickly if most of those are idle, and otherwise slowly. The default is 6 in a
            plain box of 50 dimensions or more; the box's own dimension means no subspace.
    """

    paper: bool = False
    model: AggregatedGP | None = None
    acquisition: Acquisition | None = None
    replicates: int = 2
    growth: float | Array = 0.08
    extra_replicates: float | Array = 0.25
    allocation: str = "ocba"
    batch_size: int = 1
    n_init: int | None = None
    subspace_dim: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "replicates", minimum=2)
        _checks.real("extra_replicates", self.extra_replicates)
        _checks.counts(self, "batch_size")
        _checks.counts(self, "n_init", "subspace_dim", optional=True)
        _checks.real("growth", self.growth, low=1e-6)
        _checks.choice("allocation", self.allocation, ("ocba", "equal"))
        if not isinstance(self.model, AggregatedGP | None):
            raise TypeError(f"model must be a jbo.models.AggregatedGP, not {self.model!r}.")
        self._searcher(Domain(1), 1)  # it checks the acquisition
        if self.subspace_dim and not self._can_be_sketched:
            raise ValueError(
                "subspace_dim needs the default model and acquisition, and one plain output. Leave "
                "out either it, or paper, model, acquisition and objective."
            )

    def check(self, domain: Domain, budget: int) -> None:
        if self.subspace_dim:
            require_box(self, domain, "with subspace_dim it searches a linear subspace")

    def init(self, key: Array, domain: Domain, budget: int) -> MamBOState:
        budget = _checks.count("budget", budget)
        # Told that the means are exact, the search takes the lowest for its incumbent.
        seen = dataclasses.replace(domain, noisy=domain.noisy and not self.paper)
        search = self._searcher(domain, budget).init(key, seen, budget)
        unchecked = jnp.full((*search.fit.r_squared.shape, 2), jnp.nan, domain.dtype)
        earned = jnp.zeros((), domain.dtype)
        sketch = Sketch.whole(domain.dim)
        if self._is_sketched(domain):
            sketch = Sketch.draw(jax.random.fold_in(key, 7), domain.dim, self._first_dim(domain))
        search, data = _without_data(search), search.data
        return MamBOState(domain, data, search, earned, unchecked, sketch, jnp.int32(0))

    def ask(self, state: MamBOState, *, pending: Batch | None = None) -> tuple[Batch, MamBOState]:
        summary = summarise(state.data)
        if not state.domain.noisy:
            return self._search(state, summary, pending)
        size = self.batch_size * self.replicates
        is_noisy = _seems_noisy(summary)
        allocated, earned = self._allocate(state, summary, pending, size)

        def search() -> tuple[Batch, MamBOState]:
            new, searched = self._search(state, summary, pending)
            point, copy = jnp.divmod(jnp.arange(size), self.replicates)
            is_probe = summary.means.count % _PROBE_INTERVAL < self.batch_size
            active = new.active[point] & (is_noisy | is_probe | (copy == 0))
            return Batch(new.x[point], active), searched

        return jax.lax.cond(
            is_noisy & allocated.active.any(),
            lambda: (allocated, state._replace(earned=earned)),
            search,
        )

    def recommend(self, state: MamBOState) -> Array:
        """The point that the last fit rates best; without one, the lowest sample mean.

        Under noise, a point whose replicates the budget cut off is passed over.
        """
        summary = summarise(state.data)
        is_repeated = summary.successes > 1
        is_eligible = is_repeated | ~(
            state.domain.noisy & is_repeated.any() & _seems_noisy(summary)
        )
        means = only(summary.means, is_eligible)
        lowest = best_point(means, self.objective)
        if not state.search.domain.noisy:
            return lowest
        search = self._in_sketch(state, means)
        searcher = self._searcher(state.domain, state.data.capacity)
        # A fit on a prefix of a large buffer has fewer subsets than the whole buffer needs.
        is_stale = searcher.model._shape(state.data.capacity)[0] > searcher.model._shape(1)[0]
        best = searcher._best_by_model(search, refit=is_stale)
        best = evaluated_at(best, search.data, means, self.objective)
        is_outside = jnp.any(means.mask & ~state.sketch.holds(means.x))
        return jnp.where(jnp.isnan(search.fit.r_squared).any() | is_outside, lowest, best)

    def diagnostics(self, state: MamBOState) -> dict[str, Array]:
        summary = summarise(state.data)
        return self._searcher(state.domain, state.data.capacity).diagnostics(state.search) | {
            "replicates": summary.calls.at[summary.group].get(mode="fill", fill_value=0),
            "initial_r_squared": state.initial_check[..., 0],
            "initial_coverage": state.initial_check[..., 1],
            "r_squared": state.search.fit.r_squared,
            "subspace_dim": state.sketch.size,
        }

    @property
    def _can_be_sketched(self) -> bool:
        is_usual = not self.paper and self.model is None and self.acquisition is None
        return is_usual and self.objective.is_scalar

    def _first_dim(self, domain: Domain) -> int:
        is_wide_box = domain.restrictions is None and domain.dim >= _WIDE
        usual = _SUBSPACE_DIM if is_wide_box and self._can_be_sketched else domain.dim
        return self.subspace_dim or usual

    def _is_sketched(self, domain: Domain) -> bool:
        return self._first_dim(domain) < domain.dim

    def _in_sketch(self, state: MamBOState, means: Dataset) -> BOState:
        if not self._is_sketched(state.domain):
            return state.search._replace(data=means)
        folded = means._replace(x=state.sketch.fold(means.x))
        return state.search._replace(data=folded, domain=state.sketch.domain(state.search.domain))

    def _grown(self, state: MamBOState, means: Dataset) -> MamBOState:
        sketch, fit = state.sketch, state.search.fit
        relevance = pilots.relevance(fit.pilot, means.dim)
        grown = sketch.grown(growth_factor(sketch, means, relevance, state.grown_at))
        grows = grown.size > sketch.size
        pilot = fit.pilot._replace(restarted_at=jnp.where(grows, 0, fit.pilot.restarted_at))
        return state._replace(
            sketch=grown,
            grown_at=jnp.where(grows, means.count, state.grown_at),
            search=state.search._replace(fit=fit._replace(pilot=pilot)),
        )

    def _searcher(self, domain: Domain, budget: int) -> BO:
        points = max(1, budget // self.replicates) if domain.noisy else budget
        kind = _InSubspace if self._is_sketched(domain) else _OfMeans
        usual = kind(subset_size=min(256, max(points, 96)))
        return BO(
            model=self.model or (_PAPERS_MODEL if self.paper else usual),
            acquisition=self.acquisition or (LogEI() if self.objective.is_scalar else qLogEI()),
            objective=self.objective,
            batch_size=self.batch_size,
            n_init=design_size(self.n_init, points, domain),
            design="latin_hypercube" if self.paper else "sobol",
            search=Search(nearby=False) if self.paper else None,
        )

    def _search(
        self, state: MamBOState, summary: Replicates, pending: Batch | None
    ) -> tuple[Batch, MamBOState]:
        searcher = self._searcher(state.domain, state.data.capacity)
        if is_sketched := self._is_sketched(state.domain):
            state = self._grown(state, summary.means)
            pending = pending and pending._replace(x=state.sketch.fold(pending.x))
        batch, search = searcher.ask(self._in_sketch(state, summary.means), pending=pending)
        if is_sketched:
            batch = batch._replace(x=state.sketch.lift(batch.x))
            search = search._replace(domain=state.search.domain)
        check = jnp.stack([search.fit.r_squared, search.fit.coverage], axis=-1)
        earned = (
            jnp.where(search.asked > (searcher.n_init or 0), self.batch_size, 0)
            * self.extra_replicates
        )
        return batch, state._replace(
            search=_without_data(search),
            earned=state.earned + earned.astype(state.earned.dtype),
            initial_check=jnp.where(jnp.isnan(state.initial_check), check, state.initial_check),
        )

    def _allocate(
        self, state: MamBOState, summary: Replicates, pending: Batch | None, size: int
    ) -> tuple[Batch, Array]:
        """First what Assumption 1 requires, and then the extra ones; and how many of those wait."""
        # A result from elsewhere may lie where nothing more can be evaluated.
        means, calls = only(summary.means, state.domain.contains(summary.means.x)), summary.calls
        if pending is not None:
            is_at = jnp.all(pending.x[:, None] == means.x[None], axis=2) & pending.active[:, None]
            calls += is_at.sum(axis=0, dtype=calls.dtype)
        required = required_replicates(means.mask.sum(), self.replicates, self.growth, len(calls))
        shares = means.mask / jnp.maximum(means.mask.sum(), 1)
        if self.allocation == "ocba" and self.objective.is_scalar:
            shares = ocba_shares(means.y, summary.std, summary.successes, means.mask)
        is_short = jnp.any(means.mask & (calls < required))
        total = jnp.sum(calls, where=means.mask) + jnp.floor(state.earned)
        targets = jnp.where(is_short, required, shares * total)
        rows, lacks = most_starved(targets, calls, means.mask, size)
        is_extra = ~is_short & means.mask[rows] & (jnp.arange(size) + 1 <= state.earned)
        left = state.earned - is_extra.sum(dtype=state.earned.dtype)
        return Batch(means.x[rows], is_extra | (is_short & (lacks > 0))), left


def _seems_noisy(summary: Replicates) -> Array:
    is_repeated = summary.successes > 1
    is_exact = jnp.all(summary.std.reshape(len(is_repeated), -1) == 0, axis=1)
    return (is_repeated.sum() < _TIES_TO_STOP) | jnp.any(is_repeated & ~is_exact)


def _without_data(search: BOState) -> Any:
    return search._replace(data=None)  # type: ignore[arg-type]
