"""jbo beside its peers on problems that are not its own: BBOB, and the families."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.families import contest
from jbo_benchmarks.families.catalogue import FAMILIES
from jbo_benchmarks.isolation import require
from jbo_benchmarks.peers import cma_peer
from jbo_benchmarks.problems import bbob
from jbo_benchmarks.problems.synthetic import Problem
from jbo_benchmarks.report import markdown
from jbo_benchmarks.runner import Case, Lazy, Runner, by_method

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

Regrets = Mapping[str, Sequence[float]]


def problems(method: str) -> dict[str, tuple[int, int]]:
    """The function and the dimension of each problem that the method runs."""
    subset = method == "BoTorch"
    functions, dims = (_BOTORCH_FUNCTIONS, _BOTORCH_DIMS) if subset else (bbob.FUNCTIONS, bbob.DIMS)
    return {f"f{function}, d={dim}": (function, dim) for dim in dims for function in functions}


def _botorch(problem: Problem, *, budget: int, seed: int) -> np.ndarray:
    from jbo_benchmarks.peers import botorch_peer

    return botorch_peer.optimise(problem, n_init=2 * problem.dim + 2, budget=budget, seed=seed)


def _cma_es(problem: Problem, *, budget: int, seed: int) -> np.ndarray:
    return cma_peer.minimise(lambda x: problem.function(5 * x), problem.dim, budget, seed)


def _random(problem: Problem, *, budget: int, seed: int) -> np.ndarray:
    return problem.function(np.random.default_rng(seed).uniform(-5, 5, (budget, problem.dim)))


def _jbo(algorithm: str, problem: Problem, *, budget: int, seed: int) -> np.ndarray:
    options: Any = {"algorithm": getattr(jbo, algorithm)(), "seed": seed, "progress": False}
    return jbo.minimize(problem.function, problem.bounds, budget=budget, **options).ys


def optimiser(method: str) -> Callable[..., Any]:
    """A peer with its defaults, or the jbo algorithm of that name. It returns every value."""
    if method.endswith("Sampler"):
        return partial(Lazy("jbo_benchmarks.peers.optuna_peer", "optimise"), sampler=method)
    others = {"BoTorch": _botorch, "CMA-ES": _cma_es, "random": _random}
    return others.get(method, partial(_jbo, method))


def regret(optimise: Callable[..., Any], function: int, dim: int, seed: int) -> float:
    problem = bbob.problem(function, dim, instance=seed)
    values = optimise(problem, budget=bbob.budget(dim), seed=seed)
    return float(np.min(values) - problem.minimum)


def cases(method: str, instances: Sequence[int] = REPORTED) -> list[Case]:
    return [
        Case(
            method,
            name,
            partial(regret, optimiser(method), function, dim),
            instances,
            package=PEERS.get(method, "jbo"),
            committed=f"bbob_{method}" if method in PEERS else None,
        )
        for name, (function, dim) in problems(method).items()
    ]


def wins(ours: Regrets, theirs: Regrets) -> dict[str, bool]:
    """For each of the peer's problems, whether our median is the lower. A tie is no win."""
    return {name: bool(np.median(ours[name]) < np.median(theirs[name])) for name in theirs}


def _bbob(runner: Runner, algorithm: str) -> None:
    peers = by_method(runner.run(case for peer in PEERS for case in cases(peer)))
    ours = by_method(runner.run(cases(algorithm)))[algorithm]
    medians = [
        {"problem": name, algorithm: np.median(ours[name])}
        | {peer: np.median(theirs[name]) for peer, theirs in peers.items() if name in theirs}
        for name in ours
    ]
    shares = []
    for peer, theirs in peers.items():
        won, row = wins(ours, theirs), {"peer": peer}
        for dim in bbob.DIMS:
            own = [won[name] for name, case in problems(peer).items() if case[1] == dim]
            row[f"d={dim}"] = f"{sum(own)} of {len(own)}" if own else ""
        shares.append(row | {"all": f"{np.mean(list(won.values())):.0%}"})
    print(f"{markdown(medians)}\n\nWhere {algorithm}'s is lower:\n\n{markdown(shares)}\n")


def _develop(runner: Runner, algorithm: str) -> None:
    found = by_method(runner.run(cases(algorithm, DEVELOPMENT)))[algorithm]
    rows = [
        {"problem": name, "mean log₁₀ regret": np.mean(np.log10(np.maximum(values, 1e-8)))}
        for name, values in found.items()
    ]
    print(markdown(rows))


def main(runner: Runner, parts: Sequence[str], algorithm: str) -> None:
    """With "develop" or "time", the families among the parts are tuned on or timed instead."""
    require("benchmarks", "ioh", "cma", "sklearn")
    if families := [part for part in parts if part in FAMILIES]:
        require("families", "hpo_benchmarks", "pymoo", "simopt")
    if "time" in parts:
        require("peers", "optuna", "torch")
        contest.timing(algorithm, families or list(FAMILIES))
        return
    if "develop" in parts and not families:
        _develop(runner, algorithm)
    for part in parts:
        if part == "bbob":
            _bbob(runner, algorithm)
        elif part in FAMILIES:
            (contest.develop if "develop" in parts else contest.report)(runner, algorithm, part)
