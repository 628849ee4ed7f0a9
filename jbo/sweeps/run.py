"""One optimisation of a JAX function."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jbo import _compat
from jbo._placement import usable_devices
from jbo.algorithms.parts.blindness import BLIND_SEARCHES, warn_of_blind_searches
from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled import compiler, programs
from jbo.compiled.arguments import check_call, check_problem
from jbo.compiled.result import Result
from jbo.compiled.threads import OneBlasThread
from jbo.sweeps.evaluator import example_arguments, reader_for
from jbo.sweeps.functions import as_pytree, traced_objective
from jbo.sweeps.known import KnownObjective
from jbo.sweeps.loop import optimise
from jbo.sweeps.problem import Arguments, Problem, problem_of


def _in_users_terms(result: Result, problem: Problem) -> Result:
    return problem.terms.applied(result, jnp).replace(recommended_at=problem.checkpoints)


def _run(algorithm: Algorithm, objective: KnownObjective, problem: Problem, key: Array) -> Result:
    return optimise(algorithm, objective.at(), problem, key)


def _run_inline(algorithm: Algorithm, function: Partial, problem: Problem, key: Array) -> Result:
    read = reader_for(problem, algorithm.objective)
    traced = traced_objective(function, read, *example_arguments(problem, key))
    return _in_users_terms(optimise(algorithm, traced, problem, key), problem)


def _run_compiled(algorithm: Algorithm, function: Partial, problem: Problem, key: Array) -> Result:
    given = algorithm, function, problem, key
    if jax.config.values["jax_disable_jit"] or _is_any_elsewhere(given):
        return compiler.jit(_run_inline, given)(*given)
    objective = KnownObjective.of(function, problem, algorithm.objective, key)
    arguments = algorithm, objective, problem, key
    program = programs.whole_run(_run, *arguments, has_long_sums=objective.has_long_sums)
    result = program(*jax.tree.leaves(arguments))
    # The user's names may be any objects, and so are no part of a stored program.
    return compiler.jit(_in_users_terms, problem)(result, problem)


def _is_any_elsewhere(arguments: Any) -> bool:
    """Whether an array is tied to other devices than the usual one, where `jit` follows it."""
    usual = set(usable_devices()[:1])
    arrays = (leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array))
    return any(array.committed and array.devices() != usual for array in arrays)


def run(
    algorithm: Algorithm,
    function: Callable[..., Any],
    bounds: Any,
    *,
    budget: int,
    key: Array,
    constraints: Any = (),
    objectives: Mapping[str, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    x0: Any = None,
    stochastic: bool = False,
    common_noise: bool = False,
    gradients: bool = False,
    recommend_every: int | None = None,
    keep_every: int = 1,
) -> Result:
    """Minimise a JAX function in `budget` evaluations, with the whole loop compiled.

    You can call it under `jit`, `vmap` and `grad`. For a function that JAX cannot trace, use
    `minimize`.

    Args:
        algorithm: the algorithm that chooses the points, such as `Auto()`.
        function: the objective. It takes a vector or, for a named space, a dict of JAX scalars. It
            returns a number, several numbers, a `Measurement` or, with `objectives`, a dict of
            metrics. A choice that is not a number is passed as its index. An inactive conditional
            parameter is passed too, with a value that the function should ignore.
        bounds: the search space: a dict of parameters by name, or one (low, high) pair per
            dimension. One of the pairs may be replaced by a `Fidelity`. The run uses JAX's current
            precision, or the array's own if `bounds` is an array of floats.
        budget: the number of evaluations. Without noise, a finite space may run out sooner.
        key: a JAX random key, such as `jax.random.key(0)`.
        constraints, objectives, limits: as in `Study`. JAX must be able to trace the constraints.
        x0: a point, or a list of points, to evaluate first. Parameters that a dict leaves out are
            drawn at random.
        stochastic: whether the function takes a random key. If True, it is called as
            `function(x, key)`, and its values are treated as noisy.
        common_noise: whether to use common random numbers, by passing the same key to every
            evaluation. A point then always has the same value, so the algorithm searches as it does
            without noise.
        gradients: whether to differentiate the objective with JAX, so that the model also learns
            from its gradients. Outcome constraints are modelled from their values alone.
        recommend_every: after every this many evaluations, and at the end, record the point that
            the algorithm would return, in the result's `recommendations`.
        keep_every: to save memory, keep only every k-th point in the result's `xs`. All the values
            and the recommended points are still kept.

    Returns:
        A `Result` with the recommended point `x`, its value `y`, and the history of the run.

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
    given = Arguments(
        bounds=bounds,
        budget=budget,
        constraints=constraints,
        objectives=objectives,
        limits=limits,
        x0=x0,
        stochastic=stochastic,
        common_noise=common_noise,
        gradients=gradients,
        recommend_every=recommend_every,
        keep_every=keep_every,
    )
    own_dtype = float if given.needs_space else getattr(bounds, "dtype", float)
    problem, _ = problem_of(given, jnp.result_type(own_dtype, float))
    arguments = problem.adapted(algorithm), as_pytree(function), problem, key
    if _compat.is_being_transformed():
        return _run_inline(*arguments)
    with OneBlasThread(problem.budget):
        result = jax.block_until_ready(_run_compiled(*arguments))
    warn_of_blind_searches(result.diagnostics.get(BLIND_SEARCHES, 0))
    return result
