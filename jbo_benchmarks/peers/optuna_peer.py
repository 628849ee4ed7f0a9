"""Optuna's Gaussian-process sampler."""

import numpy as np
import optuna

from jbo_benchmarks.problems.synthetic import Problem


def optimise(problem: Problem, *, n_init: int, budget: int, seed: int) -> np.ndarray:
    """Return the value of every evaluation, in order."""

    def objective(trial: optuna.Trial) -> float:
        x = [trial.suggest_float(f"x{i}", *ends) for i, ends in enumerate(problem.bounds)]
        return float(problem.function(np.array(x)))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=seed, n_startup_trials=n_init)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=budget)
    return np.array([trial.value for trial in study.trials])
