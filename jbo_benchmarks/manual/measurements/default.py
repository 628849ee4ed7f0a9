"""The default beside other libraries, and what each feature gains."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks import search_cv as searches
from jbo_benchmarks import sweeps
from jbo_benchmarks.corpus import score, standings, subjects
from jbo_benchmarks.experiments import plates as screens
from jbo_benchmarks.experiments import summaries as checks
from jbo_benchmarks.manual.measurements.recording import of_cases, of_repeats
from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.offers import common
from jbo_benchmarks.offers import fidelity as fidelities
from jbo_benchmarks.offers import gradients as derivatives
from jbo_benchmarks.offers import pairs as combinations
from jbo_benchmarks.offers import related as earlier_runs
from jbo_benchmarks.runner import Case, Runner, by_method
from jbo_benchmarks.simopt_study import comparison, jbo_cases, peer_cases, protocol


def _on_the_corpus(name: str, runner: Runner) -> Rows:
    subject = subjects.SUBJECTS[name]
    algorithms = [subject.algorithm]
    if subject.rival is not None:
        algorithms += [subject.rival, jbo.Auto()]
    problems = standings.reported(subject.families)
    return of_cases(runner, (case for one in algorithms for case in standings.cases(one, problems)))


corpus = partial(_on_the_corpus, "Auto")
wide = partial(_on_the_corpus, "MamBO")
rugged = partial(_on_the_corpus, "MABO")


def yardsticks(runner: Runner) -> Rows:
    families = [family for subject in subjects.SUBJECTS.values() for family in subject.families]
    return of_cases(runner, score.yardstick_cases(standings.reported(families)))


def _feature(
    runner: Runner, run: Callable[..., Any], methods: Iterable[str], problems: Iterable[str]
) -> Rows:
    return of_cases(runner, common.cases(run, itertools.product(methods, problems)))


def fidelity(runner: Runner) -> Rows:
    return _feature(runner, fidelities.regrets, ("Auto", "Fidelity"), fidelities.REPORTED)


def related(runner: Runner) -> Rows:
    return _feature(runner, earlier_runs.regret, earlier_runs.METHODS, earlier_runs.REPORTED)


def gradients(runner: Runner) -> Rows:
    return _feature(runner, derivatives.regret, derivatives.METHODS, derivatives.REPORTED)


def pairs(runner: Runner) -> Rows:
    features = "ignored", "fidelity", "related"
    return _feature(runner, combinations.score, features, combinations.REPORTED)


def plates(runner: Runner) -> Rows:
    theirs = screens.peer_cases()
    ours = screens.own_cases(screens.REPORTED)
    ours = [dataclasses.replace(case, seeds=theirs[0].seeds) for case in ours]
    return of_cases(runner, ours + theirs)


def summaries(runner: Runner) -> Rows:
    def keep(result: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in result.items() if name != "signs"}

    return of_cases(runner, checks.cases("reported", each=3, seeds=5), keep)


def search_cv(runner: Runner) -> Rows:
    return of_cases(runner, searches.own_cases() + searches.peer_cases())


def precision(runner: Runner) -> Rows:
    def case(name: str, dtype: str) -> Case:
        return Case(name, dtype, partial(sweeps.regrets, name, dtype), range(20), batched=True)

    cases = itertools.starmap(case, itertools.product(("Auto", "BO"), ("float64", "float32")))
    return of_cases(runner, cases, lambda result: result["regret"])


def simopt(runner: Runner) -> Rows:
    """The loss of each macro-replication at each checkpoint."""
    cases = jbo_cases.jbo_cases(protocol.PROBLEMS) + peer_cases.peer_cases()
    runs = by_method(runner.run(cases))
    return of_repeats(
        {
            (method, problem): list(np.asarray(losses))
            for problem in protocol.PROBLEMS
            for method, losses in comparison.losses(runs, problem).items()
        }
    )
