"""MamBO: Algorithm 4 of Wang, Zhang, Ng and Pedrielli, line by line.

    In Algorithm 4                                          In `MamBO`
    Input. An initial design, with r_min replicates each    `init`, and the first rounds of `ask`
    1.  Fit a first model, and cross-validate it            `_record_initial_check`
    2, 3, 8. Loop until the budget is spent                 the driver, which calls `ask`
    4.  Search stage: maximise the acquisition              `_search_stage`
    5.  Evaluate the new point r_min times                  `_replicate`
    6.  Allocation stage: replicate the sampled points      `_allocation_stage`
    7.  Rebuild the aggregated model                        the next `_search_stage`
    10. Return the lowest sample mean                       `recommend`

One call of `ask` performs either lines 4 and 5 or a part of line 6, since a batch has a fixed size
and the allocation depends on the new point's values.

Algorithm 2 (the aggregated model) and Algorithm 3 (its Bayes weights) are `AggregatedGP`, in
`jbo/models/aggregated/model.py`. jbo's additions are the modules `subspace`, `noise_detection` and
`recommendation`.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.acquisition.context import Acquisition
from jbo.algorithms.bo import BO
from jbo.algorithms.mambo import noise_detection, recommendation, subspace
from jbo.algorithms.mambo.allocation import (
    equal_shares,
    most_starved,
    ocba_shares,
    replicate_counts,
    required_replicates,
)
from jbo.algorithms.mambo.constants import Constants
from jbo.algorithms.mambo.models import default_model
from jbo.algorithms.mambo.settings import resolve
from jbo.algorithms.mambo.state import MamBOState, with_data
from jbo.algorithms.parts.design import design_size
from jbo.algorithms.parts.protocol import Algorithm, best_point, require_box
from jbo.models.aggregated.model import AggregatedGP
from jbo.models.data import Dataset, only
from jbo.models.replicates import Replicates, summarise
from jbo.numerics import lanes

_SPARE_DESIGN_POINTS = 4  # in a subspace, the design has so many more points than dimensions


class MamBO(Algorithm):
    """Model aggregation in Bayesian optimisation, for noisy problems of many dimensions.

    The default is jbo's own variant. Pass `paper=True` for the method of the paper by Wang, Zhang,
    Ng and Pedrielli.

    The model is an `AggregatedGP`, which combines small GPs of subsets of the data in
    low-dimensional embeddings. Rounds that search for new points alternate with rounds that
    replicate earlier points. Points are replicated only if the objective is declared noisy. If the
    replicates keep agreeing exactly, only an occasional point is replicated.

    Attributes:
        objective: as in `BO`.
        paper: whether to use the paper's method. Its model has disjoint subsets, Gaussian
            embeddings and BIC weights, and its search places no extra candidates near the
            incumbent. The point with the lowest sample mean is both the incumbent and the result.
            jbo's variant has overlapping subsets, learned embeddings and weights from held-out
            predictions, and lets the model choose the incumbent and the result.
        model: an `AggregatedGP` to use in place of the one that `paper` selects.
        acquisition: the acquisition function. The default is log expected improvement. For a single
            output without constraints, jbo's variant wraps it in `NearIncumbent`, to prefer points
            near the best one.
        replicates: how many times each new point is evaluated under noise, at least 2.
        growth: sets how the minimum number of replicates grows. Once there are n distinct points,
            each is replicated until it has about growth·ln²n evaluations.
        extra_replicates: how many further evaluations each new point after the initial design adds
            to a pool, which is shared among all points. It may be a fraction.
        allocation: how that pool is shared. "ocba" is the optimal computing budget allocation, and
            "equal" aims at the same number for every point. With several outputs, constraints or a
            transformed output, the allocation is always equal.
        batch_size, n_init: as in `BO`, but they count distinct points and not replicates. In a
            subspace, the default design has at most `subspace_dim` + 4 points.
        subspace_dim: the dimension of a random subspace in which the search starts. Each parameter
            is tied to one of its coordinates. The subspace grows quickly if most of those have no
            effect, and slowly otherwise. The default is 6 for a continuous box of 50 or more
            dimensions, and otherwise no subspace. Pass the problem's own dimension to turn it off.
            A subspace needs the default `paper`, `model`, `acquisition` and `objective`.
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
    _constants: Constants = dataclasses.field(default=Constants(), repr=False)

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
        if self.subspace_dim and not resolve(self).allows_subspace:
            raise ValueError(
                "subspace_dim needs the default model and acquisition, and one plain output. Leave "
                "out either it, or paper, model, acquisition and objective."
            )

    def check(self, domain: Domain, budget: int) -> None:
        if self.subspace_dim:
            require_box(self, domain, "with subspace_dim it searches a linear subspace")

    def init(self, key: Array, domain: Domain, budget: int) -> MamBOState:
        """Draw the initial design, and the subspace if there is one.

        Args:
            key: a random key.
            domain: the space to search, and whether the objective is noisy.
            budget: how many calls the state has room for, replicates included.

        Returns:
            The state before any evaluation.
        """
        budget = _checks.count("budget", budget)
        search_domain = domain
        if resolve(self).trusts_sample_means:
            # A search that believes its values to be exact takes the lowest for its incumbent.
            search_domain = dataclasses.replace(domain, noisy=False)
        search = self._searcher(domain, budget).init(key, search_domain, budget)
        return MamBOState(
            domain=domain,
            data=search.data,
            search=with_data(search, None),
            earned=jnp.zeros((), domain.dtype),
            initial_check=jnp.full((*search.fit.r_squared.shape, 2), jnp.nan, domain.dtype),
            sketch=subspace.first_sketch(key, domain, self._first_dim(domain)),
            grown_at=jnp.int32(0),
        )

    def ask(self, state: MamBOState, *, pending: Batch | None = None) -> tuple[Batch, MamBOState]:
        """Return the replicates that are due or, if there are none, search for new points.

        Args:
            state: the state from `init` or `tell`.
            pending: points that are still being evaluated.

        Returns:
            A batch, and the new state. Under noise the batch has `batch_size * replicates` rows, of
            which some may be inactive.
        """
        summary = summarise(state.data)
        if not state.domain.noisy:
            return self._search_stage(state, summary.means, pending)

        def search_and_replicate() -> tuple[Batch, MamBOState]:
            new_points, searched = self._search_stage(state, summary.means, pending)
            return self._replicate(new_points, summary), searched

        replicates, allocated = self._allocation_stage(state, summary, pending)
        is_allocating = noise_detection.seems_noisy(summary) & replicates.active.any()
        return lanes.cond(~is_allocating, search_and_replicate, lambda: (replicates, allocated))

    def recommend(self, state: MamBOState) -> Array:
        """Return the evaluated point that is believed to be best.

        Under noise, a point is skipped if the budget ran out before it could be replicated.

        Args:
            state: the state from `tell`.

        Returns:
            The point with the best posterior mean under the last fit. With `paper=True`, without
            noise, or before the first fit, it is the point with the lowest sample mean.
        """
        summary = summarise(state.data)
        means = recommendation.eligible_means(summary, state.domain.noisy)
        lowest_mean = best_point(means, self.objective)
        if resolve(self).trusts_sample_means or not state.domain.noisy:
            return lowest_mean
        by_model = recommendation.best_by_model(
            self._searcher(state.domain, state.data.capacity),
            state,
            means,
            in_subspace=self._uses_subspace(state.domain),
            fallback=lowest_mean,
        )
        # Exact values need no model, and one that smooths a rugged function would pass over them.
        return jnp.where(noise_detection.seems_noisy(summary), by_model, lowest_mean)

    def diagnostics(self, state: MamBOState) -> dict[str, Array]:
        """Report the numbers of replicates, and how well the model predicts.

        Args:
            state: the state from `tell`.

        Returns:
            `BO`'s diagnostics, and these further entries. `replicates` gives, for each evaluation,
            how often its point was evaluated. `r_squared` is the last fit's R² on held-out points.
            `initial_r_squared` and `initial_coverage` are the cross-validation results of the first
            fit. `subspace_dim` is the current dimension of the subspace.
        """
        summary = summarise(state.data)
        return self._searcher(state.domain, state.data.capacity).diagnostics(state.search) | {
            "replicates": summary.calls.at[summary.group].get(mode="fill", fill_value=0),
            "initial_r_squared": state.initial_check[..., 0],
            "initial_coverage": state.initial_check[..., 1],
            "r_squared": state.search.fit.r_squared,
            "subspace_dim": state.sketch.size,
        }

    def _search_stage(
        self, state: MamBOState, means: Dataset, pending: Batch | None
    ) -> tuple[Batch, MamBOState]:
        """Lines 7 and 4: fit the model to the sample means, and maximise the acquisition.

        Until the initial design is complete, the new points are the design's.
        """
        searcher = self._searcher(state.domain, state.data.capacity)
        if self._uses_subspace(state.domain):
            new_points, state = subspace.ask(searcher, state, means, pending, self._constants)
        else:
            new_points, search = searcher.ask(with_data(state.search, means), pending=pending)
            state = state._replace(search=search)
        state = self._record_initial_check(state)

        # Every point after the design earns extra replicates for the allocation stage.
        is_past_design = state.search.asked > (searcher.n_init or 0)
        earned = jnp.where(is_past_design, self.batch_size, 0) * self.extra_replicates
        return new_points, state._replace(
            search=with_data(state.search, None),
            earned=state.earned + earned.astype(state.earned.dtype),
        )

    def _record_initial_check(self, state: MamBOState) -> MamBOState:
        """Line 1: keep the cross-validation of the first fit. It is reported, and not acted on."""
        fit = state.search.fit
        latest = jnp.stack([fit.r_squared, fit.coverage], axis=-1)
        is_first = jnp.isnan(state.initial_check)
        return state._replace(initial_check=jnp.where(is_first, latest, state.initial_check))

    def _replicate(self, new_points: Batch, summary: Replicates) -> Batch:
        """Line 5: repeat each new point r_min times, unless the objective seems noiseless."""
        point, copy = jnp.divmod(jnp.arange(self._calls_per_round), self.replicates)
        is_wanted = (copy == 0) | noise_detection.should_replicate(summary, self.batch_size)
        return Batch(new_points.x[point], new_points.active[point] & is_wanted)

    def _allocation_stage(
        self, state: MamBOState, summary: Replicates, pending: Batch | None
    ) -> tuple[Batch, MamBOState]:
        """Line 6: choose the next replicates of the sampled points. There may be none.

        First, every point is topped up to the number that Assumption 1 requires. Only then are the
        extra replicates shared out.
        """
        # A result from elsewhere may lie where nothing more can be evaluated.
        means = only(summary.means, state.domain.contains(summary.means.x))
        calls = replicate_counts(summary, pending)
        required = required_replicates(means.mask.sum(), self.replicates, self.growth, len(calls))
        is_topping_up = jnp.any(means.mask & (calls < required))

        if self.allocation == "ocba" and self.objective.is_scalar:
            shares = ocba_shares(means.y, summary.std, summary.successes, means.mask)
        else:
            shares = equal_shares(means.mask)
        total = jnp.sum(calls, where=means.mask) + jnp.floor(state.earned)

        targets = jnp.where(is_topping_up, required, shares * total)
        rows, deficits = most_starved(targets, calls, means.mask, self._calls_per_round)
        is_required = is_topping_up & (deficits > 0)
        is_earned = jnp.arange(self._calls_per_round) + 1 <= state.earned
        is_extra = ~is_topping_up & means.mask[rows] & is_earned
        still_due = state.earned - is_extra.sum(dtype=state.earned.dtype)
        return Batch(means.x[rows], is_required | is_extra), state._replace(earned=still_due)

    def _searcher(self, domain: Domain, budget: int) -> BO:
        """The search stage is one round of `BO`, on the sample means and the aggregated model."""
        settings = resolve(self)
        points = max(1, budget // self.replicates) if domain.noisy else budget
        model = settings.model or default_model(
            points, self._uses_subspace(domain), self._constants
        )
        return BO(
            model=model,
            acquisition=settings.acquisition,
            objective=self.objective,
            batch_size=self.batch_size,
            n_init=self._design_size(points, domain),
            design=settings.design,
            search=settings.search,
        )

    def _design_size(self, points: int, domain: Domain) -> int:
        usual = design_size(self.n_init, points, domain)
        if self.n_init or not self._uses_subspace(domain):
            return usual
        return min(usual, self._first_dim(domain) + _SPARE_DESIGN_POINTS)

    @property
    def _calls_per_round(self) -> int:
        return self.batch_size * self.replicates

    def _first_dim(self, domain: Domain) -> int:
        return subspace.first_dim(domain, self.subspace_dim, resolve(self).allows_subspace)

    def _uses_subspace(self, domain: Domain) -> bool:
        return self._first_dim(domain) < domain.dim
