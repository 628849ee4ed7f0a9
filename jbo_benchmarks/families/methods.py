"""Each method's run of a task. All are scored by the truth about the point that they recommend."""

from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.families.task import Optimiser, Outcome, Params, Task, drive, outcome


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


def _peer(name: str, task: Task, seed: int, is_noisy: bool) -> Optimiser:
    # Imported one by one, as each is slow to load and may not be installed.
    if name == "Ax":
        from jbo_benchmarks.peers import ax_peer

        return ax_peer.Optimiser(task, seed, is_noisy)
    if name == "HEBO":
        from jbo_benchmarks.peers import hebo_peer

        return hebo_peer.Optimiser(task, seed)
    if name == "BoTorch":
        from jbo_benchmarks.peers import botorch_peer

        return botorch_peer.FrontOptimiser(task, seed)
    if name == "CMA-ES":
        from jbo_benchmarks.peers import cma_peer

        return cma_peer.Optimiser(task, seed, is_noisy)
    from jbo_benchmarks.peers import optuna_peer

    return optuna_peer.Optimiser(name, task, seed)


def theirs(peer: str, task: Task, seed: int, is_noisy: bool) -> Outcome:
    if peer == "ParEGO":
        return ours(jbo.Auto, task, seed, jbo.acquisition.ParEGO)
    optimiser = _peer(peer, task, seed, is_noisy)
    return outcome(task, seed, lambda function: drive(task, optimiser, function))
