"""Bayesian optimisation, composed of a model, an acquisition and a search.

`BO._propose` is one round of the textbook's loop. With a Monte Carlo acquisition, it is the sample
average approximation of Balandat et al. (2020).

| Step | Where |
|---|---|
| Select the data, and impute failures | `_training_data`, with parts/subset.py and cleaning.py |
| Fit the model | `_model`, with parts/specialising.py, and `model.fit` |
| Draw fixed base samples, and average a utility | acquisition/sampling.py and monte_carlo.py |
| Maximise that average from many starts | acquisition/batches.py and search.py |
| Or the one-shot knowledge gradient, eq. 6 | `qKG` in acquisition/lookahead.py |

The searches for undeclared noise and for wrong readings, in parts/noise.py and
parts/wrong_readings.py, are jbo's additions. parts/rating.py chooses the result under noise.
"""

import functools
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo import _checks
from jbo._compat import enable_x64
from jbo._domain import Batch, Domain, buffers_track_data, existing_dims, true_budget
from jbo.acquisition.batches import search_batch
from jbo.acquisition.context import Acquisition, Context
from jbo.acquisition.cost import cost_obstacle
from jbo.acquisition.prior import FollowPrior
from jbo.acquisition.protocol import initial_state, traits, updated_state
from jbo.acquisition.search import Search
from jbo.acquisition.search_steps import repeated
from jbo.algorithms.parts import design as designs
from jbo.algorithms.parts import noise, rating
from jbo.algorithms.parts.blindness import BLIND_SEARCHES
from jbo.algorithms.parts.cleaning import cleaned, is_flat
from jbo.algorithms.parts.protocol import Algorithm, best_point
from jbo.algorithms.parts.specialising import (
    modelled_objective,
    related_tasks,
    specialise_model,
    takes_descriptors,
    takes_further_parts,
    with_costs_spent,
)
from jbo.algorithms.parts.subset import eligible_rows, thinned_away, training_subset
from jbo.algorithms.parts.supports import Supports
from jbo.algorithms.parts.targets import with_signs, with_signs_of, without_signs
from jbo.algorithms.parts.wrong_readings import DISCOUNTED, among_measurements, in_history
from jbo.models.base import working_sizes
from jbo.models.data import Dataset, head, history_index, only, with_side_information
from jbo.models.folded import FoldedPosterior, Targets
from jbo.models.gp import GP
from jbo.models.protocols import (
    CountsDivergences,
    CountsFallbacks,
    Surrogate,
    members,
    provides,
    retries_of,
)
from jbo.models.warping import WarpedGP, has_log_warp, modelled_data
from jbo.numerics import lanes
from jbo.numerics.pareto import non_dominated

# A very good reading may be a discovery. So many evaluations get to test it before it is doubted.
_GRACE = 2
_TRACED_ROWS = 128  # of the data with which a model is traced, to learn what it offers
QUICK_SEARCH = Search(candidates=128, starts=4, max_evaluations=16)  # enough for `LogEI`


class BOState(NamedTuple):
    key: Array
    domain: Domain
    data: Dataset
    design: Array
    asked: Array  # how many points were handed out
    fit: Any
    cholesky_retries: Array
    probed_at: Any = 0  # how many points were handed out before the last probe for noise
    acquisition_state: Any = None
    blind_searches: Any = 0  # rounds in which the acquisition had no finite score
    discounted: Any = None  # the rows that the last round took for wrong readings

    @property
    def noise_found(self) -> Array:
        """Whether replicates have differed, or a value has come with a standard error."""
        return noise.shows_noise(with_signs(self.data))

    @property
    def gradients(self) -> Array | None:
        """Those of the data's rows, if the domain has gradients."""
        return self.data.gradient


class _Proposal(NamedTuple):
    x: Array
    fit: Any
    acquisition_state: Any
    cholesky_retries: Array
    is_probe: Array  # whether it replicates the best point, to look for noise
    is_blind: Array
    discounted: Array | None


class BO(Algorithm):
    """Standard Bayesian optimisation, with a model and an acquisition function of your choice.

    It first evaluates an initial design. In every later round, it fits the model and proposes the
    points that maximise the acquisition function.

    Its state holds the observations as `data`, the model's last `fit`, and the `acquisition_state`.
    You can read them in a loop of your own, or return them from `diagnostics` in a subclass.

    Attributes:
        objective: says which of an evaluation's numbers are minimised and which are constraints.
            See `jbo.acquisition.Objective`.
        model: the surrogate model. Pass a `jbo.models.Model`, or any object with the methods
            `init(data)`, `fit(key, data, previous)` and `posterior(data, fit)`. A model that
            transforms the values must also have `warped(data, fit)`, which returns the data on the
            scale of its posterior.
        acquisition: a function that takes a `Context` and returns the score function to maximise.
            The default is `LogEI`. It is `qLogNEI` for batches, pending points, noise, constraints
            or combined outputs, and `CostAware` with a `Fidelity`. Your own acquisition is compiled
            once and must not change afterwards, so make its settings the fields of a `jbo.Config`.
            To keep a state between rounds, give it the methods `init_state(domain)` and
            `update_state(context)`. Each returns a pytree of arrays, which the acquisition then
            reads as `context.state`.
        batch_size: the number of points that are proposed in each round.
        n_init: the number of points in the initial design. The default is 2d + 2 in d dimensions,
            but at most 20 and at most a third of the budget. If no budget is known, it is at most
            10.
        design: the kind of initial design. "sobol" is a scrambled Sobol sequence. "latin_hypercube"
            is a maximin Latin hypercube, but falls back on "sobol" unless the space is a continuous
            box. "centred" starts at the centre and covers the choices of each categorical parameter
            evenly. By default it has only d + 2 points, rounded up to whole batches. You may also
            pass your own points, as an array [n, d] in the unit cube.
        max_points: the largest number of observations to which the model is fitted, at least 32.
            With more, the model gets those near the best point and a thinned sample of the rest, so
            the cost of a round stops growing. By default it gets them all.
        find_noise: whether to check for noise that was not declared. If the model fits some noise,
            one evaluation is spent on a replicate of the best point. If the two values differ, the
            objective is treated as noisy from then on. With this option, noise that is found or
            declared also sets the model's `noisy`. The model must be a `GP`.
        outlier_threshold: under noise, a reading is hidden from the model if it differs by this
            many robust standard deviations from what the other readings predict. A usual value is
            4, and None turns the check off. `diagnostics["discounted"]` marks the hidden readings.
            It needs a `GP` or a `WarpedGP`, and one objective.
        joint: whether the points of a batch are optimised together or one after another. See
            `jbo.acquisition.propose`.
        search: the `jbo.acquisition.Search` that maximises the acquisition. By default, one is
            chosen to suit the problem.

    Examples:
        >>> import jbo
        >>> algorithm = jbo.BO(acquisition=jbo.acquisition.UCB(beta=2.0), batch_size=4)
        >>> len(jbo.Study([(0, 1)] * 2, algorithm=algorithm).ask(4))
        4
    """

    model: Any = GP()
    acquisition: Acquisition | None = None
    batch_size: int = 1
    n_init: int | None = None
    design: str | ArrayLike = "sobol"
    max_points: int | None = None
    joint: bool | None = None
    search: Search | None = None
    find_noise: bool = False
    outlier_threshold: float | Array | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "batch_size")
        _checks.counts(self, "n_init", optional=True)
        _checks.counts(self, "max_points", minimum=32, optional=True)
        object.__setattr__(self, "design", designs.checked_design(self.design))
        _checks.has_methods("model", self.model, members(Surrogate), "jbo.models.GP()")
        if self.acquisition is not None:
            _checks.has_methods("acquisition", self.acquisition, ("__call__",), "LogEI()")
        if self.search is not None:
            _checks.has_methods("search", self.search, ("maximize",), "Search()")
        if self.find_noise and not isinstance(self.model, GP):
            raise TypeError("find_noise needs a GP or a WarpedGP as the model. Pass noisy=True.")
        if self.outlier_threshold is not None:
            _checks.real("outlier_threshold", self.outlier_threshold, low=1)
            if type(self.model) not in (GP, WarpedGP) or not self.objective._is_plain:
                raise ValueError(
                    "outlier_threshold needs a GP or a WarpedGP, and one objective. Leave it out."
                )
        is_combined = self.objective.size > 1 and not self.objective._is_plain
        if is_combined and self.objective._pareto is None and has_log_warp(self.model):
            raise ValueError("WarpedGP takes one output or Pareto, and any constraints. Use GP.")

    @property
    def supports(self) -> Supports:
        return Supports(
            gradients=True,
            fidelity=True,
            related=True,
            steering=True,
            noise_detection=self.find_noise,
            _quick_design=True,
            _descriptors=takes_descriptors(self.model),
            _prior=isinstance(self.design, str) or self.acquisition is None,
        )

    def check(self, domain: Domain, budget: int) -> None:
        designs.check_design_fits(self.design, domain, budget)
        if domain.fidelities is not None and (obstacle := self._cost_obstacle(domain)):
            warnings.warn(
                f"This acquisition cannot weigh the cost of a Fidelity, because {obstacle}. After "
                "the initial design, every evaluation is at the top. For cheap ones too, use Auto.",
                RuntimeWarning,
                stacklevel=2,
            )

    def init(self, key: Array, domain: Domain, budget: int) -> BOState:
        budget = _checks.count("budget", budget)
        key, design_key = jax.random.split(key)
        data = self._empty_data(domain, budget)
        model = self._model(domain, data, domain.noisy)
        zero = jnp.int32(0)
        return BOState(
            key=key,
            domain=domain,
            data=data,
            design=self._initial_design(design_key, domain, budget, model),
            asked=zero,
            fit=model.init(head(_for_model(data, domain), self._most_rows(data))),
            cholesky_retries=zero,
            probed_at=zero,
            acquisition_state=initial_state(self.acquisition, domain),
            blind_searches=zero,
            discounted=None if self.outlier_threshold is None else jnp.zeros(budget, bool),
        )

    def ask(self, state: BOState, *, pending: Batch | None = None) -> tuple[Batch, BOState]:
        n_init = self._design_size(len(state.design), state.domain)
        batch_size = self._batch_size(state.domain)
        planned = designs.design_turn(state, batch_size, n_init)
        next_key, fit_key, key = jax.random.split(state.key, 3)
        after = state._replace(key=next_key, asked=planned.asked)
        if (reserve := state.domain._hints.design_reserve) is not None:
            left = n_init - planned.asked + planned.active.sum()
            return Batch(planned.x, planned.active & (left > reserve)), after
        if isinstance(n_init, int) and n_init == state.data.capacity:  # no model is ever needed
            return Batch(planned.x, planned.active), after

        def from_design() -> _Proposal:
            no = jnp.array(False)
            kept = state.fit, state.acquisition_state
            return _Proposal(planned.x, *kept, jnp.int32(0), no, no, state.discounted)

        sizes = working_sizes(self.model, self._most_rows(state.data))
        if buffers_track_data(state.domain):
            sizes = sizes[-1:]
        propose = functools.partial(self._propose, fit_key, key, state, pending)
        from_model = functools.partial(lanes.on_prefix, state.data.count, sizes, propose)
        proposal = lanes.cond(~planned.is_due, from_model, from_design)

        is_informed = ~is_flat(state.data)
        x = jnp.where(is_informed, proposal.x, planned.x)
        if sizes[-1] < state.data.capacity and not state.domain.noisy:
            # The search saw only some of the old points, and so may have repeated another.
            is_old = repeated(x[:, None], Batch(state.data.x, state.data.filled), 0.0)
            x = jnp.where(is_old, planned.x, x)
        return Batch(x, planned.active), after._replace(
            fit=proposal.fit,
            acquisition_state=proposal.acquisition_state,
            cholesky_retries=state.cholesky_retries + proposal.cholesky_retries,
            probed_at=jnp.where(proposal.is_probe, state.asked, state.probed_at),
            blind_searches=state.blind_searches + (is_informed & proposal.is_blind),
            discounted=proposal.discounted,
        )

    def tell(
        self,
        state: BOState,
        batch: Batch,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
        gradient: ArrayLike | None = None,
        cost: Array | None = None,
        imputed: ArrayLike | None = None,
    ) -> BOState:
        """Record the results of a batch, together with any gradients and costs.

        Args:
            state, batch, y, standard_error: as in `Algorithm.tell`.
            gradient: the objective's gradients [q, d], with respect to the coordinates of the unit
                cube. The domain must have `gradients=True`.
            cost: the cost of each evaluation [q], if the domain has a fidelity. Where it is NaN,
                the cost that the fidelity declares is used.
            imputed: a boolean mask [q] of the rows whose values are guesses and not measurements.
                Such a row is not taken as evidence of noise, and is never recommended.

        Returns:
            The next state.

        Raises:
            ValueError: if you pass a gradient, but the domain has no gradients.
        """
        if gradient is not None and not state.domain.gradients:
            raise ValueError("To tell a gradient, start with Domain(dim, gradients=True).")
        columns = {"gradient": gradient, "cost": cost, "imputed": imputed}
        state = state._replace(data=with_side_information(state.data, batch.active, **columns))
        return super().tell(state, batch, y, standard_error=standard_error)

    def recommend(self, state: BOState) -> Array:
        """Return the best observed point or, under noise, the one with the best posterior mean."""
        measured = state._replace(data=rating.contenders(state))
        by_values = functools.partial(super().recommend, measured)
        if not self._may_be_noisy(state.domain):
            return by_values()

        def by_model() -> Array:
            return best_point(*rating.rated_by_model(self, state, self._needs_refit(state)))

        is_noisy = state.domain.noisy or state.noise_found
        if _checks.is_traced(is_noisy):
            return lanes.cond(is_noisy, by_model, by_values)
        return by_model() if is_noisy else by_values()  # which spares compiling a fit

    def recommend_front(self, state: BOState) -> Batch | None:
        """Return the evaluated points whose posterior means are feasible and non-dominated.

        They are the active rows of the batch. If noise is neither declared nor looked for, the
        result is None, as in `Algorithm.recommend_front`.
        """
        if not self._may_be_noisy(state.domain):
            return None
        rated, objective = rating.rated_by_model(self, state, self._needs_refit(state))
        is_feasible = rated.mask & (objective.violation(rated.y) == 0)
        return Batch(rated.x, non_dominated(rated.y[:, : objective.outputs], is_feasible))

    def diagnostics(self, state: BOState) -> dict[str, Array]:
        counts = {"cholesky_retries": state.cholesky_retries, BLIND_SEARCHES: state.blind_searches}
        if provides(state.fit, CountsFallbacks):
            counts["fit_fallbacks"] = jnp.sum(state.fit.fallbacks)
        if provides(state.fit, CountsDivergences):
            counts["fit_divergences"] = jnp.sum(state.fit.divergences)
        if self.find_noise:
            counts[noise.NOISE_FOUND] = state.noise_found
        if state.discounted is not None:
            counts[DISCOUNTED] = state.discounted
        if (pareto := self.objective._pareto) is not None and state.data is not None:
            eligible = state.data.mask & eligible_rows(state.domain, state.data.x)
            most_rows = self._most_rows(state.data)
            counts["front_thinned"] = thinned_away(pareto, state.data, eligible, most_rows)
        return counts

    def _propose(
        self, fit_key: Array, key: Array, state: BOState, pending: Batch | None, size: int
    ) -> _Proposal:
        """One round, on a buffer of `size` rows."""
        looks_for_noise = self.find_noise and not state.domain.noisy
        is_noisy = state.noise_found if looks_for_noise else state.domain.noisy

        rows = self._training_data(key, state, size)
        data = self._with_failures_imputed(state, rows)
        model = self._model(state.domain, data, is_noisy)
        discounted = state.discounted
        if self.outlier_threshold is not None and is_noisy is not False:
            is_wrong = among_measurements(
                model,
                data,
                state.fit,
                self.outlier_threshold,
                rows=rows,
                grace=max(_GRACE, self.batch_size),
                is_noisy=is_noisy,
            )
            data = only(data, ~is_wrong)
            discounted = in_history(is_wrong, data, state.data.capacity)
        fit = model.fit(fit_key, data, state.fit)

        context = self._context(key, state, model, data, fit, pending)
        if looks_for_noise:
            context = noise.denoised(context, is_noisy)
        context = context.replace(_exact=_exact_values(rows, is_noisy))
        if state.acquisition_state is not None:
            own_key = jax.random.fold_in(key, 2**31 - 1)
            objective = context.objective.prepare(jax.random.fold_in(own_key, 1), context.data)
            own_context = context.replace(key=own_key, objective=objective)
            context = context.replace(state=updated_state(self.acquisition, own_context))

        assert context.domain is not None
        x, is_blind = search_batch(
            self.acquisition or FollowPrior(),
            context,
            context.domain,
            batch_size=self._batch_size(state.domain),
            joint=self.joint,
            search=self._search(state.domain, pending),
        )

        is_probe = jnp.array(False)
        if looks_for_noise:
            n_init = self._design_size(len(state.design), state.domain)
            fitted_noise = model._relative_noise(data, fit)
            is_probe = ~is_noisy & noise.is_probe_due(state, fitted_noise, n_init)
            x = noise.with_probe(x, is_probe, context, state.domain)
        retries = jnp.int32(retries_of(context.posterior))
        return _Proposal(x, fit, context.state, retries, is_probe, is_blind, discounted)

    def _may_be_noisy(self, domain: Domain) -> bool:
        return domain.noisy or (self.find_noise and not domain._hints.assumes_no_noise)

    def _needs_refit(self, state: BOState) -> bool:
        """For noise that was only found, the last round's fit will do, and spares compiling one."""
        if state.domain.noisy or not state.domain._hints.is_fit_current:
            return True
        return self._design_size(len(state.design), state.domain) >= state.data.capacity

    def _screened(self, state: BOState) -> BOState:
        if not isinstance(state, BOState):  # a subclass may have a state of its own
            return state
        if self.outlier_threshold is None or not self._may_be_noisy(state.domain):
            return state
        return rating.screened(self, state, self._needs_refit(state))

    def _empty_data(self, domain: Domain, budget: int) -> Dataset:
        data = Dataset.empty(budget, domain.dim, outputs=self.objective.size, dtype=domain.dtype)
        return data._replace(
            gradient=jnp.full_like(data.x, jnp.nan) if domain.gradients else None,
            cost=None if domain.fidelities is None else jnp.full(budget, jnp.nan, domain.dtype),
            imputed=jnp.zeros(budget, bool),
            side=jnp.ones_like(data.y) if self._targets(domain) else None,
        )

    def _initial_design(self, key: Array, domain: Domain, budget: int, model: Any) -> Array:
        size = self._design_size(budget, domain)
        points = designs.design_points(key, domain, budget, self.design, size)
        if not isinstance(self.design, str):
            return points
        points = designs.following_prior(key, points, domain)
        if (tasks := related_tasks(model)) is not None:
            points = designs.starting_with(tasks.optima, points, domain)
        return designs.at_design_fidelities(points, size, domain)

    def _design_size(self, budget: int, domain: Domain) -> Any:
        budget = true_budget(domain, budget)
        return designs.design_size(self.n_init, budget, domain, self.design, self.batch_size)

    def _batch_size(self, domain: Domain) -> int:
        return self.batch_size if domain._hints.steering is None else 1

    def _most_rows(self, data: Dataset) -> int:
        return min(data.capacity, self.max_points or data.capacity)

    def _training_data(self, key: Array, state: BOState, size: int) -> Dataset:
        data = _for_model(state.data, state.domain)
        if size < self._most_rows(data) or size == data.capacity:  # all the rows fit
            return with_signs(head(data, size))
        return with_signs(training_subset(key, data, state.domain, self.objective, size))

    def _targets(self, domain: Domain) -> Targets:
        """The outputs that the model sees as deviations. Any other kind of model sees distances."""
        return domain._targets if takes_further_parts(self.model) else ()

    def _with_failures_imputed(self, state: BOState, data: Dataset) -> Dataset:
        targets = self._targets(state.domain)
        n_init = self._design_size(len(state.design), state.domain)
        losses = cleaned(without_signs(data, targets), self.objective, n_init)
        return with_signs_of(data, losses, targets)

    def _model(self, domain: Domain, data: Dataset, is_noisy: bool | Array) -> Any:
        expects_noise = self.find_noise and is_noisy
        return specialise_model(self.model, domain, self.objective, data, expects_noise)

    def _context(
        self, key: Array, state: BOState, model: Any, data: Dataset, fit: Any, pending: Batch | None
    ) -> Context:
        domain = with_costs_spent(state.domain, state.data)
        posterior, targets = model.posterior(data, fit), self._targets(domain)
        return Context(
            posterior=FoldedPosterior(base=posterior, targets=targets) if targets else posterior,
            data=without_signs(modelled_data(model, data, fit), targets),
            key=key,
            domain=domain,
            budget=None if domain.open_ended else true_budget(domain, len(state.design)),
            objective=modelled_objective(self.objective, model, data, fit),
            pending=pending,
            noisy=domain.noisy,
            eligible=eligible_rows(domain, data.x),
            state=state.acquisition_state,
        )

    def _search(self, domain: Domain, pending: Batch | None) -> Search | None:
        """A smaller search suffices for the closed form of the default acquisition in a box."""
        is_one_point = pending is None and self.batch_size == 1
        is_closed_form = self.acquisition is None and self.objective.is_scalar and not domain.noisy
        is_box = domain.restrictions is None and domain._hints.steering is None
        return self.search or (QUICK_SEARCH if is_one_point and is_closed_form and is_box else None)

    def _cost_obstacle(self, domain: Domain) -> str | None:
        """It depends on the kind of the model's posterior, which a trace reveals."""
        if self.acquisition is None or traits(self.acquisition).weighs_cost:
            return None
        acquisition = self.acquisition
        is_joint_batch = bool(self.joint) and self.batch_size > 1
        found = []

        def trace() -> None:
            data = self._empty_data(domain, _TRACED_ROWS)
            model = self._model(domain, data, domain.noisy)
            posterior = model.posterior(data, model.init(data))
            found.append(cost_obstacle(acquisition, posterior, is_joint_batch))

        with enable_x64(domain.dtype == jnp.float64):
            jax.eval_shape(trace)
        return found[0]


def _for_model(data: Dataset, domain: Domain) -> Dataset:
    """Whichever rows are taken from it, a model gets the same fields."""
    return data._replace(active_dims=existing_dims(domain), history_index=history_index(data))


def _exact_values(rows: Dataset, is_noisy: bool | Array) -> Dataset:
    """Guesses are not exact, and under noise nothing is."""
    is_measured = rows.mask if rows.imputed is None else ~rows.imputed
    return only(rows, is_measured & jnp.logical_not(is_noisy))
