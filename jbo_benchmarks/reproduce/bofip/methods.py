"""Runs of each method on a function over [−1, 1]ᵈ."""

from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

import jbo
from jbo_benchmarks.isolation import timed
from jbo_benchmarks.peers import cma_peer
from jbo_benchmarks.precision import float64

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


def values(
    method: str, function: Partial, dim: int, budget: int, seed: int, subspace: int = 0
) -> tuple[Any, float]:
    """The lowest value after each evaluation, and the seconds taken."""
    with float64():
        if method == "CMA-ES":
            ys, seconds = timed(cma_peer.minimise, Partial(_evaluate, function), dim, budget, seed)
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
