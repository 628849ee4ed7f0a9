"""Reading what an objective returned, or what a user told."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from jbo.acquisition.objectives import Objective
from jbo.compiled.arguments import Measurement, read_outcome
from jbo.spaces import gradients
from jbo.storage.goals import Goals, storable
from jbo.storage.records import Outcome, checked_amount
from jbo.study.settings import Settings


def outcome_of(value: Any, error: Any, objective: Objective, goals: Goals | None) -> Outcome:
    """`error` is a standard error that was given apart, or None."""
    if isinstance(value, Measurement):
        if error is not None:
            raise TypeError("Give either a Measurement or standard_error, not both.")
        value, error = value
    if goals is None:
        given = value if error is None else Measurement(value, error)
        values, errors = (
            part.ravel().tolist()
            for part in read_outcome(given, objective.size, objective.outputs, np, float)
        )
        outcome = Outcome(values, None if all(map(math.isnan, errors)) else errors)
    else:
        outcome = _by_name(value, storable(error), goals)
    if any(one < 0 for one in outcome.errors or ()):
        raise ValueError(f"standard_error must be at least 0, not {outcome.errors}.")
    return outcome


def _by_name(value: Any, error: Any, goals: Goals) -> Outcome:
    if not isinstance(value, Mapping):
        number = storable(value)
        if isinstance(number, float) and not math.isfinite(number):
            return Outcome([number] * len(goals.columns))
        if len(goals.names) > 1 or not isinstance(number, numbers.Real):
            raise TypeError(f"The result must be a dict that has {goals.names}, not {value!r}.")
        value = {goals.names[0]: number}
    errors = error if isinstance(error, dict) else dict.fromkeys(goals.objectives, error)
    if unknown := [name for name in errors if name not in goals.names]:
        raise ValueError(f"standard_error names {unknown}, which is none of {goals.names}.")
    measured = {name: one for name, one in value.items() if isinstance(one, Measurement)}
    errors |= {name: storable(one.standard_error) for name, one in measured.items()}
    if odd := [one for one in errors.values() if not isinstance(one, numbers.Real | None)]:
        raise TypeError(f"standard_error must be a number, or a dict of them, not {odd[0]!r}.")
    metrics = {**value, **{name: one.value for name, one in measured.items()}}
    return goals.outcome(metrics, {name: one for name, one in errors.items() if one is not None})


def with_extras(outcome: Outcome, cost: Any, gradient: Any, settings: Settings) -> Outcome:
    if cost is not None:
        outcome = outcome._replace(cost=float(checked_amount("cost", cost)))
    if gradient is None:
        return outcome
    if not settings.description.gradients:
        raise ValueError("To tell a gradient, open the study with gradients=True.")
    return outcome._replace(gradient=gradients.by_name(settings.space, gradient) or None)


def reported_results(value: Any, size: int, goals: Goals | None) -> list[float | None]:
    """What a yield or a report adds to a learning curve, with None for a result that it lacks.

    A single number is the first objective. Only that must be a number if it is there. Any other
    result may have a placeholder, such as "n/a", until it has been measured.
    """
    value = _without_error(value)
    if goals is not None and isinstance(value, Mapping):
        given = [_first_entry(_without_error(value.get(name))) for name in goals.names]
    else:
        given = _flattened(storable(value))[: 1 if goals else size]
    results = [float(one) if isinstance(one, int | float) else None for one in given]
    is_first_unreadable = bool(given) and given[0] is not None and results[0] is None
    if not is_first_unreadable and any(result is not None for result in results):
        return results
    if goals is not None and isinstance(value, Mapping) and goals.names[0] not in value:
        raise ValueError(
            f"The result lacks the metric {goals.names[0]!r}; it has {list(value)}. A step of a "
            f"learning curve needs a number for at least one of {goals.names}."
        )
    raise TypeError(f"A learning curve's value must be a number, not {value!r}.")


def pruned_outcome(last: Any, size: int, goals: Goals | None) -> Outcome:
    """It has no value, but keeps the other metrics that were reported `last`, such as its cost."""
    metrics: dict[str, Any] = {}
    if goals is not None:
        if isinstance(last := _without_error(last), Mapping):
            metrics = storable({name: _without_error(one) for name, one in last.items()})
        metrics |= dict.fromkeys(goals.names, math.nan)
    return Outcome([math.nan] * size, None, metrics, is_pruned=True)


def _without_error(value: Any) -> Any:
    return value.value if isinstance(value, Measurement) else value


def _flattened(value: Any) -> list[Any]:
    if not isinstance(value, list):
        return [value]
    return [leaf for entry in value for leaf in _flattened(entry)]


def _first_entry(value: Any) -> Any:
    """A metric often comes as an array or a tensor of one number."""
    leaves = _flattened(storable(value))
    return leaves[0] if leaves else value
