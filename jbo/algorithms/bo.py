"""Bayesian optimisation, composed of a model, an acquisition and a search."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.context import Acquisition, Context
from jbo.acquisition.search import Search
from jbo.algorithms.cleaning import cleaned
from jbo.algorithms.protocol import Algorithm
from jbo.models.data import Dataset, head
from jbo.models.gp import GP
from jbo.numerics.designs import sobol

B = dict(smallest=128, ratio=2)


class BOState(NamedTuple):
    key: Array
    domain: Domain
    data: Dataset
    design: Array  # [n_init, d]
    asked: Array  # how many points were handed out
    fit: Any
    cholesky_retries: Array


def _working_sizes(capacity: int) -> list[int]:
    """Prefixes of the buffer to compute on. Each saves cubic work, and costs a compilation."""
    sizes = [capacity]
    while sizes[0] > B["smallest"]:
        sizes.insert(0, int(-(-sizes[0] // B["ratio"])))
    return sizes


class BO(Algorithm):
    """A Sobol design, and then in every round the points that maximise an acquisition.

    Attributes:
        model: has `init(data)`, `fit(key, data, previous)` and `posterior(data, fit)`.
        acquisition: a function from a `Context` to a score.
        batch_size: points in a round.
        n_init: points in the initial design; by default 2d + 2, at most 20 or a third of the
            budget.
    """

    model: Any = GP()
    acquisition: Acquisition | None = None
    batch_size: int = 1
    n_init: int | None = None
    search: Search | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "batch_size")
        _checks.counts(self, "n_init", optional=True)
        _checks.has_methods("model", self.model, ("init", "fit", "posterior"), "jbo.models.GP()")
        if self.acquisition is not None:
            _checks.has_methods("acquisition", self.acquisition, ("__call__",), "LogEI()")
        if self.search is not None:
            _checks.has_methods("search", self.search, ("maximize",), "Search()")

    def init(self, key: Array, domain: Domain, budget: int) -> BOState:
        budget = _checks.count("budget", budget)
        key, design_key = jax.random.split(key)
        n_init = self.n_init or max(2, min(2 * domain.dim + 2, 20, budget // 3))
        design = sobol(design_key, min(n_init, budget), domain.dim, dtype=domain.dtype)
        data = Dataset.empty(budget, domain.dim, outputs=self.objective.size, dtype=domain.dtype)
        zero = jnp.int32(0)
        return BOState(key, domain, data, design, zero, self.model.init(data), zero)

    def ask(self, state: BOState, *, pending: Batch | None = None) -> tuple[Batch, BOState]:
        keys = jax.random.split(state.key, 4)
        state = state._replace(key=keys[0])
        n_init, sizes = len(state.design), _working_sizes(state.data.capacity)
        # Results from elsewhere count towards the design.
        rows = jnp.maximum(state.asked, state.data.count) + jnp.arange(self.batch_size)
        in_design = rows[0] < n_init

        def from_design() -> tuple[Array, Any, Array]:
            return state.design[jnp.minimum(rows, n_init - 1)], state.fit, jnp.int32(0)

        from_model = [functools.partial(self._propose, keys[1:], state, pending, n) for n in sizes]
        stage = 1 + jnp.sum(state.data.count > jnp.array(sizes))
        x, fit, retries = jax.lax.switch(jnp.where(in_design, 0, stage), [from_design, *from_model])
        active = ~in_design | (rows < n_init)
        return Batch(x, active), state._replace(
            asked=(rows[0] + active.sum()).astype(jnp.int32),
            fit=fit,
            cholesky_retries=state.cholesky_retries + retries,
        )

    def recommend(self, state: BOState) -> Array:
        """The best observed point or, on a noisy domain, the one of best posterior mean."""
        if not state.domain.noisy:
            return super().recommend(state)
        data = cleaned(state.data, self.objective, len(state.design))
        posterior = self.model.posterior(data, self.model.fit(state.key, data, state.fit))
        means = Context(posterior=posterior, data=data, key=state.key, noisy=True).outcomes()
        believed = state.data._replace(y=jnp.where(jnp.isfinite(state.data.y), means, jnp.nan))
        return super().recommend(state._replace(data=believed))

    def diagnostics(self, state: BOState) -> dict[str, Array]:
        fallbacks = jnp.sum(jnp.asarray(getattr(state.fit, "fallbacks", 0)))
        return {"cholesky_retries": state.cholesky_retries, "fit_fallbacks": fallbacks}

    def _propose(
        self, keys: Array, state: BOState, pending: Batch | None, size: int
    ) -> tuple[Array, Any, Array]:
        observed = head(state.data, size)
        data = cleaned(observed, self.objective, len(state.design))
        fit = self.model.fit(keys[0], data, state.fit)
        posterior = self.model.posterior(data, fit)
        context = Context(posterior=posterior, data=data, key=keys[1], noisy=state.domain.noisy, pending=pending)
        score = (self.acquisition or LogEI())(context)
        around = data.x[self.objective.best_row(context.outcomes(), data.mask)]
        x, _ = (self.search or Search()).maximize(keys[2], score, state.domain, around=around, lengthscale=posterior.lengthscale, avoid=Batch(data.x, data.filled))
        return x, fit, posterior.cholesky_retries
