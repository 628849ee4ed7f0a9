"""The rivals' runs on the reported part. Their results are committed, so each is made once."""

import os
import pathlib
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial

import jbo
from jbo_benchmarks.corpus import catalogue, methods
from jbo_benchmarks.corpus.catalogue import Problem
from jbo_benchmarks.runner import BenchmarkError, Case, Runner, committed

RELEASE = "c380079"  # its `Auto` is a peer
SEEDS = 10
PEERS = {
    "random": "numpy",
    "CMA-ES": "cma",
    "TPE": "optuna",
    RELEASE: "jbo release",
    "BO": "jbo release",
    "GPSampler": "optuna",
    "Ax": "ax-platform",
}
_RELEASED_ALGORITHMS = {RELEASE: "Auto", "BO": "BO"}
_FEWER_SEEDS = {"GPSampler": 5, "Ax": 3}
_SAMPLE = 10  # problems of each family, for `GPSampler`
_RELEASE_VARIABLE = "JBO_BENCHMARKS_RELEASE"


def _problems_of(peer: str, family: str) -> list[Problem]:
    problems = catalogue.problems(family, "reported")
    if peer == "CMA-ES" and family == "objectives":
        return []
    if peer == "GPSampler":
        return problems[:_SAMPLE]
    if peer == "Ax":  # It takes minutes a run, so it gets the sample's first with the least budget.
        sample = [one for one in problems[:_SAMPLE] if not one.is_conditional]
        return [min(sample, key=lambda problem: problem.budget)]
    return problems


def _release_in_use() -> str:
    if os.environ.get(_RELEASE_VARIABLE) != RELEASE:
        raise BenchmarkError(
            f"To run jbo {RELEASE}, use `python -m jbo_benchmarks corpus --store`."
        )
    return RELEASE


def cases(peer: str, family: str) -> list[Case]:
    def run_of(problem: Problem) -> partial[float]:
        if peer in _RELEASED_ALGORITHMS:
            return partial(_released_score, _RELEASED_ALGORITHMS[peer], problem.make)
        is_noisy = family in ("noise", "outliers")
        return partial(methods.peer_score, methods.ADAPTERS[peer], problem.make, is_noisy)

    return [
        Case(
            peer,
            problem.name,
            run_of(problem),
            range(_FEWER_SEEDS.get(peer, SEEDS)),
            package=PEERS[peer],
            version=_release_in_use if peer in _RELEASED_ALGORITHMS else None,
            committed=f"corpus_{peer}",
        )
        for problem in _problems_of(peer, family)
    ]


def _released_score(algorithm: str, make_task: methods.TaskMaker, seed: int) -> float:
    return methods.jbo_score(getattr(jbo, algorithm)(), make_task, seed)


def stored_cases(family: str) -> list[Case]:
    return [case for peer in PEERS for case in cases(peer, family) if committed.exists(case)]


def store(runner: Runner, peer: str, families: Sequence[str]) -> None:
    """Measure a peer, and commit its results after each family."""
    if peer in _RELEASED_ALGORITHMS and _RELEASE_VARIABLE not in os.environ:
        _store_from_release(runner, peer, families)
        return
    for family in families:
        runner.run(cases(peer, family))


def _store_from_release(runner: Runner, peer: str, families: Sequence[str]) -> None:
    """Run today's benchmarks again in a process that imports the released jbo."""
    checkout = pathlib.Path(__file__).parents[2]
    archive = subprocess.run(["git", "archive", RELEASE, "jbo"], cwd=checkout, capture_output=True)
    if archive.returncode:
        raise BenchmarkError(f"Measuring {peer} needs a git checkout that has commit {RELEASE}.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        search_path = os.pathsep.join([folder, str(checkout)])
        environment = os.environ | {"PYTHONPATH": search_path, _RELEASE_VARIABLE: RELEASE}
        command = [sys.executable, "-P", "-m", "jbo_benchmarks", "corpus", "--store", peer]
        command += ["--only", *families, "--runs", str(runner.path), *["--fresh"] * runner.fresh]
        if subprocess.run(command, env=environment).returncode:
            raise BenchmarkError(f"Measuring {peer} failed. Its error is above.")
