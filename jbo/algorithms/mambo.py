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
from jbo.algorithms.bo import BO, BOState
from jbo.algorithms.parts.allocation import most_starved, ocba_shares, required_replicates
from jbo.algorithms.parts.design import design_size
from jbo.algorithms.parts.protocol import Algorithm
from jbo.models.aggregated.model import AggregatedGP
from jbo.models.data import Dataset, only
from jbo.models.replicates import Replicates, summarise
from jbo.models.stochastic import StochasticKriging

_PAPERS_MODEL = AggregatedGP(
    submodel=StochasticKriging(kernel="rbf"),
    disjoint=True,
    embedding="gaussian",
    embedding_dims=(2, 10),
    weights="bic",
)
_TIES_TO_STOP = 5  # points whose replicates all agree, before the objective counts as noiseless
_PROBE_INTERVAL = 20  # even then one point in so many is replicated, as noise may be local


class MamBOState(NamedTuple):
    domain: Domain
    data: Dataset
    search: BOState  # without data: it is given the sample means in each round
    earned: Array  # extra replicates that are due
    initial_check: Array  # the first fit's held-out R² and coverage


class MamBO(Algorithm):
    """For noisy problems of many dimensions. Rounds of search alternate with rounds of replicates.

    It replicates only if the objective is declared noisy, and rarely while replicates all agree.

    Attributes:
        paper: the paper's own form: a partition of the data, Gaussian embeddings, BIC weights,
            and the lowest sample mean as both incumbent and result.
        model: an `AggregatedGP`, in place of that form's.
        acquisition: by default log EI.
        replicates: calls at each new point.
        growth: with n points, each is topped up to growth·ln²n replicates.
        extra_replicates: calls for each new point, shared out among all by `allocation`: "ocba"
            or "equal". Anything but one plain output is allocated equally.
        batch_size, n_init: as in `BO`, counting distinct points.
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

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "replicates", minimum=2)
        _checks.real("extra_replicates", self.extra_replicates)
        _checks.counts(self, "batch_size")
        _checks.counts(self, "n_init", optional=True)
        _checks.real("growth", self.growth, low=1e-6)
        _checks.choice("allocation", self.allocation, ("ocba", "equal"))
        if not isinstance(self.model, AggregatedGP | None):
            raise TypeError(f"model must be a jbo.models.AggregatedGP, not {self.model!r}.")
        self._searcher(Domain(1), 1)  # it checks the acquisition

    def init(self, key: Array, domain: Domain, budget: int) -> MamBOState:
        budget = _checks.count("budget", budget)
        # Told that the means are exact, the search takes the lowest for its incumbent.
        seen = dataclasses.replace(domain, noisy=domain.noisy and not self.paper)
        search = self._searcher(domain, budget).init(key, seen, budget)
        unchecked = jnp.full((*search.fit.r_squared.shape, 2), jnp.nan, domain.dtype)
        earned = jnp.zeros((), domain.dtype)
        return MamBOState(domain, search.data, _without_data(search), earned, unchecked)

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
        search = state.search._replace(data=only(summary.means, is_eligible))
        lowest = super().recommend(search)
        if not search.domain.noisy:
            return lowest
        searcher = self._searcher(state.domain, state.data.capacity)
        # A fit on a prefix of a large buffer has fewer subsets than the whole buffer needs.
        is_stale = searcher.model._shape(state.data.capacity)[0] > searcher.model._shape(1)[0]
        is_unfitted = jnp.isnan(search.fit.r_squared).any()
        return jnp.where(is_unfitted, lowest, searcher._best_by_model(search, refit=is_stale))

    def diagnostics(self, state: MamBOState) -> dict[str, Array]:
        summary = summarise(state.data)
        return self._searcher(state.domain, state.data.capacity).diagnostics(state.search) | {
            "replicates": summary.calls.at[summary.group].get(mode="fill", fill_value=0),
            "initial_r_squared": state.initial_check[..., 0],
            "initial_coverage": state.initial_check[..., 1],
            "r_squared": state.search.fit.r_squared,
        }

    def _searcher(self, domain: Domain, budget: int) -> BO:
        points = max(1, budget // self.replicates) if domain.noisy else budget
        return BO(
            model=self.model or (_PAPERS_MODEL if self.paper else AggregatedGP()),
            acquisition=self.acquisition or (LogEI() if self.objective.is_scalar else qLogEI()),
            objective=self.objective,
            batch_size=self.batch_size,
            n_init=design_size(self.n_init, points, domain),
            design="latin_hypercube" if self.paper else "sobol",
        )

    def _search(
        self, state: MamBOState, summary: Replicates, pending: Batch | None
    ) -> tuple[Batch, MamBOState]:
        searcher = self._searcher(state.domain, state.data.capacity)
        batch, search = searcher.ask(state.search._replace(data=summary.means), pending=pending)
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
        required = required_replicates(means.mask.sum(), self.replicates, self.growth)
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
