"""Changing a study's space: what becomes of its trials, and of its queue."""

import warnings
from collections.abc import Mapping
from typing import Any

from jbo.spaces.choices import key_of, restored
from jbo.spaces.functions import MissingParameter
from jbo.spaces.parameters import Categorical
from jbo.spaces.space import Space
from jbo.storage.records import Record
from jbo.study.tracker import Tracker


def change_space(tracker: Tracker, given: Any, defaults: Any, constraints: Any) -> None:
    if not isinstance(defaults := {} if defaults is None else defaults, Mapping):
        raise TypeError(f"defaults must be a dict of values by name, not {defaults!r}.")
    with tracker.transaction(write=True) as transaction:
        old = tracker.settings
        if constraints is None and old.lacks_functions:
            raise ValueError("This study has constraints that are functions. Pass constraints=.")
        space = Space(given, old.space.constraints if constraints is None else constraints)
        _check_change(old.space, space)
        filled = _stored_defaults(space, defaults)
        lacking = [r for r in tracker.store.records if not r.params.keys() >= space.axes.keys()]
        absent = {name for record in lacking for name in _lacks(record, space, filled)}
        if missing := sorted(absent - filled.keys()):
            raise ValueError(
                f"The old trials have no {missing}. Say which value they ran with, as in "
                f"defaults={{{missing[0]!r}: ...}}."
            )
        try:
            planner = tracker.planner_for(settings := old.with_space(space, filled))
        except MissingParameter as error:
            if (name := error.args[0]) in space.axes:
                raise
            advice = f"A constraint reads {name!r}, which the new space lacks. Pass constraints=."
            raise ValueError(advice) from error
        tracker.describe(transaction, settings)
        transaction.put(_with_defaults(record, filled) for record in lacking)
        dropped = []
        for place, stored in tracker.store.queue.items():
            params = {name: restored(one) for name, one in stored.items() if name in space.axes}
            try:
                codes = space.wished(params)
            except (TypeError, ValueError):
                codes = {}
            if codes and planner.has_point(codes):
                transaction.enqueue(space.stored(codes), place)
            else:
                transaction.dequeue(place)
                dropped.append(stored)
    if dropped:
        warnings.warn(f"These no longer fit the space, and left the queue: {dropped}", stacklevel=3)


def _lacks(record: Record, space: Space, defaults: Mapping[str, Any]) -> set[str]:
    """The parameters that would be active in it, and of which it has no value."""
    stored = {**defaults, **record.params}
    codes = dict.fromkeys(stored) | space.read(stored)  # a choice that is gone activates nothing
    return space.axes.keys() - record.params.keys() - space.conditions.inactive(codes).keys()


def _with_defaults(record: Record, defaults: Mapping[str, Any]) -> Record:
    earlier = tuple(_with_defaults(one, defaults) for one in record.earlier)
    return record._replace(params={**defaults, **record.params}, earlier=earlier)


def _stored_defaults(space: Space, defaults: Mapping[str, Any]) -> dict[str, Any]:
    if unknown := [name for name in defaults if name not in space.axes]:
        raise ValueError(f"defaults names {unknown}, which the new space lacks.")
    return space.stored({name: space.axes[name].code(name, v) for name, v in defaults.items()})


def _check_change(old: Space, new: Space) -> None:
    if old.is_named != new.is_named:
        kind = "a dict of parameters" if old.is_named else "a list of (low, high) pairs"
        raise TypeError(f"space must be {kind}, as this study's is.")
    for name, after in new.parameters.items():
        before = old.parameters.get(name)
        is_both = isinstance(before, Categorical) and isinstance(after, Categorical)
        if is_both and _would_confuse(before, after):
            raise ValueError(
                f"Choices of {name!r} share a name, so only their order tells them apart. Keep "
                "them all in that order, and give a new one a name of its own."
            )


def _would_confuse(before: Any, after: Any) -> bool:
    keys = dict(zip(map(id, after.choices), after._keys, strict=True))
    return any(
        keys.get(id(choice), key) != key or (key != key_of(choice) and key not in after._keys)
        for key, choice in zip(before._keys, before.choices, strict=True)
    )
