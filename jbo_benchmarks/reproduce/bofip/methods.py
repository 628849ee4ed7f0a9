"""Runs of each method on a function over [−1, 1]ᵈ."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial

import jbo
from jbo_benchmarks.isolation import timed
from jbo_benchmarks.peers import cma_peer
from jbo_benchmarks.precision import float64
from jbo_benchmarks.reproduce.bofip.additive import ADDITIVE_GP

METHODS: dict[str, jbo.Algorithm] = {
    "BOFiP": jbo.BOFiP(),
    "BOFiP, paper": jbo.BOFiP(paper=True),
    "BOFiP, paper, at once": jbo.BOFiP(paper=True, group_size=1000),
    "random": jbo.RandomSearch(),
}
# These have exact GPs, whose steps grow with the cube of the evaluations.
SUBSPACE_METHODS = {"REMBO": jbo.REMBO, "HeSBO": jbo.HeSBO}
WHOLE_SPACE_METHODS = {"additive GP": ADDITIVE_GP, "Auto": jbo.Auto()}
EXACT_GP_BUDGET = 128


class Run(NamedTuple):
    curve: np.ndarray  # the lowest value after each evaluation
    seconds: float
    x: np.ndarray | None  # the best point, for jbo's methods


def package(method: str) -> str:
    return "cma" if method == "CMA-ES" else "jbo"


@jax.jit
def _evaluate(function: Partial, points: Any) -> Any:
    return jax.vmap(function)(points)


def run(method: str, function: Partial, dim: int, budget: int, seed: int, subspace: int = 0) -> Run:
    with float64():
        if method == "CMA-ES":
            ys, seconds = timed(cma_peer.minimise, Partial(_evaluate, function), dim, budget, seed)
            return Run(np.minimum.accumulate(ys), seconds, None)
        algorithm: Any = (METHODS | WHOLE_SPACE_METHODS).get(method)
        algorithm = algorithm or SUBSPACE_METHODS[method](embedding_dim=subspace)
        budget = budget if method in METHODS else EXACT_GP_BUDGET
        options: Any = {"budget": budget, "key": jax.random.key(seed), "keep_every": budget}
        result, seconds = timed(
            lambda: jax.device_get(jbo.run(algorithm, function, [(-1, 1)] * dim, **options))
        )
    return Run(np.minimum.accumulate(result.ys), seconds, result.x)
