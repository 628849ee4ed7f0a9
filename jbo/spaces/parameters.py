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

from jbo.spaces.choices import key_of, keys_of, places_of, stored_form
from jbo.spaces.descriptors import Table, checked_descriptors, features_of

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
    if parameter.prior is not None:
        guess = finite("prior", parameter.prior)
        if not low <= guess <= high:
            raise ValueError(f"prior is {guess}, but a best guess lies from {low} to {high}.")
        object.__setattr__(parameter, "prior", kind(guess) if guess.is_integer() else guess)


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
            "to learn from numbers that describe each choice, pass those as descriptors=."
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
_OPTIONAL = "prior", "descriptors"  # a parameter without them is shown and stored without them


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

    def _settings(self) -> dict[str, Any]:
        """Its arguments, without its condition."""
        names = (one.name for one in dataclasses.fields(self))  # type: ignore[arg-type]
        settings = {name: getattr(self, name) for name in names if name != "when"}
        return {n: own for n, own in settings.items() if own is not None or n not in _OPTIONAL}

    def _shown(self) -> list[str]:
        return [
            f"{name}=<{len(own[0])} columns>" if name == "descriptors" else f"{name}={own!r}"
            for name, own in self._settings().items()
        ]

    def _identity(self) -> Any:
        """Without its condition."""
        return type(self), *self._settings().values()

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
    """A real-valued parameter from `low` to `high`, both included.

    Attributes:
        low, high: the bounds. If they are equal, the parameter is held fixed.
        log: whether to search on a logarithmic scale, as suits a learning rate. `low` must then be
            above 0.
        step: restricts the parameter to the values low + k·step, for whole numbers k.
        when: makes the parameter conditional on others, as in `{"optimizer": "sgd"}`. It is active
            only while each parameter named there has the given value, or one of a list of values.
            An inactive parameter is left out of a trial's `params`.
        prior: your best guess of the optimal value. The search starts there and stays near it at
            first, unless the results point elsewhere.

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
    prior: float | None = None

    def __post_init__(self) -> None:
        _settle(self, float)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Integer(_Conditional):
    """An integer parameter from `low` to `high`, both included.

    Attributes:
        low, high, step: as in `Real`, but they must be whole numbers.
        log, when, prior: as in `Real`.
    """

    low: int
    high: int
    _: dataclasses.KW_ONLY
    log: bool = False
    step: int = 1
    when: When = None
    prior: float | None = None

    def __post_init__(self) -> None:
        _settle(self, int)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fidelity(_Conditional):
    """A parameter that trades accuracy for cost, such as a number of epochs.

    Lower values give cheaper and rougher evaluations, which the search can use to explore. The
    recommended point is always one that was evaluated at `high`. The cost of an evaluation is taken
    to be the value of this parameter, unless you tell a cost with the result.

    Attributes:
        low, high: the lowest and the highest fidelity, with 0 < low < high. If both are ints, the
            parameter takes integer values, except in the plain bounds of `run` or `sweep`.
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
    """A parameter that takes one of several unordered `choices`.

    The choices may be any Python objects, and the objective receives the object itself. A study's
    file can store text, numbers, Booleans, None, and lists, tuples and dicts of these. It
    identifies a function or a class by its name, and any other object by its `repr`.

    Args:
        choices: a list of 1 to 1,000 values.
        when: makes the parameter conditional, as in `Real`.
        descriptors: numerical features of each choice, which let the model generalise from one
            choice to similar ones. Give a DataFrame indexed by the choices, a dict by choice, or an
            array with a row for each choice. You need not scale the features, and some may be
            correlated or irrelevant.
        prior: the choice that you expect to be best, or positive weights that say how likely each
            choice is to be the best. Give the weights as a list or as a dict by choice. Choices
            that the dict leaves out have the weight 1.

    Examples:
        >>> import jbo
        >>> polarity = {"hexane": [0.1], "acetone": [5.1], "water": [10.2]}
        >>> jbo.Categorical(list(polarity), descriptors=polarity, prior={"water": 3}).prior
        (1.0, 1.0, 3.0)
    """

    choices: tuple[Any, ...]
    descriptors: Table | None = None
    prior: tuple[float, ...] | None = None

    def __init__(
        self,
        choices: Iterable[Any],
        *,
        when: When = None,
        descriptors: Any = None,
        prior: Any = None,
    ) -> None:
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
        if descriptors is not None:
            if isinstance(self, Ordinal):
                raise TypeError("An Ordinal has an order, and no descriptors. Use Categorical.")
            object.__setattr__(self, "descriptors", checked_descriptors(descriptors, given))
        if prior is not None:
            object.__setattr__(self, "prior", self._weights(prior))

    def _weights(self, prior: Any) -> tuple[float, ...]:
        """Of each choice, from any form of `prior`."""
        keys = list(map(key_of, self.choices))
        if isinstance(prior, _Weights):
            weights = list(prior)
        elif places := places_of(prior, self.choices, keys):
            weights = self._weights_around(places[0])
        elif hasattr(prior, "items"):
            weights = self._weights_by_choice(prior, keys)
        elif isinstance(prior, list | tuple | np.ndarray) and len(prior) == len(keys):
            weights = list(prior)
        else:
            raise ValueError(
                f"prior must be one of {list(self.choices)}, a dict of weights by choice, or a "
                f"list of {len(keys)} weights; not {prior!r}."
            )
        if min(weights := [finite("A weight in prior", one) for one in weights]) <= 0:
            raise ValueError("The weights in prior must be above 0. To rule a choice out, drop it.")
        return tuple(weights)

    def _weights_by_choice(self, prior: Any, keys: list[str]) -> list[Any]:
        given = {}
        for choice, weight in prior.items():
            if not (places := places_of(choice, self.choices, keys)):
                raise ValueError(f"prior names {[choice]}, which is none of {list(self.choices)}.")
            given[places[0]] = finite("A weight in prior", weight)
        if 1 < len(given) < len(keys) and max(given.values()) < 1:
            message = (
                "The choices that prior leaves out have the weight 1, and so are its favourites. "
                "If the weights are probabilities, give one for every choice."
            )
            warnings.warn(message, stacklevel=4)
        return [given.get(place, 1.0) for place in range(len(keys))]

    def _weights_around(self, guess: int) -> list[float]:
        """A best guess is as likely as all the other choices together, and thrice any one."""
        count = len(self.choices)
        return [max(count - 1.0, 3.0) if index == guess else 1.0 for index in range(count)]

    def _with_choices(self, choices: Iterable[Any]) -> "Categorical":
        """The same parameter, with the objects that its choices stand for."""
        return restored_category(
            type(self), **self._settings() | {"choices": choices}, when=self.when
        )

    @functools.cached_property
    def _features(self) -> np.ndarray:
        assert self.descriptors is not None
        return features_of(self.descriptors)

    @functools.cached_property
    def _keys(self) -> tuple[str, ...]:
        return keys_of(self.choices)

    @functools.cached_property
    def _stored(self) -> list[Any]:
        return list(map(stored_form, self.choices, self._keys))

    def _identity(self) -> Any:
        return type(self), self._keys, self.prior, self.descriptors


class Ordinal(Categorical):
    """A parameter with ordered `choices`, such as [16, 24, 64, 100] or ["low", "high"].

    The model assumes that neighbours in the list give similar results. It treats the choices as
    equally spaced, whatever their values are.

    Args:
        choices: a list of 1 to 1,000 numbers, words or other objects, in order.
        when: makes the parameter conditional, as in `Real`.
        prior: as in `Categorical`. If you name one choice, its neighbours are favoured too.
    """

    def _weights_around(self, guess: int) -> list[float]:
        width = max(len(self.choices) / 10, 0.7)
        return [1 / (1 + ((index - guess) / width) ** 2) for index in range(len(self.choices))]


class _Weights(tuple[float, ...]):
    """One for each choice. A plain list of them might be taken for a choice that is a list."""


def restored_category(kind: type[Categorical], prior: Any = None, **settings: Any) -> Categorical:
    """From the `_settings` of one."""
    return kind(prior=None if prior is None else _Weights(prior), **settings)


Parameter = Real | Integer | Categorical | Fidelity | Label
