"""The methods and the problems of the comparison, and one run of one on the other."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.isolation import timed
from jbo_benchmarks.problems import high_dimensional as hidden
from jbo_benchmarks.problems.cascade import Detection

N_INIT = 20
_SHORT_CHAIN = jbo.models.SparseGP(warmup=128, thinning=8)  # a third of the default's steps
PAPER_MODEL = jbo.models.AggregatedGP(
    submodel=jbo.models.StochasticKriging(kernel="rbf"),
    disjoint=True,
    embedding="gaussian",
    embedding_dims=(2, 10),
    weights="bic",
)
_PCA_MODEL = PAPER_MODEL.replace(embedding="pca")

# Each takes a subspace's dimension that follows the truth: twice the active ones, at most 16.
METHODS: dict[str, Callable[[int], jbo.Algorithm]] = {
    "MamBO": lambda _: jbo.MamBO(n_init=N_INIT),
    "MamBO, whole space": lambda _: jbo.MamBO(subspace_dim=100, n_init=N_INIT),
    "MamBO, paper": lambda _: jbo.MamBO(paper=True, n_init=N_INIT),
    "MamBO, paper, PCA": lambda _: jbo.MamBO(paper=True, model=_PCA_MODEL, n_init=N_INIT),
    "REMBO": lambda dim: jbo.REMBO(embedding_dim=dim, n_init=N_INIT),
    "HeSBO": lambda dim: jbo.HeSBO(embedding_dim=dim, n_init=N_INIT),
    "ALEBO": lambda dim: jbo.ALEBO(embedding_dim=dim, n_init=N_INIT),
    "TuRBO": lambda _: jbo.TuRBO(n_init=N_INIT),
    "BAxUS": lambda _: jbo.BAxUS(n_init=N_INIT),
    "SAASBO": lambda _: jbo.SAASBO(model=_SHORT_CHAIN, n_init=N_INIT),
    "BO": lambda _: jbo.BO(n_init=N_INIT),
    "Auto": lambda _: jbo.Auto(),
    "Auto, few calls": lambda _: jbo.Auto(),
    "random": lambda _: jbo.RandomSearch(),
}


@dataclasses.dataclass(frozen=True)
class Task:
    observe: Callable[[np.ndarray], float]
    bounds: Any
    truth: Callable[[np.ndarray], float]  # the regret, or the error on all the training images
    embedding_dim: int
    test: Callable[[np.ndarray], float] | None = None


def task(problem: str, seed: int) -> Task:
    """The seed draws the active coordinates, or the split, and the noise."""
    random = np.random.default_rng([seed, 1])
    if problem == "faces":
        faces = Detection(seed)
        return Task(
            lambda x: faces.observe(x, random),
            faces.bounds,
            lambda x: faces.error(x, faces.training),
            8,
            lambda x: faces.error(x, faces.test),
        )
    function = hidden.Hidden(problem.removeprefix("rotated "), seed, problem.startswith("rotated"))
    dim = min(2 * function.core.dim, 16)
    return Task(lambda x: function.observe(x, random), hidden.BOUNDS, function.regret, dim)


def leaders(xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """After each call, the row of the point with the lowest sample mean."""
    _, first, point = np.unique(xs, axis=0, return_index=True, return_inverse=True)
    seen = point.reshape(-1, 1) == np.arange(len(first))
    counts, sums = seen.cumsum(axis=0), (seen * ys[:, None]).cumsum(axis=0)
    return first[np.argmin(np.where(counts > 0, sums / np.maximum(counts, 1), np.inf), axis=1)]


def run(method: str, problem: str, budget: int, seed: int) -> dict[str, Any]:
    """`minimize` compiles once for a method, whatever the problem."""
    given = task(problem, seed)
    algorithm = METHODS[method](given.embedding_dim)
    options = {"budget": budget, "algorithm": algorithm, "seed": seed, "progress": False}
    result, seconds = timed(jbo.minimize, given.observe, given.bounds, noisy=True, **options)
    truths = np.array([given.truth(x) for x in result.xs])
    return {
        "final": float(given.truth(result.x)),
        "test": None if given.test is None else given.test(result.x),
        "curve": truths[leaders(result.xs, result.ys)].tolist(),
        "iteration": seconds / max(1, len(np.unique(result.xs, axis=0)) - N_INIT),
    }
