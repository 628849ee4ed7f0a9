"""jbo beside its peers: time, compile time, peak memory and regret."""

import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from jbo_benchmarks.isolation import isolated, require, timed
from jbo_benchmarks.problems.synthetic import PROBLEMS, SIZES, Problem
from jbo_benchmarks.report import markdown, p_lower
from jbo_benchmarks.runner import Case, Lazy, Runner

_SEEDS = {"jbo": 20, "optuna": 20, "botorch": 5, "botorch_rs": 5, "egobox": 3}
PEERS = {"optuna": "optuna", "botorch": "botorch", "botorch_rs": "botorch-rust", "egobox": "egobox"}
_MOST_DIMENSIONS = {"botorch_rs": 10, "egobox": 10}  # in 100, their runs are too long
_TIMED_SEED = 4
_ALGORITHMS = "BO", "Auto"


def measure_jbo(algorithm_name: str, name: str, seeds: int = _SEEDS["jbo"]) -> dict[str, Any]:
    import jax

    import jbo
    from jbo_benchmarks.precision import float64

    problem, (n_init, budget) = PROBLEMS[name], SIZES[name]
    algorithm, task = (
        getattr(jbo, algorithm_name)(n_init=n_init),
        (problem.function, problem.bounds),
    )

    def compiled(seed: int) -> float:
        with float64():
            return float(jbo.run(algorithm, *task, budget=budget, key=jax.random.key(seed)).y)

    def from_python(seed: int) -> float:
        return jbo.minimize(*task, budget=budget, algorithm=algorithm, seed=seed, progress=False).y

    _, first = timed(compiled, 0)
    from_python(0)
    # In turns, so that a drift in the machine's speed reaches both alike.
    runs = [(*timed(compiled, seed), timed(from_python, seed)[1]) for seed in range(seeds)]
    values, seconds, looped = zip(*runs, strict=True)
    return {
        "seconds": statistics.mean(seconds),
        "compile": first - seconds[0],
        "minimize": sum(looped) / sum(seconds),
        "regrets": [value - problem.minimum for value in values],
        "runs": [
            {"seconds": own, "minimize": in_loop, "regret": value - problem.minimum}
            for value, own, in_loop in runs
        ],
    }


def _adapter(peer: str) -> Lazy:
    return Lazy(f"jbo_benchmarks.peers.{peer}_peer", "optimise")


def peer_regret(
    optimise: Callable[..., Any], problem: Problem, n_init: int, budget: int, seed: int
) -> float:
    values = optimise(problem, n_init=n_init, budget=budget, seed=seed)
    return float(values.min() - problem.minimum)


def peer_cases(peers: Sequence[str], names: Sequence[str]) -> list[Case]:
    """The peers' regrets are committed. Their times are not, as only fresh ones can be compared."""
    return [
        Case(
            peer,
            name,
            partial(peer_regret, _adapter(peer), PROBLEMS[name], *SIZES[name]),
            range(_SEEDS[peer]),
            package=PEERS[peer],
            committed=f"speed_{peer}",
        )
        for name in dict.fromkeys(names)
        for peer in dict.fromkeys(peers)
        if PROBLEMS[name].dim <= _MOST_DIMENSIONS.get(peer, math.inf)
    ]


def _timed_runs(peer: str, name: str, seeds: Iterable[int]) -> Iterator[dict[str, Any]]:
    n_init, budget = SIZES[name]
    run = partial(peer_regret, _adapter(peer), PROBLEMS[name], n_init)
    run(n_init + 1, 0)  # lazy imports are not timed
    for seed in seeds:
        regret, seconds = timed(run, budget, seed)
        yield {"seconds": seconds, "regret": regret}


def time_peer(peer: str, name: str, seed: int) -> dict[str, Any]:
    return next(_timed_runs(peer, name, [seed]))


def time_peer_runs(peer: str, name: str, seeds: int) -> dict[str, Any]:
    return {"runs": list(_timed_runs(peer, name, range(seeds)))}


def main(runner: Runner, names: Sequence[str], peers: Sequence[str], *, cores: int) -> None:
    require("peers", *peers, *(["torch", "greenlet"] if peers else []))
    peer_regrets = runner.run(peer_cases(peers, names))
    rows: list[dict[str, Any]] = []
    for name in names:
        ours = {one: isolated(measure_jbo, one, name, cores=cores) for one in _ALGORITHMS}
        rows += [
            _row(name, algorithm, own, own["regrets"])
            | {"compile s": own["compile"], "minimize / run": own["minimize"]}
            for algorithm, own in ours.items()
        ]
        for peer in peers:
            if (peer, name) not in peer_regrets:
                continue
            theirs = isolated(time_peer, peer, name, _TIMED_SEED, cores=cores)
            print(f"{name}, {peer}: regret of the timed run {theirs['regret']}", flush=True)
            regrets = peer_regrets[peer, name]
            rows.append(_row(name, peer, theirs, regrets))
            for algorithm, own in ours.items():
                rows[-1][f"time / {algorithm}"] = theirs["seconds"] / own["seconds"]
                rows[-1][f"p (better than {algorithm})"] = p_lower(regrets, own["regrets"])
    print(f"\n{markdown(rows)}\n\nGeometric means:")

    def mean(library: str, column: str) -> float:
        return statistics.geometric_mean(row[column] for row in rows if row["library"] == library)

    for algorithm in _ALGORITHMS:
        print(f"{algorithm}: minimize takes {mean(algorithm, 'minimize / run'):.2f}× run's time")
        for peer in (one for one in peers if any(row["library"] == one for row in rows)):
            print(f"{algorithm}: {peer} takes {mean(peer, f'time / {algorithm}'):.1f}× its time")


def _row(name: str, library: str, measured: Any, regrets: Sequence[float]) -> dict[str, Any]:
    return {
        "problem": name,
        "library": library,
        "run s": measured["seconds"],
        "peak MB": measured["peak_mb"],
        "seeds": len(regrets),
        "median regret": float(np.median(regrets)),
    }
