"""Ax's `Client`, with its defaults."""

import logging
import warnings
from typing import Any

import numpy as np
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

import jbo


def _translated(name: str, one: Any) -> Any:
    if isinstance(one, jbo.Categorical):
        values: Any = list(one.choices)
        return ChoiceParameterConfig(name, values, parameter_type="str", is_ordered=False)
    kind: Any = "int" if isinstance(one, jbo.Integer) else "float"
    scaling: Any = "log" if one.log else "linear"
    return RangeParameterConfig(name, (one.low, one.high), parameter_type=kind, scaling=scaling)


class Optimiser:
    """Under noise it recommends by its model, and otherwise its best feasible trial."""

    def __init__(self, task: Any, seed: int, is_noisy: bool) -> None:
        logging.disable(logging.WARNING)
        warnings.simplefilter("ignore")
        self._metrics = ["value", *(f"c{index}" for index in range(task.constraints))]
        self._client, self._is_noisy = Client(random_seed=seed), is_noisy
        self._client.configure_experiment([_translated(*pair) for pair in task.space.items()])
        limits = [f"{name} <= 0" for name in self._metrics[1:]]
        self._client.configure_optimization("-value", outcome_constraints=limits or None)
        self._best: tuple[float, Any] = np.inf, None

    def ask(self, count: int) -> list[tuple[Any, dict[str, Any]]]:
        trials = self._client.get_next_trials(count).items()
        return [((number, params), dict(params)) for number, params in trials]

    def tell(self, handle: Any, values: np.ndarray) -> None:
        number, params = handle
        if not np.isfinite(values).all():
            self._client.mark_trial_failed(number)
            return
        self._client.complete_trial(number, dict(zip(self._metrics, values.tolist(), strict=True)))
        if np.all(values[1:] <= 0) and values[0] < self._best[0]:
            self._best = values[0], params

    def recommend(self) -> Any:
        return self._client.get_best_parameterization()[0] if self._is_noisy else self._best[1]


class FrontOptimiser(Optimiser):
    """It also takes several objectives, without constraints."""

    def __init__(self, task: Any, seed: int, is_noisy: bool) -> None:
        super().__init__(task, seed, is_noisy)
        if task.objectives > 1:
            self._metrics = [f"f{index}" for index in range(task.objectives)]
            self._client.configure_optimization(", ".join(f"-{one}" for one in self._metrics))
