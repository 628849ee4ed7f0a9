"""Beyond the paper: a rotated valley, and the default algorithm at equal evaluations."""

from functools import partial

import numpy as np
from jax.tree_util import Partial
from scipy.stats import ortho_group

import jbo
from jbo_benchmarks.isolation import require
from jbo_benchmarks.problems.repeated import rotated_ellipsoid
from jbo_benchmarks.report import Report, summary
from jbo_benchmarks.reproduce.beside_auto import beside_auto
from jbo_benchmarks.reproduce.bofip.methods import package, run
from jbo_benchmarks.runner import Case, Runner

_PER_DIM, _RUNS = 100, 10
_METHODS = "BOFiP", "BOFiP, paper", "CMA-ES", "random"


def gap(method: str, dim: int, seed: int) -> float:
    optimum = np.random.default_rng([seed, dim]).uniform(-0.8, 0.8, dim)
    function = Partial(rotated_ellipsoid, ortho_group.rvs(dim, random_state=seed), optimum)
    return run(method, function, dim, _PER_DIM * dim, seed).curve[-1]


def ellipsoid(report: Report, runner: Runner, full: bool) -> None:
    require("benchmarks", "cma")
    problems = {f"ellipsoid, d={dim}": dim for dim in (20, 100)}
    found = runner.run(
        Case(method, problem, partial(gap, method, dim), range(_RUNS), package=package(method))
        for problem, dim in problems.items()
        for method in _METHODS
    )
    rows = [
        {"d": dim, "method": method, "evaluations": _PER_DIM * dim}
        | summary("gap", found[method, problem])
        for problem, dim in problems.items()
        for method in _METHODS
    ]
    report.table("ellipsoid", rows)


def auto(report: Report, runner: Runner, full: bool) -> None:
    report.table("auto", beside_auto(runner, [jbo.Auto(), jbo.BOFiP()], dim=50, budget=600))
