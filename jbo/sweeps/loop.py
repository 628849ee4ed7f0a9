"""A whole optimisation as one pure function."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jbo import _checks
from jbo._domain import Batch, Domain, with_hints
from jbo.algorithms.parts.blindness import BLIND_SEARCHES, warn_of_blind_searches
from jbo.algorithms.parts.protocol import Algorithm, check_suits, tell_with_side_information
from jbo.compiled import compiler, identity
from jbo.compiled.arguments import (
    check_call,
    check_problem,
    checked_bounds,
    fidelities_in,
    read_outcome,
    to_user_units,
)
from jbo.compiled.conclusion import conclude
from jbo.compiled.history import HASH_WIDTH, checked_history, kept_rows, point_hashes
from jbo.compiled.result import Result
from jbo.compiled.threads import OneBlasThread
from jbo.models.data import Dataset

_Carry = tuple[Any, Dataset, Array, Array]  # the state, the history, kept points, whether to go on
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
    algorithm: Algorithm,
    function: Partial,
    bounds: Array,
    key: Array,
    domain: Domain,
    budget: int,
    keep_every: int,
) -> Result:
    def whole_run() -> Result:
        return _whole_run(algorithm, function, bounds, key, domain, budget, keep_every)

    return whole_run() if identity.is_own(algorithm) else compiler.call_user_code(whole_run)


def _whole_run(
    algorithm: Algorithm,
    function: Partial,
    bounds: Array,
    key: Array,
    domain: Domain,
    budget: int,
    keep_every: int,
) -> Result:
    size, outputs = algorithm.objective.size, algorithm.objective.outputs
    noise_key = jax.random.fold_in(key, 2**31 - 1)

    def outcome(x: Array, index: Array) -> tuple[Array, Array]:
        noise = (jax.random.fold_in(noise_key, index),) if domain.noisy else ()
        return read_outcome(function(x, *noise), size, outputs, jnp, domain.dtype)

    def with_gradient(x: Array, index: Array) -> tuple[Array, ...]:
        def objective_first(x: Array) -> tuple[Array, tuple[Array, Array]]:
            value, error = outcome(x, index)
            return value.ravel()[0], (value, error)

        gradient, (value, error) = jax.grad(objective_first, has_aux=True)(x)
        return value, error, gradient * (bounds[:, 1] - bounds[:, 0])

    def evaluate(x: Array, index: Array) -> tuple[Array, ...]:
        try:
            chosen = with_gradient if domain.gradients else outcome
            return compiler.call_user_code(lambda: chosen(x, index))
        except _NOT_TRACEABLE as error:
            raise TypeError(
                "function cannot be traced by JAX. Write it with jax.numpy, "
                "or use jbo.minimize, which takes any Python callable."
            ) from error

    def evaluate_if_active(row: tuple[Array, Array, Array]) -> tuple[Array, ...]:
        x, index, active = row
        nothing = jnp.full(() if size == 1 else (size,), jnp.nan, domain.dtype)
        unknown = (nothing, nothing, x * jnp.nan)[: 2 + domain.gradients]
        return jax.lax.cond(active, evaluate, lambda *_: unknown, x, index)

    def one_round(carry: _Carry) -> _Carry:
        state, history, kept, _ = carry
        batch, state = algorithm.ask(state)
        batch = within_budget(batch, budget - history.count)
        indices = history.count + batch.active.cumsum() - 1
        rows = to_user_units(batch.x, bounds), indices, batch.active
        y, error, *gradient = jax.lax.map(evaluate_if_active, rows)
        told = {"gradient": gradient[0]} if gradient else {}
        state = tell_with_side_information(algorithm, state, batch, y, error, **told)
        if is_thinned:
            places, remainders = jnp.divmod(indices, keep_every)
            places = jnp.where(batch.active & (remainders == 0), places, len(kept))
            kept = kept.at[places].set(batch.x, mode="drop")
        x = point_hashes(batch.x) if is_thinned else batch.x
        history = history.append(x, y, standard_error=error, active=batch.active)
        return state, history, kept, batch.active.any()

    is_thinned = keep_every > 1
    width = HASH_WIDTH if is_thinned else domain.dim
    empty = Dataset.empty(budget, width, outputs=size, dtype=domain.dtype)
    room = jnp.zeros((kept_rows(budget, keep_every) if is_thinned else 0, domain.dim), domain.dtype)
    state, history, kept, _ = jax.lax.while_loop(
        lambda carry: carry[3] & (carry[1].count < budget),
        one_round,
        (algorithm.init(key, domain, budget), empty, room, jnp.array(True)),
    )
    if algorithm.supports.noise_detection:
        state = with_hints(state, is_fit_current=True)
    xs = to_user_units(kept if is_thinned else history.x, bounds)
    result = conclude(algorithm, domain, state, history, xs, keep_every).replace(bounds=bounds)
    return result.replace(x=to_user_units(result.x, bounds)) if is_thinned else result


def checked_domain(bounds: Any, dtype: Any, keep_every: int, **flags: Any) -> Domain:
    """Of `run` or `sweep`."""
    fidelities = fidelities_in(bounds, dtype)
    if fidelities is not None and keep_every != 1:
        raise ValueError("With a Fidelity every point is kept. Leave keep_every at 1.")
    options: Any = {name: bool(flag) for name, flag in flags.items()}
    return Domain(len(checked_bounds(bounds)), dtype=dtype, fidelities=fidelities, **options)


def run(
    algorithm: Algorithm,
    function: Callable[..., Any],
    bounds: Any,
    *,
    budget: int,
    key: Array,
    stochastic: bool = False,
    gradients: bool = False,
    keep_every: int = 1,
) -> Result:
    """Minimise a JAX function of a vector in `budget` evaluations. It can be jitted and vmapped.

    Args:
        algorithm: such as `Auto()`.
        function: takes a vector, and returns a number, several numbers or a `Measurement`.
        bounds: one (low, high) per dimension, of which one may be a `Fidelity`. The precision is
            that of `bounds` if it is an array of floats, and otherwise JAX's current one.
        budget: the number of evaluations.
        key: a JAX random key.
        stochastic: the call is `function(x, key)`, and the values are taken to be noisy.
        gradients: differentiate the objective, and let the model learn from its gradients. Outcome
            constraints are modelled from their values alone.
        keep_every: keep every value, but only every so many points and the recommended one.

    Examples:
        >>> import jax, jbo
        >>> key = jax.random.key(0)
        >>> result = jbo.run(jbo.RandomSearch(), lambda x: x @ x, [(-1, 1)], budget=50, key=key)
        >>> bool(result.y < 0.1)
        True
    """
    check_problem(algorithm, function)
    check_call(function, stochastic=stochastic)
    if not hasattr(key, "dtype") or jnp.issubdtype(key.dtype, jnp.signedinteger):
        raise TypeError(f"key must be a JAX random key, such as jax.random.key(0), not {key!r}.")
    dtype = jnp.result_type(getattr(bounds, "dtype", float), float)
    domain = checked_domain(bounds, dtype, keep_every, noisy=stochastic, gradients=gradients)
    bounds, budget = jnp.asarray(checked_bounds(bounds), dtype), _checks.count("budget", budget)
    keep_every = checked_history(budget, len(bounds), algorithm.objective, keep_every)
    check_suits(algorithm, domain, budget)
    arguments = algorithm, as_pytree(function), bounds, key
    if compiler.is_being_traced(arguments):
        return optimise(*arguments, domain, budget, keep_every)
    with OneBlasThread(budget):
        compiled = compiler.jit(optimise, arguments, "budget", "keep_every")
        result = jax.block_until_ready(compiled(*arguments, domain, budget, keep_every))
    warn_of_blind_searches(result.diagnostics.get(BLIND_SEARCHES, 0))
    return result
