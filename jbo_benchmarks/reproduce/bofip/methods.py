"""Runs of each method on a function over [−1, 1]ᵈ."""

from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

import jbo
from jbo_benchmarks.isolation import timed

METHODS: dict[str, jbo.Algorithm] = {
    "BOFiP": jbo.BOFiP(),
    "BOFiP, paper": jbo.BOFiP(paper=True),
    "BOFiP, paper, at once": jbo.BOFiP(paper=True, group_size=1000),
    "random": jbo.RandomSearch(),
}


SUBSPACE_METHODS = {"REMBO": jbo.REMBO, "HeSBO": jbo.HeSBO}
EXACT_GP_BUDGET = 128  # theirs, as their steps grow with the cube of the evaluations


@jax.jit
def _evaluate(function: Partial, points: Any) -> Any:
    return jax.vmap(function)(points)


def _cma_values(function: Partial, dim: int, budget: int, seed: int) -> np.ndarray:
    """From a random point with σ = 0.3 of the range, restarting with twice the population.

    Past 100 dimensions the covariance is diagonal: a full one cannot be learned in these budgets.
    """
    import cma

    random, values = np.random.default_rng(seed), [np.empty(0)]
    options = {"bounds": [-1, 1], "verbose": -9, "seed": seed + 1, "CMA_diagonal": dim > 100}
    count = 0
    while count < budget:
        search = cma.CMAEvolutionStrategy(random.uniform(-1, 1, dim), 0.6, options)
        while count < budget and not search.stop():
            points = search.ask()
            values.append(np.array(_evaluate(function, np.array(points))))
            search.tell(points, values[-1].tolist())
            count += len(points)
        options["popsize"] = 2 * search.popsize
    return np.concatenate(values)[:budget]


def values(
    method: str, function: Partial, dim: int, budget: int, seed: int, subspace: int = 0
) -> tuple[Any, float]:
    """The lowest value after each evaluation, and the seconds taken."""
    with jax.enable_x64():
        if method == "CMA-ES":
            ys, seconds = timed(_cma_values, function, dim, budget, seed)
        else:
            if method in SUBSPACE_METHODS:
                algorithm: Any = SUBSPACE_METHODS[method](embedding_dim=subspace)
                budget = EXACT_GP_BUDGET
            else:
                algorithm = METHODS[method]
            options = {"budget": budget, "key": jax.random.key(seed), "keep_every": budget}
            result, seconds = timed(jbo.run, algorithm, function, [(-1, 1)] * dim, **options)
            ys = np.array(result.ys)
    return np.minimum.accumulate(ys), seconds
