"""jbo's algorithms as a sampler of Optuna's."""

import contextlib
import json
import math
import threading
import zlib
from collections.abc import Sequence
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from jbo.algorithms.auto import Auto
from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled.arguments import check_algorithm, seed_or_random
from jbo.integrations.optuna_constraints import ConstraintColumns
from jbo.integrations.optuna_spaces import conditions_in, parameter_of, witnesses
from jbo.spaces.sampling import SpaceExhausted
from jbo.spaces.space import Point, Space
from jbo.storage.records import Outcome
from jbo.study.planner import Plan, Planner
from jbo.study.settings import objective_for, signs_of
from jbo.study.suggestions import Wish, suggest
from jbo.study.trial import Trial

_SUGGESTION = "jbo:suggestion"  # tells other workers where a trial will be, before it is there
_LONGEST_ATTRIBUTE = 2000  # characters, in Optuna's SQL storage


def _all_trials(study: optuna.Study) -> list[FrozenTrial]:
    """Under Hyperband, `get_trials` shows only one bracket. The storage has no public name."""
    try:
        return study._storage.get_all_trials(study._study_id, deepcopy=False)
    except (AttributeError, TypeError):
        return study.get_trials(deepcopy=False)


def _latest(trials: Sequence[FrozenTrial]) -> dict[str, Any]:
    return {name: one for trial in trials for name, one in trial.distributions.items()}


def _announce(study: optuna.Study, trial: FrozenTrial, text: str) -> None:
    """Without the storage, other processes learn of a point only as its parameters are drawn."""
    if len(json.dumps(text)) < _LONGEST_ATTRIBUTE:
        with contextlib.suppress(AttributeError, TypeError):
            study._storage.set_trial_system_attr(trial._trial_id, _SUGGESTION, text)


class _Mirror:
    """An Optuna study's trials as jbo's, over one search space."""

    def __init__(
        self, distributions: dict[str, Any], constraints: ConstraintColumns, planner: Planner
    ) -> None:
        self._distributions = distributions
        self._constraints = constraints
        self._planner = planner
        self._settled: dict[int, Trial | None] = {}
        self._plan: Plan | None = None

    def suggest(self, frozen: Sequence[FrozenTrial]) -> dict[str, Any]:
        for one in frozen:
            if one.state.is_finished() and one.number not in self._settled:
                self._settled[one.number] = self._trial(one)
        trials = [self._settled.get(t.number) or self._trial(t) for t in frozen]
        (point,), self._plan = suggest(
            self._planner, self._plan, [*filter(None, trials)], [Wish({})]
        )
        return self._planner.space.named(point)

    def _point(self, frozen: FrozenTrial) -> Point | None:
        """A trial that failed early is blamed on the point that it was given."""
        codes = json.loads(frozen.system_attrs.get(_SUGGESTION, "{}"))
        try:
            for name, value in frozen.params.items():
                if name in self._distributions:
                    codes[name] = self._distributions[name].to_internal_repr(value)
            return self._planner.space.point(
                {n: codes[n] for n in self._distributions if n in codes}
            )
        except (KeyError, ValueError, TypeError):
            return None

    def _trial(self, frozen: FrozenTrial) -> Trial | None:
        if (point := self._point(frozen)) is None:
            return None
        values = [math.nan] * len(self._planner.signs) if frozen.state.is_finished() else None
        if frozen.state == TrialState.COMPLETE:
            values = [*frozen.values, *self._constraints.row(frozen.constraints)]
        curve = tuple(sorted(frozen.intermediate_values.items())) if len(values or ()) == 1 else ()
        is_pruned = frozen.state == TrialState.PRUNED and bool(curve)
        outcome = Outcome(values, is_pruned=is_pruned) if values else None
        return self._planner.trial(frozen.number, point, outcome, curve)


class OptunaSampler(optuna.samplers.BaseSampler):
    """An Optuna sampler that chooses parameters with one of jbo's algorithms.

    Use it as `optuna.create_study(sampler=OptunaSampler())`.

    Optuna defines the search space while trials run, so jbo chooses the parameters that have
    appeared in earlier trials, each within its latest range. It infers which of them are
    conditional on a categorical or a small integer parameter, and it learns from the intermediate
    values of pruned trials. Several objectives are supported, and so are constraints from
    `trial.set_constraint`. As in Optuna, a trial meets every constraint that it does not set.

    Args:
        algorithm: the algorithm that chooses the points. The default is `Auto()`.
        noisy: whether two trials with the same parameters may give different values.
        seed: the random seed. Set it to make the suggestions repeatable.
        independent_sampler: the Optuna sampler for the values that jbo cannot choose: a parameter's
            first value, and those of a conditional parameter whose condition jbo cannot infer. The
            default is TPE.
    """

    def __init__(
        self,
        *,
        algorithm: Algorithm | None = None,
        noisy: bool = False,
        seed: int | None = None,
        independent_sampler: optuna.samplers.BaseSampler | None = None,
    ) -> None:
        self._algorithm, self._noisy = Auto() if algorithm is None else algorithm, bool(noisy)
        check_algorithm(self._algorithm)
        self._seed = seed_or_random(seed)
        self._independent = independent_sampler or optuna.samplers.TPESampler(
            seed=self._seed, multivariate=False
        )
        self._is_default, self._lock = independent_sampler is None, threading.Lock()
        self._mirror: tuple[Any, _Mirror] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_mirror": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = {"_is_default": False} | state | {"_lock": threading.Lock()}

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> Any:
        trials = _all_trials(study)
        latest = _latest(trials)
        return {name: latest[name] for name in conditions_in(trials, latest)}

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, Any]
    ) -> dict[str, Any]:
        with self._lock:
            trials = _all_trials(study)
            latest = _latest(trials)
            conditions = conditions_in(trials, latest | search_space)
            # Another worker's trial may have changed them since the search space was inferred.
            if not search_space or not conditions:
                return {}
            distributions = {name: (latest | search_space)[name] for name in conditions}
            others = [t for t in trials if t.number != trial.number]
            try:
                codes = self._mirror_of(study, trials, distributions, conditions).suggest(others)
            except SpaceExhausted:  # Optuna still wants a point, and other parameters may differ
                return {
                    name: self.sample_independent(study, trial, name, distribution)
                    for name, distribution in search_space.items()
                }
            _announce(study, trial, json.dumps(codes))
        return {n: one.to_external_repr(codes[n]) for n, one in search_space.items() if n in codes}

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: Any
    ) -> Any:
        sampler = self._independent
        if self._is_default and not study.get_trials(False, [TrialState.COMPLETE]):
            # Workers that start at once, each with a copy of one seed, must not draw one point.
            seed = zlib.crc32(f"{self._seed} {trial.number} {param_name}".encode())
            sampler = optuna.samplers.RandomSampler(seed)
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: optuna.Study, trial: FrozenTrial) -> None:
        self._independent.before_trial(study, trial)

    def after_trial(self, study: optuna.Study, trial: FrozenTrial, state: Any, values: Any) -> None:
        self._independent.after_trial(study, trial, state, values)

    def reseed_rng(self) -> None:
        self._independent.reseed_rng()  # jbo's points differ anyway, as running trials are avoided

    def _mirror_of(
        self,
        study: optuna.Study,
        trials: Sequence[FrozenTrial],
        distributions: dict[str, Any],
        conditions: dict[str, Any],
    ) -> _Mirror:
        complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        constraints = ConstraintColumns.of([trial.constraints for trial in complete])
        first = trials[0].datetime_start if trials else None  # studies can share a name
        # Parameters that the model does not see make its values noisy.
        varied = {
            name
            for t in witnesses(trials)
            for name, one in t.distributions.items()
            if not one.single()
        }
        noisy = self._noisy or bool(varied - distributions.keys())
        problem = distributions, conditions, constraints, study.directions, noisy
        identity = study.study_name, first, problem
        if self._mirror is None or self._mirror[0] != identity:
            outputs, algorithm = len(study.directions), self._algorithm
            declared = algorithm.objective.outputs, algorithm.objective.constraints
            if declared != (outputs, constraints.width):
                objective = objective_for(outputs, constraints.width)
                if declared[0] == outputs and algorithm.objective._pareto:  # keep its reference
                    objective = algorithm.objective.replace(constraints=constraints.width)
                algorithm = algorithm.replace(objective=objective)
            maximize = [way == optuna.study.StudyDirection.MAXIMIZE for way in study.directions]
            signs = signs_of(maximize, algorithm.objective)
            space = Space({n: parameter_of(one, conditions[n]) for n, one in distributions.items()})
            # Brackets that cannot see each other must not draw the same points.
            seed = (self._seed + (trials[0].number if trials else 0)) % 2**32
            planner = Planner(algorithm, space, signs, seed, noisy)
            self._mirror = identity, _Mirror(distributions, constraints, planner)
        return self._mirror[1]
