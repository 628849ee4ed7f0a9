"""The parameters of a named space."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from jbo.spaces.choices import keys_of, stored_form

MAX_CHOICES = 1_000  # each is a dimension of the model
_MAX_LEVELS = 10**12  # neighbouring values must differ in the unit cube


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def _settle(parameter: Any, kind: type) -> None:
    """Check a range, and store its numbers as `kind`."""
    for name in ("low", "high", "step"):
        if (value := getattr(parameter, name)) is not None or name != "step" or kind is int:
            number = finite(name, value)
            if kind is int and not (number.is_integer() and abs(number) < 2**53):
                raise ValueError(f"{name} must be whole and below 2**53, not {value}. Or use Real.")
            object.__setattr__(parameter, name, kind(number))
    object.__setattr__(parameter, "log", bool(parameter.log))
    low, high, step = parameter.low, parameter.high, parameter.step
    if low > high:
        raise ValueError(f"low is {low} and high is {high}. Swap them.")
    finite("high - low", high - low)
    if parameter.log and low <= 0:
        raise ValueError(f"With log=True, low must be above 0, not {low}.")
    if step is not None and step <= 0:
        raise ValueError(f"step must be above 0, not {step}.")
    if step is not None and (high - low) / step > _MAX_LEVELS:
        raise ValueError(f"step={step} gives over 10**12 values. Raise it, or use a plain Real.")


@dataclasses.dataclass(frozen=True)
class Real:
    """A float from `low` to `high`, both included.

    With `log`, ratios count and not differences. With `step`, only low + k·step is taken.
    """

    low: float
    high: float
    _: dataclasses.KW_ONLY
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        _settle(self, float)


@dataclasses.dataclass(frozen=True)
class Integer:
    """An int from `low` to `high`, both included. `log` and `step` are as in `Real`."""

    low: int
    high: int
    _: dataclasses.KW_ONLY
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        _settle(self, int)


@dataclasses.dataclass(frozen=True, init=False, eq=False)
class Categorical:
    """One of some unordered `choices`, which may be any objects. The objective gets the very one.

    A study's file holds text, numbers, booleans, None, and lists, tuples and dicts of these. It
    knows a function or a class by its name, and any other object by its `repr`.
    """

    choices: tuple[Any, ...]

    def __init__(self, choices: Iterable[Any]) -> None:
        if isinstance(choices, str | bytes | set | frozenset) or not isinstance(choices, Iterable):
            raise TypeError(f"choices must be a list, such as ['relu', 'gelu'], not {choices!r}.")
        given = tuple(one.item() if isinstance(one, np.generic) else one for one in choices)
        object.__setattr__(self, "choices", given)
        if not 0 < len(given) <= MAX_CHOICES:
            raise ValueError(f"Give 1 to {MAX_CHOICES} choices, not {len(given)}.")
        if any(type(one) is float and not math.isfinite(one) for one in given):
            raise TypeError(f"A number among the choices {list(given)} is not finite. Use None.")
        _ = self._stored  # now, before an objective can change a choice in place

    @functools.cached_property
    def _keys(self) -> tuple[str, ...]:
        return keys_of(self.choices)

    @functools.cached_property
    def _stored(self) -> list[Any]:
        return list(map(stored_form, self.choices, self._keys))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Categorical) and self._keys == other._keys

    def __hash__(self) -> int:
        return hash(self._keys)


Parameter = Real | Integer | Categorical
