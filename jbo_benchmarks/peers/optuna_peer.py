"""Optuna's samplers."""

from typing import Any

import numpy as np
import optuna

from jbo_benchmarks.problems.synthetic import Problem


def optimise(
    problem: Problem, *, budget: int, seed: int, n_init: int = 10, sampler: str = "GPSampler"
) -> np.ndarray:
    """Return the value of every evaluation, in order. The default `n_init` is Optuna's."""

    def objective(trial: optuna.Trial) -> float:
        x = [trial.suggest_float(f"x{i}", *ends) for i, ends in enumerate(problem.bounds)]
        return float(problem.function(np.array(x)))

    study = new_study(sampler, seed, n_startup_trials=n_init)
    study.optimize(objective, n_trials=budget)
    return np.array([trial.value for trial in study.trials])


def distributions(space: dict[str, Any]) -> dict[str, Any]:

    def translated(one: Any) -> Any:
        kinds = optuna.distributions
        if hasattr(one, "choices"):
            return kinds.CategoricalDistribution(one.choices)
        kind = kinds.IntDistribution if isinstance(one.low, int) else kinds.FloatDistribution
        return kind(one.low, one.high, log=one.log, step=one.step)

    return {name: translated(parameter) for name, parameter in space.items()}


def new_study(
    sampler: str, seed: int, storage: str | None = None, objectives: int = 1, **options: Any
) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    chosen = getattr(optuna.samplers, sampler)(seed=seed, **options)
    return optuna.create_study(
        sampler=chosen, storage=storage, directions=["minimize"] * objectives
    )


class Optimiser:
    """It recommends its best trial. A failure is told as one, which Optuna then leaves out."""

    def __init__(self, sampler: str, task: Any, seed: int, is_noisy: bool) -> None:
        is_parallel = sampler == "TPESampler" and max(task.batch, task.workers) > 1
        options: Any = {"constant_liar": True} if is_parallel else {}  # as its manual advises
        if sampler == "NSGAIISampler":  # its default of 50 would leave one generation
            options["population_size"] = task.budget // 5
        self._study = new_study(sampler, seed, objectives=task.objectives, **options)
        self._distributions = distributions(task.space)

    def ask(self, count: int) -> list[tuple[Any, dict[str, Any]]]:
        trials = [self._study.ask(self._distributions) for _ in range(count)]
        return [(trial, trial.params) for trial in trials]

    def tell(self, trial: Any, values: np.ndarray) -> None:
        if not np.isfinite(values).all():
            self._study.tell(trial, state=optuna.trial.TrialState.FAIL)
            return
        count = len(self._study.directions)
        for index, value in enumerate(values[count:]):
            trial.set_constraint(f"c{index}", value)
        self._study.tell(trial, values[:count].tolist())

    def recommend(self) -> dict[str, Any] | None:
        try:
            return self._study.best_params if len(self._study.directions) == 1 else None
        except ValueError:  # no trial is feasible
            return None


def _suggested(trial: optuna.Trial, space: dict[str, Any]) -> dict[str, Any]:
    """Parents come before the parameters that depend on them."""
    params: dict[str, Any] = {}
    for name, one in space.items():
        if not all(params.get(parent) in values for parent, values in (one.when or {}).items()):
            continue
        if hasattr(one, "choices"):
            params[name] = trial.suggest_categorical(name, one.choices)
        else:
            suggest = trial.suggest_int if isinstance(one.low, int) else trial.suggest_float
            params[name] = suggest(name, one.low, one.high, log=one.log)
    return params


def with_conditions(
    loss: Any, space: dict[str, Any], budget: int, sampler: str, seed: int
) -> float:
    """The lowest loss. `GPSampler` gets TPE for conditional parameters, which it cannot model."""
    helper = optuna.samplers.TPESampler(seed=seed)
    options: Any = {"independent_sampler": helper} if sampler == "GPSampler" else {}
    study = new_study(sampler, seed, **options)
    study.optimize(lambda trial: loss(_suggested(trial, space)), n_trials=budget)
    return study.best_value


def with_hyperband(curve: Any, space: dict[str, Any], steps: int, total: int, seed: int) -> None:
    """TPE, until `total` steps are spent on curves of at most `steps`."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        study_name=f"seed {seed}",  # it decides the brackets
        sampler=optuna.samplers.TPESampler(seed=seed),
        pruner=optuna.pruners.HyperbandPruner(min_resource=1, max_resource=steps),
    )

    def objective(trial: optuna.Trial) -> float:
        nonlocal total
        for step, loss in enumerate(curve(_suggested(trial, space)), 1):
            total -= 1
            trial.report(loss, step)
            if step < steps and trial.should_prune():
                raise optuna.TrialPruned
        return loss

    while total > 0:
        study.optimize(objective, n_trials=1)


class ConditionalOptimiser(Optimiser):
    """It also takes conditional parameters. `GPSampler` cannot model those, and gets TPE."""

    def __init__(self, sampler: str, task: Any, seed: int, is_noisy: bool) -> None:
        super().__init__(sampler, task, seed, is_noisy)
        self._space = task.space
        self._is_conditional = any(one.when for one in task.space.values())
        if self._is_conditional and sampler == "GPSampler":
            helper = optuna.samplers.TPESampler(seed=seed)
            options = {"independent_sampler": helper, "warn_independent_sampling": False}
            self._study = new_study(sampler, seed, objectives=task.objectives, **options)

    def ask(self, count: int) -> list[tuple[Any, dict[str, Any]]]:
        if not self._is_conditional:
            return super().ask(count)
        trials = (self._study.ask() for _ in range(count))
        return [(trial, _suggested(trial, self._space)) for trial in trials]
