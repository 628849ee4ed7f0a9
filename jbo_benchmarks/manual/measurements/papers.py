"""The experiments of the method pages. They are parts of those that `reproduce` runs."""

from functools import partial
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.manual.measurements.recording import of_cases, thinned
from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.peers import stored
from jbo_benchmarks.problems.repeated import FUNCTIONS
from jbo_benchmarks.reproduce.bofip import rivals
from jbo_benchmarks.reproduce.bofip.methods import package
from jbo_benchmarks.reproduce.botorch import composite as composite_outputs
from jbo_benchmarks.reproduce.botorch import noisy, saa
from jbo_benchmarks.reproduce.hei import functions
from jbo_benchmarks.reproduce.mabo import cases as thesis
from jbo_benchmarks.reproduce.mambo import comparison
from jbo_benchmarks.reproduce.mambo.methods import run as mambo_run
from jbo_benchmarks.runner import Case, Runner
from jbo_benchmarks.runner.case import Name

_SEEDS = range(20)
_FEW_SEEDS = range(10)


def noisy_hartmann(runner: Runner) -> Rows:
    def case(method: str) -> Case:
        run = partial(noisy.regrets, "hartmann6", None, method, noisy.HARTMANN_ROUNDS)
        return Case(method, "hartmann6", run, _SEEDS, batched=True)

    def keep(result: Any) -> dict[str, Any]:
        observed, modelled = result["regret"].T
        return {"at": result["counts"], "best observation": observed, "model's optimum": modelled}

    return of_cases(runner, map(case, ("KG", "NEI", "EI", "random")), keep)


def sample_average(runner: Runner) -> Rows:
    def case(method: str) -> Case:
        run = partial(saa.errors, method, saa.SIZES)
        return Case(method, "hartmann6", run, range(100), batched=True)

    def keep(errors: np.ndarray) -> dict[str, Any]:
        return {"at": saa.SIZES, "value": errors[:, 0], "distance": errors[:, 1]}

    return of_cases(runner, map(case, ("MC", "QMC")), keep)


def composite(runner: Runner) -> Rows:
    def case(method: str) -> Case:
        run = partial(composite_outputs.log_errors, method, 1)
        return Case(method, "environment", run, _FEW_SEEDS, batched=True)

    methods = "EI, composite", "EI", "random, composite", "random"
    return of_cases(runner, map(case, methods), lambda errors: errors[-1])


def hei(runner: Runner) -> Rows:
    methods = "HEI-DSD", "HEI-MMAP", "HEI-Weak", "EI-OK", "SEI", "UCB-OK", "ε-EI-UK", "Stab-EI-UK"
    entries: dict[Name, stored.Entry] = {}
    # `Auto` starts at the centre, which is the optimum of the paper's other two functions.
    for problem in (one for one in functions.PROBLEMS if one.name not in functions.CENTRED):
        cases = [
            Case(one, problem.name, partial(functions.problem_history, one, problem.name), _SEEDS)
            for one in (*methods, "Auto")
        ]
        entries |= of_cases(runner, cases, partial(_gaps, problem)).entries
    return Rows(entries)


def _gaps(problem: Any, history: Any) -> dict[str, Any]:
    return thinned(np.minimum.accumulate(history["ys"]) - problem.minimum, 10 * problem.dim)


def mambo(runner: Runner) -> Rows:
    seeds = range(comparison.FIRST_SEED, comparison.FIRST_SEED + len(_SEEDS))
    cases = [
        Case(method, problem, partial(mambo_run, method, problem, comparison.BUDGET), seeds)
        for method in ("MamBO", "MamBO, paper", "Auto", "HeSBO", "REMBO", "random")
        for problem in ("branin", "camel", "rotated branin", "price")
    ]
    return of_cases(runner, cases, lambda result: result["final"])


def bofip(runner: Runner) -> Rows:
    def case(method: str, name: str) -> Case:
        run = partial(rivals.measure, method, name, 100)
        return Case(method, name, run, _FEW_SEEDS, package=package(method))

    def keep(result: Any) -> dict[str, Any]:
        kept = np.linspace(0, len(result["curve"]) - 1, 15).round().astype(int)
        return {
            "at": rivals.shown_evaluations(result["evaluations"])[kept],
            "curve": [float(f"{gap:.4g}") for gap in result["curve"][kept]],
            "early gap": result["early gap"],
        }

    methods = "BOFiP", "BOFiP, paper", "CMA-ES", "random", "Auto", "HeSBO", "REMBO"
    return of_cases(runner, (case(one, name) for one in methods for name in FUNCTIONS), keep)


def _thesis_cases(methods: dict[str, jbo.Algorithm], problems: Any) -> list[Case]:
    return [
        Case(method, problem, partial(thesis.curve, algorithm, problem), range(25))
        for method, algorithm in methods.items()
        for problem in problems
    ]


def mabo(runner: Runner) -> Rows:
    methods = {
        "MABO": jbo.MABO(),
        "Auto": jbo.Auto(),
        "BO": jbo.BO(design="latin_hypercube"),
        "random": jbo.RandomSearch(),
    }
    return of_cases(runner, _thesis_cases(methods, thesis.BUDGETS), lambda gaps: gaps[-1])


def look_ahead(runner: Runner) -> Rows:
    methods = {
        "MABO": jbo.MABO(),
        "MABO, look ahead": jbo.MABO(look_ahead=True),
        "MABO, paper": thesis.CASES[1].algorithm(paper=True),
        "BO, batches": jbo.BO(design="latin_hypercube", batch_size=4),
    }
    cases = _thesis_cases(methods, ("shubert2", "langermann2"))
    return of_cases(runner, cases, lambda gaps: gaps[-1])
