"""Many independent runs from one compilation."""

import concurrent.futures
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jbo import _checks
from jbo._domain import Domain
from jbo.algorithms.protocol import Algorithm
from jbo.compiled import compiler
from jbo.compiled.arguments import check_problem, checked_bounds, checked_seed
from jbo.compiled.history import checked_history
from jbo.compiled.loop import as_pytree, optimise
from jbo.compiled.result import Result
from jbo.compiled.threads import OneBlasThread, cores


def _replicate(
    algorithm: Algorithm,
    function: Partial,
    bounds: Array,
    seed: Array,
    index: Array,
    domain: Domain,
    budget: int,
    keep_every: int,
) -> Result:
    def one(index: Array) -> Result:
        key = jax.random.fold_in(jax.random.key(seed), index)
        return optimise(algorithm, function, bounds, key, domain, budget, keep_every)

    return jax.vmap(one)(index) if index.ndim else one(index)


def sweep(
    algorithm: Algorithm,
    function: Callable[..., Any],
    bounds: Any,
    *,
    budget: int,
    replications: int,
    seed: int = 0,
    stochastic: bool = False,
    keep_every: int = 1,
    dtype: Any = np.float64,
) -> Result:
    """Repeat `run`. The result holds NumPy arrays whose leading axis is the replication.

    Replication i has the key `jax.random.fold_in(jax.random.key(seed), i)`.
    """
    check_problem(algorithm, function)
    bounds, seed = checked_bounds(bounds), checked_seed(seed)
    budget, replications = (
        _checks.count("budget", budget),
        _checks.count("replications", replications),
    )
    keep_every = checked_history(budget, len(bounds), algorithm.objective, keep_every, replications)
    domain = Domain(len(bounds), noisy=bool(stochastic), dtype=dtype)
    algorithm.check(domain, budget)
    shared = algorithm, as_pytree(function), bounds.astype(domain.dtype), np.uint32(seed)

    def compute(index: Any) -> Result:
        with jax.enable_x64(domain.dtype == np.float64):  # each thread has its own setting
            replicate = compiler.jit(_replicate, "budget", "keep_every")
            return jax.device_get(replicate(*shared, index, domain, budget, keep_every))

    indices = np.arange(replications, dtype=np.uint32)
    if jax.default_backend() != "cpu":
        return compute(indices)
    # The lanes of a vmap wait for each other's loops. On a CPU, a run for each core is faster.
    pool = concurrent.futures.ThreadPoolExecutor(cores())
    try:
        with OneBlasThread():
            results = list(pool.map(compute, indices))
    finally:
        pool.shutdown(cancel_futures=True)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)
