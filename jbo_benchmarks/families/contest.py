"""Running a family beside its peers, and counting wins."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.families import front_speed, methods
from jbo_benchmarks.families.catalogue import FAMILIES
from jbo_benchmarks.families.task import Task
from jbo_benchmarks.isolation import isolated
from jbo_benchmarks.peers import hebo_peer
from jbo_benchmarks.report import markdown, p_lower
from jbo_benchmarks.runner import BenchmarkError, Case, Runner, by_method, committed

PEERS = {
    "GPSampler": "optuna",
    "TPESampler": "optuna",
    "CMA-ES": "cma",
    "Ax": "ax-platform",
    "HEBO": "HEBO",
    "NSGAIISampler": "optuna",
    "BoTorch": "botorch",
    "ParEGO": "jbo",
}
_FOR_FRONTS, _FOR_BOTH = ("NSGAIISampler", "BoTorch", "ParEGO"), ("GPSampler", "TPESampler")
_SEEDS = 15
_FEWER_SEEDS = {"GPSampler": 7, "Ax": 7, "HEBO": 7, "ParEGO": 7}
# With several objectives these take minutes a run. They have so many seeds of each problem in turn.
_FRONT_SEEDS = {"GPSampler": (5, 5, 5, 3, 5, 3, 3, 1), "BoTorch": (3, 3, 1, 1, 3)}
_DECLARED = ", declared"
_SIGNIFICANT = 0.05

Scores = Mapping[str, Sequence[float]]


def seeds_of(peer: str, family: str) -> dict[str, int]:
    """For each reported problem that it runs."""
    names = list(FAMILIES[family].reported)
    applies = peer in _FOR_BOTH or (peer in _FOR_FRONTS) == (family == "objectives")
    if not applies or (peer, family) in (("CMA-ES", "tuning"), ("HEBO", "constraints")):
        return {}
    if family == "objectives" and peer in _FRONT_SEEDS:
        return dict(zip(names, _FRONT_SEEDS[peer], strict=False))
    return dict.fromkeys(
        names[: 1 if peer in ("Ax", "HEBO") else None], _FEWER_SEEDS.get(peer, _SEEDS)
    )


def peer_score(
    adapter: methods.Adapter, make_task: Callable[[], Task], is_noisy: bool, seed: int
) -> float:
    return methods.theirs(adapter, make_task(), seed, is_noisy).score


def parego_score(make_task: Callable[[], Task], seed: int) -> float:
    return methods.ours(jbo.Auto, make_task(), seed, jbo.acquisition.ParEGO).score


def our_score(
    algorithm: str, make_task: Callable[[], Task], declared_noisy: bool, seed: int
) -> float:
    task = make_task()._replace(declared_noisy=declared_noisy)
    return methods.ours(getattr(jbo, algorithm), task, seed).score


def _hebo_version() -> str:
    if "HEBO_PYTHON" not in os.environ:
        raise BenchmarkError(
            "Install HEBO in a venv of its own, and set HEBO_PYTHON to its Python."
        )
    return hebo_peer.version()


def peer_cases(family: str) -> list[Case]:
    """Every peer on the reported problems that it can run."""
    cases = []
    for peer, package in PEERS.items():
        for name, seeds in seeds_of(peer, family).items():
            make_task = FAMILIES[family].reported[name]
            if peer == "ParEGO":
                run = partial(parego_score, make_task)
            else:
                run = partial(peer_score, methods.ADAPTERS[peer], make_task, family == "noise")
            cases.append(
                Case(
                    peer,
                    name,
                    run,
                    range(seeds),
                    package=package,
                    version=_hebo_version if peer == "HEBO" else None,
                    committed=f"{family}_{peer}",
                )
            )
    return cases


def our_cases(algorithm: str, family: str, part: str) -> list[Case]:
    """`part` is "development" or "reported". A noisy problem is run with and without saying so."""
    variants = {"": False, _DECLARED: True} if family == "noise" else {"": False}
    return [
        Case(algorithm, name + suffix, partial(our_score, algorithm, make, declared), range(_SEEDS))
        for name, make in getattr(FAMILIES[family], part).items()
        for suffix, declared in variants.items()
    ]


def verdicts(ours: Scores, peers: Mapping[str, Scores]) -> dict[str, str]:
    """How often our median is below each peer's, and how often the best peer beats us by ranks."""
    rivals = {
        name: {peer: own[plain] for peer, own in peers.items() if plain in own}
        for name in ours
        for plain in [name.removesuffix(_DECLARED)]
    }
    row = {}
    for peer in peers:
        pairs = [(ours[name], own[peer]) for name, own in rivals.items() if peer in own]
        row[peer] = f"{sum(np.median(a) < np.median(b) for a, b in pairs)} of {len(pairs)}"
    best = {name: min(own.values(), key=np.median) for name, own in rivals.items()}
    losses = sum(p_lower(best[name], ours[name]) < _SIGNIFICANT for name in ours)
    return row | {"worse than the best": f"{losses} of {len(ours)}"}


def report(runner: Runner, algorithm: str, family: str) -> None:
    # The slowest peers have not run every family. They take hours, so they run only on request.
    rivals = [
        case
        for case in peer_cases(family)
        if committed.exists(case) or case.method in runner.commit
    ]
    peers = by_method(runner.run(rivals))
    ours = by_method(runner.run(our_cases(algorithm, family, "reported")))[algorithm]
    medians = [
        {"problem": name, algorithm: f"{np.median(ours[name]):.4g}"}
        | {peer: f"{np.median(own[plain]):.4g}" for peer, own in peers.items() if plain in own}
        for name in ours
        for plain in [name.removesuffix(_DECLARED)]
    ]
    summary = markdown([{"family": family} | verdicts(ours, peers)])
    print(f"{markdown(medians)}\n\nWhere {algorithm}'s is lower:\n\n{summary}\n", flush=True)


def develop(runner: Runner, algorithm: str, family: str) -> None:
    # This table shows no peer, but `--store` still measures the ones that it names.
    runner.run(case for case in peer_cases(family) if case.method in runner.commit)
    found = by_method(runner.run(our_cases(algorithm, family, "development")))[algorithm]
    print(markdown([{"problem": name, "median": np.median(own)} for name, own in found.items()]))


def _seconds(method: str, family: str) -> dict[str, Any]:
    seconds = []
    for make in list(FAMILIES[family].reported.values())[::3]:
        task = make()
        if method == "GPSampler":
            adapter = methods.ADAPTERS[method]
            methods.theirs(adapter, task._replace(budget=12), 0, False)  # loads PyTorch
            seconds.append(methods.theirs(adapter, task, 0, False).seconds)
        else:
            runs = [methods.ours(getattr(jbo, method), task, seed).seconds for seed in range(4)]
            seconds.append(float(np.median(runs[1:])))
    return {"seconds": seconds}


def timing(algorithm: str, families: Sequence[str]) -> None:
    """Every third reported problem, one process at a time, on two cores and once compiled."""
    rows = []
    for family in [one for one in families if one != "objectives"]:
        ours, theirs = (
            np.exp(np.mean(np.log(isolated(_seconds, method, family, cores=2)["seconds"])))
            for method in (algorithm, "GPSampler")
        )
        rows.append(
            {"family": family, algorithm: ours, "GPSampler": theirs, "ratio": theirs / ours}
        )
    if rows:
        print(f"Seconds a run, as geometric means:\n\n{markdown(rows)}\n", flush=True)
    if "objectives" in families:
        front_speed.main(algorithm)
