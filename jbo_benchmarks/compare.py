"""jbo beside its peers on problems that are not its own: BBOB, and the families."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.families import contest
from jbo_benchmarks.families.catalogue import FAMILIES
from jbo_benchmarks.isolation import on_every_core, require
from jbo_benchmarks.peers import cma_peer, stored
from jbo_benchmarks.problems import bbob
from jbo_benchmarks.report import markdown

# An instance's number is also the seed of its runs. No setting is chosen on the reported ones.
REPORTED, DEVELOPMENT = (11, 12, 13), (1, 2, 3)
PEERS = {
    "GPSampler": "optuna",
    "TPESampler": "optuna",
    "BoTorch": "botorch",
    "CMA-ES": "cma",
    "random": "numpy",
}
_BOTORCH_FUNCTIONS, _BOTORCH_DIMS = range(2, 25, 3), (2, 5)  # it is too slow for them all

Regrets = dict[str, list[float]]


def cases(method: str) -> dict[str, tuple[int, int]]:
    subset = method == "BoTorch"
    functions, dims = (_BOTORCH_FUNCTIONS, _BOTORCH_DIMS) if subset else (bbob.FUNCTIONS, bbob.DIMS)
    return {f"f{function}, d={dim}": (function, dim) for dim in dims for function in functions}


def regret(method: str, function: int, dim: int, instance: int) -> float:
    """Of a peer with its defaults, or of the jbo algorithm of that name."""
    problem, budget = bbob.problem(function, dim, instance), bbob.budget(dim)
    values: Any
    if method.endswith("Sampler"):
        from jbo_benchmarks.peers import optuna_peer

        values = optuna_peer.optimise(problem, budget=budget, seed=instance, sampler=method)
    elif method == "BoTorch":
        from jbo_benchmarks.peers import botorch_peer

        values = botorch_peer.optimise(problem, n_init=2 * dim + 2, budget=budget, seed=instance)
    elif method == "CMA-ES":
        values = cma_peer.minimise(lambda x: problem.function(5 * x), dim, budget, instance)
    elif method == "random":
        values = problem.function(np.random.default_rng(instance).uniform(-5, 5, (budget, dim)))
    else:
        options: Any = {"algorithm": getattr(jbo, method)(), "seed": instance, "progress": False}
        values = jbo.minimize(problem.function, problem.bounds, budget=budget, **options).ys
    return float(np.min(values) - problem.minimum)


def regrets(method: str, function: int, dim: int, instances: Sequence[int]) -> list[float]:
    return [regret(method, function, dim, instance) for instance in instances]


def _measured(method: str, instances: Sequence[int]) -> Regrets:
    jobs = {name: (method, *case, instances) for name, case in cases(method).items()}
    return on_every_core(regrets, jobs)


def wins(ours: Regrets, theirs: Regrets) -> dict[str, bool]:
    """For each of the peer's problems, whether our median is the lower. A tie is no win."""
    return {name: bool(np.median(ours[name]) < np.median(theirs[name])) for name in theirs}


def _bbob(algorithm: str) -> None:
    ours = _measured(algorithm, REPORTED)
    peers = {peer: stored.load(f"bbob_{peer}") for peer in PEERS}
    medians = [
        {"problem": name, algorithm: np.median(ours[name])}
        | {peer: np.median(theirs[name]) for peer, theirs in peers.items() if name in theirs}
        for name in ours
    ]
    shares = []
    for peer, theirs in peers.items():
        won, row = wins(ours, theirs), {"peer": peer}
        for dim in bbob.DIMS:
            own = [won[name] for name, case in cases(peer).items() if case[1] == dim]
            row[f"d={dim}"] = f"{sum(own)} of {len(own)}" if own else ""
        shares.append(row | {"all": f"{np.mean(list(won.values())):.0%}"})
    print(f"{markdown(medians)}\n\nWhere {algorithm}'s is lower:\n\n{markdown(shares)}\n")


def _develop(algorithm: str) -> None:
    found = _measured(algorithm, DEVELOPMENT)
    rows = [
        {"problem": name, "mean log₁₀ regret": np.mean(np.log10(np.maximum(values, 1e-8)))}
        for name, values in found.items()
    ]
    print(markdown(rows))


def store(part: str, peers: Sequence[str]) -> None:
    if part in FAMILIES:
        contest.store(part, peers)
    elif part == "bbob":
        require("peers", "optuna", "botorch")
        for peer in filter(PEERS.__contains__, peers):
            stored.save(f"bbob_{peer}", PEERS[peer], _measured(peer, REPORTED))


def main(parts: Sequence[str], algorithm: str, redone: Sequence[str]) -> None:
    """With "develop" or "time", the families among the parts are tuned on or timed instead."""
    require("benchmarks", "ioh", "cma", "sklearn")
    if families := [part for part in parts if part in FAMILIES]:
        require("families", "hpo_benchmarks", "pymoo", "simopt")
    if "time" in parts:
        require("peers", "optuna", "torch")
        contest.timing(algorithm, families or list(FAMILIES))
        return
    if "develop" in parts and not families:
        _develop(algorithm)
    for part in parts:
        if redone:
            store(part, redone)
        if part == "bbob":
            _bbob(algorithm)
        elif part in FAMILIES:
            (contest.develop if "develop" in parts else contest.report)(algorithm, part)
