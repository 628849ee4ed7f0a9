"""Results by name: which are objectives, which have limits, and the numbers that a model sees."""

import dataclasses
import difflib
import functools
import itertools
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jbo.spaces.parameters import finite
from jbo.storage.records import Outcome

Limit = bool | tuple[float | None, float | None]


@dataclasses.dataclass(frozen=True)
class Target:
    """A value that a metric should come as close to as possible.

    Use it in `objectives`, in place of "min" or "max". Trials are then ranked by their absolute
    distance from the target, while results, predictions and tables still show the measured values.
    Give a hypervolume's reference point and the `target` argument of `minimize` as distances from
    the target.

    Attributes:
        value: the target, in the metric's own units.

    Examples:
        >>> import jbo
        >>> study = jbo.Study({"base": jbo.Real(0, 5)}, objectives={"pH": jbo.Target(7.2)})
        >>> for base, ph in [(1, 5.9), (2, 7.0), (3, 8.4)]:
        ...     trial = study.add({"base": base}, {"pH": ph})
        >>> study.best.value
        7.0
    """

    value: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", finite("A Target's value", self.value))


def storable(value: Any) -> Any:
    """As JSON would give it back. What it cannot hold becomes text, and is not lost."""
    if hasattr(value, "tolist") and not isinstance(value, type):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): storable(one) for name, one in value.items()}
    if isinstance(value, list | tuple):
        return list(map(storable, value))
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    is_real = hasattr(value, "__float__") and not isinstance(value, type | complex)
    return float(value) if is_real else str(value)


def _checked_limit(name: str, limit: Any) -> Limit:
    if isinstance(limit, bool | np.bool_):
        return bool(limit)
    is_pair = isinstance(limit, tuple | list) and len(limit) == 2
    if not is_pair or not all(end is None or isinstance(end, numbers.Real) for end in limit):
        raise TypeError(
            f"limits[{name!r}] must be (low, high) with None for an open end, such as (None, 20), "
            f"or True or False; not {limit!r}."
        )
    low = -math.inf if limit[0] is None else float(limit[0])
    high = math.inf if limit[1] is None else float(limit[1])
    if not low <= high or not (math.isfinite(low) or math.isfinite(high)):
        raise ValueError(f"limits[{name!r}] is {limit!r}. Give a finite end, and the lower first.")
    return low if math.isfinite(low) else None, high if math.isfinite(high) else None


@dataclasses.dataclass(frozen=True)
class Goals:
    """Each end of a limit is one outcome constraint, which is met at 0 or below."""

    objectives: Mapping[str, str | Target]  # the texts are "min" and "max"
    limits: Mapping[str, Limit]

    @classmethod
    def of(cls, objectives: Any, limits: Any) -> "Goals":
        example = "such as objectives={'loss': 'min'}"
        if objectives is None:
            raise ValueError(f"limits needs objectives too, {example}.")
        if not isinstance(objectives, Mapping) or not objectives:
            raise TypeError(f"objectives must be a dict, {example}, not {objectives!r}.")
        if not isinstance(limits := {} if limits is None else limits, Mapping):
            raise TypeError(
                f"limits must be a dict, such as {{'cost': (None, 9)}}, not {limits!r}."
            )
        if odd := [name for name in (*objectives, *limits) if not isinstance(name, str)]:
            raise TypeError(f"A metric's name must be text, not {odd[0]!r}.")
        for name, way in objectives.items():
            if not isinstance(way, Target) and way not in ("min", "max"):
                raise ValueError(
                    f"objectives[{name!r}] must be 'min' or 'max', or a jbo.Target, not {way!r}."
                )
        return cls(dict(objectives), {n: _checked_limit(n, one) for n, one in limits.items()})

    @classmethod
    def read(cls, objectives: Mapping[str, Any], limits: Any) -> "Goals":
        """The inverse of `written`."""
        ways = {n: Target(**way) if isinstance(way, dict) else way for n, way in objectives.items()}
        return cls.of(ways, limits)

    def written(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @functools.cached_property
    def targets(self) -> dict[str, float]:
        return {name: way.value for name, way in self.objectives.items() if isinstance(way, Target)}

    @functools.cached_property
    def targeted(self) -> tuple[bool, ...]:
        """Which of the `columns` are objectives with a target; empty if none is."""
        flags = [name in self.targets for name in self.objectives]
        return (*flags, *[False] * (len(self.columns) - len(flags))) if self.targets else ()

    @functools.cached_property
    def names(self) -> list[str]:
        return list({**self.objectives, **self.limits})

    @functools.cached_property
    def columns(self) -> list[tuple[str, float, float]]:
        """Each modelled number is sign · (metric − origin). A flag's are −1 and 1."""
        columns = [(name, 1.0, self.targets.get(name, 0.0)) for name in self.objectives]
        for name, limit in self.limits.items():
            if isinstance(limit, bool):
                columns.append((name, -2.0 if limit else 2.0, 0.5))
            else:
                ends = zip((-1.0, 1.0), limit, strict=True)
                columns += [(name, sign, end) for sign, end in ends if end is not None]
        return columns

    def outcome(self, metrics: Mapping[Any, Any], errors: Mapping[str, float]) -> Outcome:
        stored = storable(metrics)
        self.check_names(stored)
        values = self.modelled(list(self.numbers(stored).values()))
        spread = self.modelled_errors(errors)
        return Outcome(values, None if all(map(math.isnan, spread)) else spread, stored)

    def check_names(self, metrics: Mapping[str, Any]) -> None:
        if missing := [name for name in self.names if name not in metrics]:
            others = [name for name in metrics if name not in self.names]
            close = [m for n in missing for m in difflib.get_close_matches(n, others, 1)]
            raise ValueError(
                f"The result lacks the metric {' and '.join(map(repr, missing))}; it has "
                f"{list(metrics)}. {f'Is {close[0]!r} misspelt? ' if close else ''}"
                "Give NaN for one that could not be measured."
            )

    def modelled_errors(self, errors: Mapping[str, Any]) -> list[Any]:
        """The standard errors of the modelled numbers, from those of some metrics."""
        return [errors.get(name, math.nan) * abs(sign) for name, sign, _ in self.columns]

    def modelled(self, results: Sequence[Any]) -> list[Any]:
        """The objectives and then the constraints, from one number for each of `names`.

        An objective with a target is its distance from that, and so is to be minimised.
        """
        pairs = itertools.zip_longest(self.deviations(results), self.targeted)
        return [abs(value) if is_targeted else value for value, is_targeted in pairs]

    def deviations(self, results: Sequence[Any]) -> list[Any]:
        """As `modelled`, but negative below a target."""
        found = dict(zip(self.names, results, strict=True))
        return [sign * (found[name] - origin) for name, sign, origin in self.columns]

    def numbers(self, metrics: Mapping[str, Any]) -> dict[str, float]:
        """Of the metrics that are modelled; NaN for none."""
        return {name: self._number(name, metrics.get(name)) for name in self.names}

    def errors(self, errors: Sequence[float] | None) -> dict[str, float]:
        """By name, from those of the modelled numbers."""
        pairs = zip(self.columns, errors or [math.nan] * len(self.columns), strict=True)
        return {name: error / abs(sign) for (name, sign, _), error in pairs}

    def is_flag(self, name: str) -> bool:
        return isinstance(self.limits.get(name), bool)

    def _number(self, name: str, value: Any) -> float:
        while isinstance(value, list) and len(value) == 1:
            (value,) = value
        if not isinstance(value := math.nan if value is None else value, int | float):
            raise TypeError(f"The metric {name!r} must be one number, not {value!r}.")
        if self.is_flag(name) and value not in (0, 1) and not math.isnan(value):
            raise ValueError(f"The metric {name!r} must be True or False, not {value!r}.")
        return float(value)
