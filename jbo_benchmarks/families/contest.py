"""Running a family, keeping the peers' scores, and counting wins."""

import importlib.metadata
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.families import front_speed, methods
from jbo_benchmarks.families.catalogue import FAMILIES
from jbo_benchmarks.isolation import isolated, on_every_core
from jbo_benchmarks.peers import hebo_peer, stored
from jbo_benchmarks.report import markdown, p_lower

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

Scores = dict[str, list[float]]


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


def peer_scores(peer: str, family: str, name: str) -> list[float]:
    task, seeds = FAMILIES[family].reported[name](), range(seeds_of(peer, family)[name])
    return [methods.theirs(peer, task, seed, family == "noise").score for seed in seeds]


def our_scores(algorithm: str, family: str, part: str, name: str) -> list[float]:
    task = getattr(FAMILIES[family], part)[name.removesuffix(_DECLARED)]()
    task = task._replace(declared_noisy=name.endswith(_DECLARED))
    return [methods.ours(getattr(jbo, algorithm), task, seed).score for seed in range(_SEEDS)]


def keep(peer: str, family: str, scores: Scores) -> None:
    package = PEERS[peer]
    version = hebo_peer.version() if peer == "HEBO" else importlib.metadata.version(package)
    stored.save(f"{family}_{peer}", package, scores, version)


def kept(family: str) -> dict[str, Scores]:
    """The slowest peers have not run every family."""
    names = {peer: f"{family}_{peer}" for peer in PEERS}
    return {peer: stored.load(name) for peer, name in names.items() if stored.exists(name)}


def store(family: str, peers: Sequence[str]) -> None:
    for peer in peers:
        if peer == "HEBO" and "HEBO_PYTHON" not in os.environ:
            raise SystemExit(
                "Install HEBO in a venv of its own, and set HEBO_PYTHON to its Python."
            )
        if peer in PEERS and (names := seeds_of(peer, family)):
            jobs = {name: (peer, family, name) for name in names}
            keep(peer, family, on_every_core(peer_scores, jobs))


def _measured(algorithm: str, family: str, part: str) -> Scores:
    suffixes = ("", _DECLARED) if family == "noise" else ("",)
    names = [name + suffix for name in getattr(FAMILIES[family], part) for suffix in suffixes]
    return on_every_core(our_scores, {name: (algorithm, family, part, name) for name in names})


def verdicts(ours: Scores, peers: dict[str, Scores]) -> dict[str, str]:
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


def report(algorithm: str, family: str) -> None:
    ours = _measured(algorithm, family, "reported")
    peers = kept(family)
    medians = [
        {"problem": name, algorithm: f"{np.median(ours[name]):.4g}"}
        | {peer: f"{np.median(own[plain]):.4g}" for peer, own in peers.items() if plain in own}
        for name in ours
        for plain in [name.removesuffix(_DECLARED)]
    ]
    summary = markdown([{"family": family} | verdicts(ours, peers)])
    print(f"{markdown(medians)}\n\nWhere {algorithm}'s is lower:\n\n{summary}\n", flush=True)


def develop(algorithm: str, family: str) -> None:
    found = _measured(algorithm, family, "development")
    print(markdown([{"problem": name, "median": np.median(own)} for name, own in found.items()]))


def _seconds(method: str, family: str) -> dict[str, Any]:
    seconds = []
    for make in list(FAMILIES[family].reported.values())[::3]:
        task = make()
        if method == "GPSampler":
            methods.theirs(method, task._replace(budget=12), 0, False)  # loads PyTorch
            seconds.append(methods.theirs(method, task, 0, False).seconds)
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
