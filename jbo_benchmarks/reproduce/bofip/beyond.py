"""Beyond the paper: a rotated valley, and the default algorithm at equal evaluations."""

import numpy as np
from jax.tree_util import Partial
from scipy.stats import ortho_group

import jbo
from jbo_benchmarks.isolation import on_every_core, require
from jbo_benchmarks.problems.repeated import rotated_ellipsoid
from jbo_benchmarks.report import Report, summary
from jbo_benchmarks.reproduce.beside_auto import beside_auto
from jbo_benchmarks.reproduce.bofip.methods import run

_PER_DIM, _RUNS = 100, 10
_METHODS = "BOFiP", "BOFiP, paper", "CMA-ES", "random"


def gaps(method: str, dim: int) -> list[float]:
    def task(seed: int) -> Partial:
        optimum = np.random.default_rng([seed, dim]).uniform(-0.8, 0.8, dim)
        return Partial(rotated_ellipsoid, ortho_group.rvs(dim, random_state=seed), optimum)

    return [run(method, task(seed), dim, _PER_DIM * dim, seed).curve[-1] for seed in range(_RUNS)]


def ellipsoid(report: Report, full: bool) -> None:
    require("benchmarks", "cma")
    jobs = {(method, dim): (method, dim) for dim in (20, 100) for method in _METHODS}
    rows = [
        {"d": dim, "method": method, "evaluations": _PER_DIM * dim} | summary("gap", found)
        for (method, dim), found in on_every_core(gaps, jobs).items()
    ]
    report.table("ellipsoid", rows)


def auto(report: Report, full: bool) -> None:
    report.table("auto", beside_auto([jbo.Auto(), jbo.BOFiP()], dim=50, budget=600))
