"""The time of a run with several objectives, beside the peers', and its memory."""

import contextlib
import functools
import statistics
import time
from typing import Any

import jbo
from jbo_benchmarks.families import fronts, methods
from jbo_benchmarks.families.task import outcome
from jbo_benchmarks.isolation import isolated
from jbo_benchmarks.report import markdown

_BUDGET, _DIM = 100, 6
_TARGETS = {"GPSampler": 20, "BoTorch": 200}
_PATIENCE = 1.05  # a peer is stopped once it has taken so much longer than its target


class _Overdue(Exception):
    pass


def seconds(method: str, objectives: int, limit: float) -> dict[str, Any]:
    """Of DTLZ2, once compiled or imported. A run is given up after `limit` seconds."""
    task, calls = fronts.front("dtlz2", _BUDGET, objectives, _DIM), []
    if method not in _TARGETS:
        runs = [methods.ours(getattr(jbo, method), task, seed).seconds for seed in range(4)]
        return {"seconds": statistics.median(runs[1:]), "first s": runs[0], "evaluations": _BUDGET}
    adapter = methods.ADAPTERS[method]
    methods.theirs(adapter, task._replace(budget=2 * _DIM + 3), 0, False)

    def evaluate(*arguments: Any) -> Any:
        calls.append(time.perf_counter())
        if calls[-1] - calls[0] > limit:
            raise _Overdue
        return task.evaluate(*arguments)

    with contextlib.suppress(_Overdue):
        methods.theirs(adapter, task._replace(evaluate=evaluate), 0, False)
    return {"seconds": calls[-1] - calls[0], "evaluations": len(calls)}


def seconds_with_bounds(algorithm: str, objectives: int) -> dict[str, Any]:
    """The same run over plain bounds, for which `minimize` keeps no trials."""
    task = fronts.front("dtlz2", _BUDGET, objectives, _DIM)
    method = getattr(jbo, algorithm)(objective=jbo.acquisition.Pareto(outputs=objectives))

    def solve(seed: int, function: Any) -> Any:
        options: Any = {"budget": _BUDGET, "algorithm": method, "seed": seed, "progress": False}
        names, box = list(task.space), [(0, 1)] * _DIM
        return jbo.minimize(lambda x: function(dict(zip(names, x, strict=True))), box, **options)

    runs = [outcome(task, seed, functools.partial(solve, seed)).seconds for seed in range(4)]
    return {"seconds": statistics.median(runs[1:]), "evaluations": _BUDGET}


def main(algorithm: str) -> None:
    """One process at a time, on one core."""
    rows = []
    for objectives in (2, 3, 4):
        ours = isolated(seconds, algorithm, objectives, 0, cores=1)
        rows.append({"objectives": objectives, "method": algorithm} | ours)
        plain = isolated(seconds_with_bounds, algorithm, objectives, cores=1)
        rows.append({"objectives": objectives, "method": f"{algorithm}, plain bounds"} | plain)
        for peer, target in _TARGETS.items() if objectives < 4 else ():
            limit = _PATIENCE * target * ours["seconds"]
            theirs = isolated(seconds, peer, objectives, limit, cores=1)
            ratio = theirs["seconds"] / ours["seconds"]
            rows.append({"objectives": objectives, "method": peer, **theirs, "ratio": ratio})
    print(markdown(rows))
