"""The parameters of a named space."""

import dataclasses
import functools
import itertools
import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from jbo.spaces.choices import key_of, keys_of, stored_form

MAX_CHOICES = 1_000  # each is a dimension of the model
MAX_LEVELS = 10**12  # neighbouring values must differ in the unit cube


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
    parameter._settle_condition(parameter.when)
    object.__setattr__(parameter, "log", bool(parameter.log))
    low, high, step = parameter.low, parameter.high, parameter.step
    if low > high:
        raise ValueError(f"low is {low} and high is {high}. Swap them.")
    finite("high - low", high - low)
    if parameter.log and low <= 0:
        raise ValueError(f"With log=True, low must be above 0, not {low}.")
    if step is not None and step <= 0:
        raise ValueError(f"step must be above 0, not {step}.")
    if step is not None and (high - low) / step > MAX_LEVELS:
        raise ValueError(f"step={step} gives over 10**12 values. Raise it, or use a plain Real.")


def _warn_if_only_keys(choices: Any, kind: str) -> None:
    """Iterating over a table or a dict leaves most of it out."""
    if hasattr(choices, "columns"):
        message = (
            f"{kind} takes a table's column names as its choices, and drops its rows. To choose "
            "among the rows, use jbo.Candidates(table). For one column, pass table[name].unique()."
        )
    elif isinstance(choices, Mapping):
        message = (
            f"{kind} takes a dict's keys as its choices, and drops its values. To choose among the "
            "values, pass list(choices.values()), and among the keys, list(choices). For the model "
            "to learn from numbers that describe each choice, use jbo.Candidates."
        )
    else:
        return
    warnings.warn(message, stacklevel=3)


def _listed(parent: str, values: Any) -> list[Any]:
    """The values of a parent under which a condition holds."""
    if not isinstance(values, list | range | set | frozenset):
        return [values]
    first = list(itertools.islice(values, MAX_CHOICES + 1))
    if len(first) > MAX_CHOICES:
        raise ValueError(f"when[{parent!r}] lists over {MAX_CHOICES} values. List fewer.")
    return first


When = Mapping[str, Any] | None


class _Conditional:
    """Its `when` holds, for each parent, a list of the values under which it is active."""

    when: When = None

    def _settle_condition(self, when: When) -> None:
        if when is not None and not (isinstance(when, Mapping) and when):
            raise TypeError(f"when must be a dict, such as {{'optimizer': 'sgd'}}, not {when!r}.")
        listed = {parent: _listed(parent, own) for parent, own in (when or {}).items()}
        if empty := [parent for parent, values in listed.items() if not values]:
            raise ValueError(f"when[{empty[0]!r}] is empty. List a value at least.")
        object.__setattr__(self, "when", listed or None)

    def _shown(self) -> list[str]:
        names = (one.name for one in dataclasses.fields(self))  # type: ignore[arg-type]
        return [f"{name}={getattr(self, name)!r}" for name in names if name != "when"]

    def _identity(self) -> Any:
        """Without its condition."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return type(self), *(getattr(self, one.name) for one in fields if one.name != "when")

    def __repr__(self) -> str:
        shown = self._shown() + [f"when={self.when!r}"] * bool(self.when)
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, _Conditional) and self._identity() == other._identity()
        return is_alike and key_of(self.when) == key_of(other.when)  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash(self._identity())


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Real(_Conditional):
    """A float from `low` to `high`, both included.

    Attributes:
        low, high: the bounds. If they are equal, the parameter is held fixed.
        log: ratios count and not differences, as for a learning rate.
        step: only low + k·step is taken.
        when: makes it conditional, as in `{"optimizer": "sgd"}`. It is in `params` only while each
            of these parents has that value, or one of a list of values.

    Examples:
        >>> import jbo
        >>> space = {
        ...     "optimizer": jbo.Categorical(["adam", "sgd"]),
        ...     "momentum": jbo.Real(0, 1, when={"optimizer": "sgd"}),
        ... }
        >>> jbo.Study(space, algorithm=jbo.RandomSearch()).ask(fixed={"optimizer": "adam"}).params
        {'optimizer': 'adam'}
    """

    low: float
    high: float
    _: dataclasses.KW_ONLY
    log: bool = False
    step: float | None = None
    when: When = None

    def __post_init__(self) -> None:
        _settle(self, float)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Integer(_Conditional):
    """An int from `low` to `high`, both included.

    Attributes:
        low, high, log, step, when: as in `Real`.
    """

    low: int
    high: int
    _: dataclasses.KW_ONLY
    log: bool = False
    step: int = 1
    when: When = None

    def __post_init__(self) -> None:
        _settle(self, int)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fidelity(_Conditional):
    """A setting that makes an evaluation cheaper and rougher below its top, such as epochs.

    The result is always a point at `high`. An evaluation costs the fidelity's value, unless a
    cost is told with it.

    Attributes:
        low, high: its range, above 0. If both are ints, so are its values, except among the
            plain bounds of `run` or `sweep`.
    """

    low: float
    high: float
    log: ClassVar[bool] = False

    def __post_init__(self) -> None:
        is_whole = all(isinstance(end, numbers.Integral) for end in self._ends)
        plain = (Integer if is_whole else Real)(*self._ends)  # type: ignore[arg-type]
        if not 0 < plain.low < plain.high:
            raise ValueError(
                f"A Fidelity needs 0 < low < high, as its value is its cost; not {self._ends}."
            )
        vars(self).update(low=plain.low, high=plain.high, _plain=plain)

    @property
    def _ends(self) -> tuple[float, float]:
        return self.low, self.high


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Label(_Conditional):
    """A column of candidates with too many different texts to model, such as their names."""


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Categorical(_Conditional):
    """One of some unordered `choices`, which may be any objects. The objective gets the very one.

    A study's file holds text, numbers, booleans, None, and lists, tuples and dicts of these. It
    knows a function or a class by its name, and any other object by its `repr`.

    Args:
        choices: a list of 1 to 1,000.
        when: as in `Real`.
    """

    choices: tuple[Any, ...]

    def __init__(self, choices: Iterable[Any], *, when: When = None) -> None:
        if isinstance(choices, str | bytes | set | frozenset) or not isinstance(choices, Iterable):
            raise TypeError(f"choices must be a list, such as ['relu', 'gelu'], not {choices!r}.")
        _warn_if_only_keys(choices, type(self).__name__)
        # Only so many are read, as there may be no end to them.
        first = itertools.islice(choices, MAX_CHOICES + 1)
        given = tuple(one.item() if isinstance(one, np.generic) else one for one in first)
        object.__setattr__(self, "choices", given)
        if not given:
            raise ValueError(f"Give 1 to {MAX_CHOICES} choices, not 0.")
        if len(given) > MAX_CHOICES:
            raise ValueError(
                f"Give 1 to {MAX_CHOICES} choices, not more. For a range of numbers use "
                "jbo.Integer, and for a long list jbo.Candidates."
            )
        if any(type(one) is float and not math.isfinite(one) for one in given):
            raise TypeError(f"A number among the choices {list(given)} is not finite. Use None.")
        self._settle_condition(when)
        _ = self._stored  # now, before an objective can change a choice in place

    @functools.cached_property
    def _keys(self) -> tuple[str, ...]:
        return keys_of(self.choices)

    @functools.cached_property
    def _stored(self) -> list[Any]:
        return list(map(stored_form, self.choices, self._keys))

    def _identity(self) -> Any:
        return type(self), self._keys


class Ordinal(Categorical):
    """One of some `choices` that have an order, such as [16, 24, 64, 100] or ["low", "high"].

    The model takes neighbours in the list to be alike, and the steps between them to be equal.

    Args:
        choices: a list of 1 to 1,000 numbers, words or other objects, in their order.
        when: as in `Real`.
    """


Parameter = Real | Integer | Categorical | Fidelity | Label
