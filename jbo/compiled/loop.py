"""A whole optimisation as one pure function."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.algorithms.protocol import Algorithm
from jbo.compiled import compiler
from jbo.compiled.arguments import (
    check_history,
    check_problem,
    checked_bounds,
    read_outcome,
    to_user_units,
)
from jbo.compiled.result import Result, conclude
from jbo.compiled.threads import OneBlasThread
from jbo.models.data import Dataset

_NOT_TRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
)


def within_budget(batch: Batch, remaining: Any) -> Batch:
    return Batch(batch.x, batch.active & (batch.active.cumsum() <= remaining))


def as_pytree(function: Callable[..., Any]) -> Partial:
    """Equal functions give equal pytrees, so that a second run is not compiled again."""
    return function if isinstance(function, Partial) else Partial(function)


def optimise(
    algorithm: Algorithm, function: Partial, bounds: Array, key: Array, domain: Domain, budget: int
) -> Result:
    size = algorithm.objective.size
    noise_key = jax.random.fold_in(key, 2**31 - 1)

    def evaluate(x: Array, index: Array) -> tuple[Array, Array]:
        try:
            noise = (jax.random.fold_in(noise_key, index),) if domain.noisy else ()
            outcome = function(x, *noise)
        except _NOT_TRACEABLE as error:
            raise TypeError(
                "function cannot be traced by JAX. Write it with jax.numpy, "
                "or use jbo.minimize, which takes any Python callable."
            ) from error
        return read_outcome(outcome, size, jnp, domain.dtype)

    def evaluate_if_active(row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        x, index, active = row
        nothing = jnp.full(() if size == 1 else (size,), jnp.nan, domain.dtype)
        return jax.lax.cond(active, evaluate, lambda *_: (nothing, nothing), x, index)

    def one_round(carry: tuple[Any, Dataset, Array]) -> tuple[Any, Dataset, Array]:
        state, history, _ = carry
        batch, state = algorithm.ask(state)
        batch = within_budget(batch, budget - history.count)
        indices = history.count + batch.active.cumsum() - 1
        rows = to_user_units(batch.x, bounds), indices, batch.active
        y, error = jax.lax.map(evaluate_if_active, rows)
        state = algorithm.tell(state, batch, y, standard_error=error)
        history = history.append(batch.x, y, standard_error=error, active=batch.active)
        return state, history, batch.active.any()

    empty = Dataset.empty(budget, domain.dim, outputs=size, dtype=domain.dtype)
    state, history, _ = jax.lax.while_loop(
        lambda carry: carry[2] & (carry[1].count < budget),
        one_round,
        (algorithm.init(key, domain, budget), empty, jnp.array(True)),
    )
    return conclude(algorithm, state, history, to_user_units(history.x, bounds))


def run(
    algorithm: Algorithm,
    function: Callable[..., Any],
    bounds: Any,
    *,
    budget: int,
    key: Array,
    stochastic: bool = False,
) -> Result:
    """Minimise a JAX function of a vector in `budget` evaluations. It can be jitted and vmapped.

    With `stochastic`, the call is `function(x, key)`, and the values are taken to be noisy. The
    precision is that of `bounds` if it is an array of floats, and otherwise JAX's current one.
    """
    check_problem(algorithm, function)
    if not hasattr(key, "dtype") or jnp.issubdtype(key.dtype, jnp.signedinteger):
        raise TypeError(f"key must be a JAX random key, such as jax.random.key(0), not {key!r}.")
    dtype = jnp.result_type(getattr(bounds, "dtype", float), float)
    bounds, budget = jnp.asarray(checked_bounds(bounds), dtype), _checks.count("budget", budget)
    check_history(budget, len(bounds) + algorithm.objective.size)
    domain = Domain(len(bounds), noisy=bool(stochastic), dtype=dtype)
    arguments = algorithm, as_pytree(function), bounds, key
    if compiler.is_being_traced(arguments):
        return optimise(*arguments, domain, budget)
    with OneBlasThread(budget):
        return jax.block_until_ready(compiler.jit(optimise, "budget")(*arguments, domain, budget))
