"""A copy of a study for Optuna's tools, such as its dashboard."""

import datetime
import itertools
import math
import warnings
from typing import Any

import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from jbo.spaces.axes import Axis, Choice, Text
from jbo.spaces.choices import is_scalar, key_of
from jbo.spaces.parameters import Integer
from jbo.storage.curves import series_of
from jbo.storage.description import Description
from jbo.storage.tables.categories import labels
from jbo.study.study import Study
from jbo.study.trial import Trial

_MARK = "copied from jbo"
_STATES = {
    "complete": TrialState.COMPLETE,
    "pending": TrialState.RUNNING,
    "pruned": TrialState.PRUNED,
}


def _categorical(name: str, axis: Axis, values: list[Any]) -> tuple[Any, list[Any]]:
    known: dict[str, Any] = {}
    if isinstance(axis, Choice):
        known = dict(zip(axis.parameter._keys, axis.parameter.choices, strict=True))
    keys = []
    for value in values:
        try:
            keys.append(axis.parameter._keys[axis.code(name, value)])  # type: ignore[union-attr]
        except (ValueError, TypeError, AttributeError):  # from before a change of the space
            keys.append(key_of(value))
            known.setdefault(keys[-1], value)
    choices = list(known.values())
    # Optuna holds only scalars, and takes 1 and True for one choice.
    is_plain = all(map(is_scalar, choices)) and len(set(choices)) == len(choices)
    shown = dict(zip(known, choices if is_plain else labels(choices, list(known)), strict=True))
    return CategoricalDistribution(list(shown.values())), [shown[key] for key in keys]


def _distribution(name: str, axis: Axis, values: list[Any]) -> tuple[Any, list[Any]]:
    """One that holds every trial's value, as Optuna demands, and those values."""
    if isinstance(axis, Choice | Text) or any(type(value) not in (int, float) for value in values):
        return _categorical(name, axis, values)
    own: Any = axis.parameter
    low, high = min([own.low, *values]), max([own.high, *values])
    is_whole = isinstance(own, Integer) and all(type(value) is int for value in values)
    kind = IntDistribution if is_whole else FloatDistribution
    return kind(low, high, log=own.log and low > 0), values


def _local(moment: datetime.datetime | None) -> datetime.datetime | None:
    return moment and moment.astimezone().replace(tzinfo=None)


def _json_safe(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _json_safe(one) for name, one in value.items()}
    if isinstance(value, list):
        return list(map(_json_safe, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _constraint_names(study: Description) -> list[str]:
    if study.goals is None:
        return [f"constraint_{index}" for index in range(study.outcome_constraints)]
    limits, columns = study.goals.limits, study.goals.columns[study.outputs :]
    return [
        f"{name} is {limits[name]}"
        if study.goals.is_flag(name)
        else f"{name} {'<=' if sign > 0 else '>='} {end}"
        for name, sign, end in columns
    ]


def _further_curves(trial: Trial, study: Description) -> dict[str, Any]:
    """Optuna has one intermediate value for each step, so the other results need another place."""
    if study.goals is None:
        names = [f"value_{index}" for index in range(study.outputs)] + _constraint_names(study)
    else:
        names = study.goals.names
    return {
        f"learning_curve_{name}": list(map(list, series))
        for index, name in enumerate(names[1:], 1)
        if (series := series_of(trial._record.curve, index))
    }


def _frozen(trial: Trial, study: Description, columns: dict[str, Any]) -> Any:
    outcome = trial._record.outcome if trial.status == "complete" else None
    attributes = _further_curves(trial, study) | trial.metrics
    if trial.note:
        attributes["note"] = trial.note
    if trial.status == "abandoned":  # Optuna has no such state
        attributes["abandoned"] = True
    excess = outcome.values[study.outputs :] if outcome else []
    is_look = outcome and trial._is_below_top  # as a complete trial, it could be Optuna's best
    steps = list(trial.curve) if all(step % 1 == 0 for step in trial.curve) else itertools.count()
    frozen = optuna.create_trial(
        state=_STATES.get("pruned" if is_look else trial.status, TrialState.FAIL),
        values=outcome and outcome.values[: study.outputs],
        params={name: columns[name][1][trial.number] for name in trial._params},
        distributions={name: columns[name][0] for name in trial._params},
        intermediate_values=dict(zip(map(int, steps), trial.curve.values(), strict=False)),
        user_attrs=_json_safe(attributes),
        constraints=dict(zip(_constraint_names(study), excess, strict=False)) or None,
    )
    frozen.datetime_start = _local(trial.asked_at or trial.told_at) or frozen.datetime_start
    frozen.datetime_complete = _local(trial.told_at) or frozen.datetime_complete
    return frozen


def to_optuna(study: Study, *, storage: Any = None, study_name: str | None = None) -> optuna.Study:
    """Copy a jbo study to an Optuna study, for `optuna-dashboard` and `optuna.visualization`.

    Metrics and notes become user attributes. Abandoned trials become failed trials, and complete
    trials below the highest fidelity become pruned ones. The learning curve of the first objective
    becomes the intermediate values. The curves of other results become user attributes, such as
    "learning_curve_latency".

    The copy is a snapshot. To update it, call this function again, which replaces it.

    Args:
        study: the jbo study to copy.
        storage: where to put the copy: a URL such as "sqlite:///dashboard.db", or an Optuna storage
            object. By default, it is kept in memory.
        study_name: the name of the copy. The default is the name of the study's file without its
            extension, or "jbo" for a study in memory.

    Raises:
        ValueError: if the storage has a study of that name which this function did not create, or
            if `storage` is the jbo study's own file.
    """
    if not isinstance(study, Study):
        raise TypeError(f"study must be a jbo.Study, not {study!r}.")
    with (tracker := study._tracker).lock:
        trials, (description, space, _) = tracker.read(), tracker.settings
    path, columns = tracker.store.database.path, {}
    for name, axis in space.axes.items():
        active = {trial.number: trial._params[name] for trial in trials if name in trial._params}
        if active:
            distribution, values = _distribution(name, axis, list(active.values()))
            columns[name] = distribution, dict(zip(active, values, strict=True))
    frozen = [_frozen(trial, description, columns) for trial in trials]
    if isinstance(storage, str):
        _refuse_own_file(storage, path)
    place: Any = {"storage": optuna.storages.get_storage(storage)}
    place["study_name"] = name = study_name or (path.stem if path else "jbo")
    if name in optuna.get_all_study_names(place["storage"]):
        if _MARK not in optuna.load_study(**place).user_attrs:
            raise ValueError(f"The storage has another study called {name!r}. Pass study_name=.")
        optuna.delete_study(**place)
    directions = ["maximize" if way else "minimize" for way in description.maximize]
    copy = optuna.create_study(directions=directions, **place)
    copy.set_user_attr(_MARK, True)
    if description.goals is not None:
        with warnings.catch_warnings(action="ignore"):  # Optuna calls it experimental
            names, targets = description.goals.objectives, description.goals.targets
            copy.set_metric_names([f"|{n} - {targets[n]}|" if n in targets else n for n in names])
    copy.add_trials(frozen)
    return copy


def _refuse_own_file(url: str, path: Any) -> None:
    named = url.partition(":///")[2].partition("?")[0]
    if path and url.startswith("sqlite") and type(path)(named).expanduser().resolve() == path:
        raise ValueError("storage is the study's own file. Name another, for Optuna's tables.")
