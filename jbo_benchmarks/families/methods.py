"""Each method's run of a task. All are scored by the truth about the point that they recommend."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.families.task import Optimiser, Outcome, Params, Task, drive, outcome
from jbo_benchmarks.runner import Lazy

# It makes a peer's optimiser from the task, the seed, and whether the task is noisy.
Adapter = Callable[[Task, int, bool], Optimiser]

_OPTUNA = Lazy("jbo_benchmarks.peers.optuna_peer", "Optimiser")
ADAPTERS: dict[str, Adapter] = {
    "GPSampler": partial(_OPTUNA, "GPSampler"),
    "TPESampler": partial(_OPTUNA, "TPESampler"),
    "NSGAIISampler": partial(_OPTUNA, "NSGAIISampler"),
    "CMA-ES": Lazy("jbo_benchmarks.peers.cma_peer", "Optimiser"),
    "Ax": Lazy("jbo_benchmarks.peers.ax_peer", "Optimiser"),
    "HEBO": Lazy("jbo_benchmarks.peers.hebo_peer", "Optimiser"),
    "BoTorch": Lazy("jbo_benchmarks.peers.botorch_peer", "FrontOptimiser"),
}


class _Study:
    """For workers. Like the peers, it is not told the budget."""

    def __init__(self, task: Task, **options: Any) -> None:
        self._study = jbo.Study(task.space, **options)

    def ask(self, count: int) -> list[tuple[Any, Params]]:
        return [(trial, trial.params) for trial in (self._study.ask() for _ in range(count))]

    def tell(self, trial: Any, values: np.ndarray) -> None:
        self._study.tell(trial, values.squeeze()[()])

    def recommend(self) -> Params | None:
        best = self._study.best
        return None if best is None else best.params


def ours(kind: Any, task: Task, seed: int, several: Any = jbo.acquisition.Pareto) -> Outcome:
    """`kind` is a class of algorithm, and `several` the class of objective for a front."""
    goal = jbo.acquisition.Objective if task.objectives == 1 else several
    objective = goal(outputs=task.objectives, constraints=task.constraints)
    algorithm = kind(objective=objective, batch_size=task.batch)
    options: Any = {"algorithm": algorithm, "seed": seed, "noisy": task.declared_noisy}

    def solve(function: Any) -> Any:
        if task.workers > 1:
            return drive(task, _Study(task, **options), function)
        if not all(type(one) is jbo.Real and not one.log for one in task.space.values()):
            return jbo.minimize(function, task.space, budget=task.budget, **options).x
        bounds = [(one.low, one.high) for one in task.space.values()]
        found = jbo.minimize(lambda x: function(named(x)), bounds, budget=task.budget, **options)
        return named(found.x) if found.success else None

    def named(x: np.ndarray) -> Params:
        return dict(zip(task.space, x.tolist(), strict=True))

    options |= {} if task.workers > 1 else {"progress": False}
    return outcome(task, seed, solve)


def theirs(adapter: Adapter, task: Task, seed: int, is_noisy: bool) -> Outcome:
    optimiser = adapter(task, seed, is_noisy)
    return outcome(task, seed, lambda function: drive(task, optimiser, function))
