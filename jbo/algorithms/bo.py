"""Bayesian optimisation, composed of a model, an acquisition and a search."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo import _checks
from jbo._domain import Batch, Domain, PaddedDomain, is_snug, true_budget
from jbo.acquisition.batches import log_improvement, search_batch
from jbo.acquisition.context import Acquisition, Context
from jbo.acquisition.objectives import Objective, WarpedPareto
from jbo.acquisition.search import Search
from jbo.acquisition.search_steps import repeated
from jbo.acquisition.steering import SteeredSearch, Steering, WithinReach
from jbo.algorithms.parts.blindness import BLIND_SEARCHES
from jbo.algorithms.parts.cleaning import cleaned, is_flat
from jbo.algorithms.parts.design import DESIGNS, design_points, design_size, design_turn
from jbo.algorithms.parts.noise import denoised, is_twin_due, shows_noise, with_twin
from jbo.algorithms.parts.offers import adapted_design, eligible_rows, informed
from jbo.algorithms.parts.protocol import Algorithm, best_point
from jbo.algorithms.parts.subset import around, shown_front, thinned_away
from jbo.algorithms.parts.supports import Supports
from jbo.models.base import working_sizes
from jbo.models.data import Dataset, head, only
from jbo.models.gp import GP, suited
from jbo.models.warping import WarpedGP

_CONFIDENT = 1.645  # standard deviations: 95 %, on one side
QUICK_SEARCH = Search(candidates=128, starts=4, max_evaluations=16)  # enough for `LogEI`


class BOState(NamedTuple):
    key: Array
    domain: Domain
    data: Dataset
    design: Array
    asked: Array  # how many points were handed out
    fit: Any
    cholesky_retries: Array
    probed_at: Any = 0  # how many points were handed out before the last twin
    gradients: Any = None  # of the data's rows, if the domain has them
    blind_searches: Any = 0  # rounds in which the acquisition had no finite score


class _Proposal(NamedTuple):
    x: Array
    fit: Any
    cholesky_retries: Array
    is_probe: Array  # whether it repeats the best point, to look for noise
    is_blind: Array


def _at_top(state: BOState) -> Dataset:
    data, fidelities = state.data, state.domain.fidelities
    return data if fidelities is None else only(data, fidelities.is_top(data.x))


class BO(Algorithm):
    """An initial design, and then in every round the points that maximise an acquisition.

    Attributes:
        objective: what an evaluation's numbers mean; see `jbo.acquisition.Objective`.
        model: has `init(data)`, `fit(key, data, previous)` and `posterior(data, fit)`. If the
            posterior is over other values than those told, `warped(data, fit)` gives them.
        acquisition: a function from a `Context` to a score. By default `LogEI`, or `qLogNEI`
            for batches, pending points, noise, constraints or several outputs, or `CostAware`
            with a `Fidelity`.
        batch_size: points in a round.
        n_init: points in the initial design; by default 2d + 2, at most 20 or a third of the
            budget, and at most 10 where no budget is known.
        design: "sobol"; "latin_hypercube" for a maximin one in a continuous box; or "centred",
            which starts at the centre, and by default has only d + 2 points, in whole batches.
        max_points: the most observations that the model is shown. Past that it gets those
            near the best point and a thinned remainder, so a step's cost levels off.
        find_noise: look for noise that was not declared. If a `GP` fits some, one evaluation
            goes to a twin of the best point. If the two differ, the values count as noisy.
            Noise that is found or declared then also sets the GP's `noisy`.
        joint, search: how a batch is optimised; see `jbo.acquisition.propose`.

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
    design: str = "sobol"
    max_points: int | None = None
    joint: bool | None = None
    search: Search | None = None
    find_noise: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "batch_size")
        _checks.counts(self, "n_init", optional=True)
        if self.max_points is not None:
            _checks.counts(self, "max_points", minimum=32)
        if not isinstance(self.design, str):
            raise TypeError(
                f"design must be one of {', '.join(map(repr, DESIGNS))}. To start from your own "
                "points, pass them to minimize as x0=, or to a study's enqueue."
            )
        _checks.choice("design", self.design, DESIGNS)
        _checks.has_methods("model", self.model, ("init", "fit", "posterior"), "jbo.models.GP()")
        if self.acquisition is not None:
            _checks.has_methods("acquisition", self.acquisition, ("__call__",), "LogEI()")
        if self.search is not None:
            _checks.has_methods("search", self.search, ("maximize",), "Search()")
        if self.find_noise and not isinstance(self.model, GP):
            raise TypeError("find_noise needs a GP or a WarpedGP as the model. Pass noisy=True.")
        is_composed = self.objective.size > 1 and not self.objective._is_plain
        if is_composed and isinstance(self.model, WarpedGP) and self.objective._pareto is None:
            raise ValueError("WarpedGP takes one output or Pareto, and any constraints. Use GP.")

    def init(self, key: Array, domain: Domain, budget: int) -> BOState:
        budget = _checks.count("budget", budget)
        key, design_key = jax.random.split(key)
        data = Dataset.empty(budget, domain.dim, outputs=self.objective.size, dtype=domain.dtype)
        gradients = jnp.full_like(data.x, jnp.nan) if domain.gradients else None
        zero, size = jnp.int32(0), self._design_size(budget, domain)
        design = design_points(design_key, domain, budget, self.design, size)
        state = BOState(key, domain, data, design, zero, None, zero, zero, gradients, zero)
        model = self._model(state, domain.noisy)
        fit = model.init(head(data, self._room(data)))
        return state._replace(fit=fit, design=adapted_design(design, size, model, domain))

    def tell(
        self,
        state: BOState,
        batch: Batch,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
        gradient: ArrayLike | None = None,
        cost: Array | None = None,
    ) -> BOState:
        """As `Algorithm.tell`, with gradients [q, d] or costs [q] if the domain has them."""
        if gradient is not None:
            if not state.domain.gradients:
                raise ValueError("To tell a gradient, start with Domain(dim, gradients=True).")
            rows = state.data.count + jnp.cumsum(batch.active) - 1
            rows = jnp.where(batch.active, rows, state.data.capacity)
            gradient = jnp.asarray(gradient, state.domain.dtype)
            state = state._replace(gradients=state.gradients.at[rows].set(gradient, mode="drop"))
        if (fidelities := state.domain.fidelities) is not None:
            fidelities = fidelities.after(*batch, cost)
            state = state._replace(domain=dataclasses.replace(state.domain, fidelities=fidelities))
        return super().tell(state, batch, y, standard_error=standard_error)

    def ask(self, state: BOState, *, pending: Batch | None = None) -> tuple[Batch, BOState]:
        n_init, capacity = self._design_size(len(state.design), state.domain), state.data.capacity
        turn = design_turn(state, self.batch_size, n_init)
        if isinstance(n_init, int) and n_init == capacity:  # no model is needed, or compiled
            return Batch(turn.x, turn.active), state._replace(asked=turn.asked)
        next_key, fit_key, key = jax.random.split(state.key, 3)
        state = state._replace(key=fit_key)

        def from_design() -> _Proposal:
            return _Proposal(turn.x, state.fit, jnp.int32(0), jnp.array(False), jnp.array(False))

        sizes = working_sizes(self.model, self._room(state.data))
        sizes = sizes[-1:] if is_snug(state.domain) else sizes
        from_model = [functools.partial(self._propose, key, state, pending, n) for n in sizes]
        stage = jnp.where(
            turn.is_due, 0, 1 + jnp.sum(state.data.count > jnp.array(sizes[:-1], int))
        )
        proposal = jax.lax.switch(stage, [from_design, *from_model])
        is_used = ~is_flat(state.data)
        x = jnp.where(is_used, proposal.x, turn.x)
        if sizes[-1] < capacity and not state.domain.noisy:  # the search saw only some old points
            is_old = repeated(x[:, None], Batch(state.data.x, state.data.filled), 0.0)
            x = jnp.where(is_old, turn.x, x)
        return Batch(x, turn.active), state._replace(
            key=next_key,
            asked=turn.asked,
            fit=proposal.fit,
            cholesky_retries=state.cholesky_retries + proposal.cholesky_retries,
            probed_at=jnp.where(proposal.is_probe, state.asked, state.probed_at),
            blind_searches=state.blind_searches + (is_used & proposal.is_blind),
        )

    def _opening(self, state: BOState) -> tuple[Batch, BOState, Array] | None:
        if type(self).ask is not BO.ask:
            return None
        n_init = self._design_size(len(state.design), state.domain)
        turn = design_turn(state, self.batch_size, n_init)
        state = state._replace(key=jax.random.split(state.key, 3)[0], asked=turn.asked)
        return Batch(turn.x, turn.active), state, n_init - turn.asked + turn.active.sum()

    @property
    def _can_be_steered(self) -> bool:
        return type(self).ask is BO.ask

    def _steered(self, state: BOState, pending: Batch | None, steering: Steering) -> Any:
        search = SteeredSearch(search=self.search or Search(), steering=steering)
        score = WithinReach(acquisition=self.acquisition or log_improvement, held=steering.held)
        steered = self.replace(acquisition=score, search=search, batch_size=1)
        return steered.ask(state, pending=pending)

    def recommend(self, state: BOState) -> Array:
        """The best observed point or, if values are noisy, the one that the model rates best."""
        by_values = functools.partial(super().recommend, state._replace(data=_at_top(state)))
        noisy = state._replace(domain=dataclasses.replace(state.domain, noisy=True))
        if state.domain.noisy:
            return self._best_by_model(state, refit=True)
        # Few runs need a model here, and a fit is slow to compile. So the driver that pads looks
        # for noise itself, and a run that has asked for its points keeps its last fit.
        if not self.find_noise or isinstance(state.domain, PaddedDomain):
            return by_values()
        by_model = functools.partial(self._best_by_model, noisy, refit=state.domain.open_ended)
        return jax.lax.cond(shows_noise(state.data), by_model, by_values)

    def _best_by_model(self, state: BOState, refit: bool) -> Array:
        state = state._replace(data=self._shown(state.key, state, self._room(state.data)))
        # Stand-ins for failures steer the search, but would bias their neighbours' estimates.
        is_real = self._cleaned(state, state.data).y == state.data.y
        real = state.data._replace(y=jnp.where(is_real, state.data.y, jnp.nan))
        model = self._model(state, state.domain.noisy)
        fit = model.fit(state.key, real, state.fit) if refit else state.fit
        context = self._context(state.key, state, model, real, fit, None)
        believed, split = context.outcomes(), self.objective.outputs
        if self.objective.constraints and hasattr(context.posterior, "mean_and_std"):
            # A point on the model's boundary is as likely as not to be infeasible.
            _, std = context.posterior.mean_and_std(state.data.x)
            cautious = believed.at[:, split:].add(_CONFIDENT * std[:, split:])
            is_any_safe = jnp.any(real.mask & (self.objective.violation(cautious) == 0))
            believed = jnp.where(is_any_safe, cautious, believed)
        data = state.data._replace(y=jnp.where(is_real, believed, jnp.nan))
        return best_point(_at_top(state._replace(data=data)), context.objective)

    def diagnostics(self, state: BOState) -> dict[str, Array]:
        counts = {"cholesky_retries": state.cholesky_retries, BLIND_SEARCHES: state.blind_searches}
        for name in ("fallbacks", "divergences"):
            if hasattr(state.fit, name):
                counts[f"fit_{name}"] = jnp.sum(getattr(state.fit, name))
        if (pareto := self.objective._pareto) is not None:
            eligible = state.data.mask & state.domain.contains(state.data.x)
            room = self._room(state.data)
            counts["front_thinned"] = thinned_away(pareto, state.data, eligible, room)
        return counts

    @property
    def _takes_offers(self) -> bool:
        return type(self).tell is BO.tell

    @property
    def supports(self) -> Supports:
        return Supports(noise_detection=self.find_noise)

    def _design_size(self, budget: int, domain: Domain) -> Any:
        budget = true_budget(domain, budget)
        return design_size(self.n_init, budget, domain, self.design, self.batch_size)

    def _model(self, state: BOState, noisy: bool | Array) -> Any:
        model = informed(self.model, state.domain, state.data, state.gradients)
        model = suited(model, state.domain, self.find_noise and noisy)
        is_warped = isinstance(model, WarpedGP)
        return model.replace(outputs=self.objective.outputs) if is_warped else model

    def _objective(self, model: Any, data: Dataset, fit: Any) -> Objective:
        """In the model's units."""
        if (pareto := self.objective._pareto) is None or not isinstance(model, WarpedGP):
            return self.objective
        if (reference := pareto.reference) is not None:
            reference = model._warped_outputs(data, fit, jnp.asarray(reference, data.y.dtype))
        sizes: Any = {"outputs": pareto.outputs, "constraints": pareto.constraints}
        return WarpedPareto(**sizes, reference=reference)

    def _room(self, data: Dataset) -> int:
        return min(data.capacity, self.max_points or data.capacity)

    def _shown(self, key: Array, state: BOState, size: int) -> Dataset:
        data = state.data
        if size < self._room(data) or size == data.capacity:
            return head(data, size)
        eligible = data.mask & eligible_rows(state.domain, data.x)
        best = self.objective.prepare(key, data).best_row(data.y, eligible)
        if (pareto := self.objective._pareto) is not None:
            return around(data, best, size, shown_front(pareto, data, eligible, size))
        if state.domain.fidelities is not None:  # the latest at the top are the dearest to lose
            return around(data, best, size, eligible & (eligible[::-1].cumsum()[::-1] <= size // 2))
        return around(data, best, size)

    def _cleaned(self, state: BOState, data: Dataset) -> Dataset:
        return cleaned(data, self.objective, self._design_size(len(state.design), state.domain))

    def _context(
        self, key: Array, state: BOState, model: Any, data: Dataset, fit: Any, pending: Batch | None
    ) -> Context:
        return Context(
            posterior=model.posterior(data, fit),
            data=model.warped(data, fit) if hasattr(model, "warped") else data,
            key=key,
            domain=state.domain,
            budget=None
            if state.domain.open_ended
            else true_budget(state.domain, len(state.design)),
            objective=self._objective(model, data, fit),
            pending=pending,
            noisy=state.domain.noisy,
            eligible=eligible_rows(state.domain, data.x),
        )

    def _propose(self, key: Array, state: BOState, pending: Batch | None, size: int) -> _Proposal:
        data = self._cleaned(state, self._shown(key, state, size))
        is_looking = self.find_noise and not state.domain.noisy
        noisy = shows_noise(state.data) if is_looking else state.domain.noisy
        model = self._model(state, noisy)
        fit = model.fit(state.key, data, state.fit)
        context = self._context(key, state, model, data, fit, pending)
        if is_looking:
            context = denoised(context, noisy)
        is_alone = self.acquisition is None and pending is None and self.batch_size == 1
        is_simple = self.objective.is_scalar and not state.domain.noisy
        is_quick = is_alone and is_simple and state.domain.restrictions is None
        x, is_blind = search_batch(
            self.acquisition or log_improvement,
            context,
            state.domain,
            batch_size=self.batch_size,
            joint=self.joint,
            search=self.search or (QUICK_SEARCH if is_quick else None),
        )
        is_probe = jnp.array(False)
        if is_looking:
            n_init = self._design_size(len(state.design), state.domain)
            is_probe = ~noisy & is_twin_due(state, fit, n_init)
            x = with_twin(x, is_probe, context, state.domain)
        retries = jnp.int32(getattr(context.posterior, "cholesky_retries", 0))
        return _Proposal(x, fit, retries, is_probe, is_blind)
