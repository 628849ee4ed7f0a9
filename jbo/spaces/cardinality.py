"""A limit on how many of some parameters are not zero."""

import dataclasses
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from jbo.spaces.axes import axis_of
from jbo.spaces.parameters import Integer, Real


@dataclasses.dataclass(frozen=True, init=False)
class CardinalityConstraint:
    """A constraint on how many of some parameters are non-zero. The others are exactly 0.

    Use it, for example, to limit the number of ingredients in a mixture. If a real parameter has to
    be non-zero for the count to reach `low`, its size is at least a thousandth of its range.

    Args:
        parameters: the names of the `Real` or `Integer` parameters to count. Each must be able to
            be 0, and none may be conditional. With plain bounds, give the indices of the
            dimensions.
        low: the smallest number of them that may be non-zero. The default is 0.
        high: the largest number of them that may be non-zero. The default is all of them.

    Examples:
        >>> import jbo
        >>> space = {name: jbo.Real(0, 1) for name in "abcd"}
        >>> rule = jbo.CardinalityConstraint(["a", "b", "c", "d"], high=2)
        >>> study = jbo.Study(space, constraints=[rule], algorithm=jbo.RandomSearch())
        >>> list(study.ask().params.values()).count(0)
        2
    """

    parameters: tuple[str, ...]
    low: int
    high: int

    def __init__(
        self, parameters: Iterable[str | int], *, low: int = 0, high: int | None = None
    ) -> None:
        if isinstance(parameters, str) or not isinstance(parameters, Iterable):
            raise TypeError(f"parameters must be a list of names, not {parameters!r}.")
        names = [name if isinstance(name, str) else f"x{name}" for name in parameters]
        if not names or len(set(names)) < len(names):
            raise ValueError(f"parameters must name some parameters, each once; not {names}.")
        high = len(names) if high is None else high
        for name, end in (("low", low), ("high", high)):
            if isinstance(end, bool) or not isinstance(end, numbers.Integral):
                raise TypeError(f"{name} counts parameters, so it must be an int, not {end!r}.")
        if not 0 <= low <= min(high, len(names)):
            raise ValueError(
                f"low is {low} and high is {high}, for {len(names)} parameters. low must be at "
                "least 0, and no more than high or the number of parameters."
            )
        vars(self).update(parameters=tuple(sorted(names)), low=int(low), high=int(high))


def check_members(constraint: CardinalityConstraint, parameters: Mapping[str, Any]) -> None:
    for name in constraint.parameters:
        if not isinstance(parameter := parameters.get(name), Real | Integer):
            raise ValueError(
                f"A CardinalityConstraint names {name!r}: no Real or Integer of the space."
            )
        if parameter.when:
            raise ValueError(f"A CardinalityConstraint cannot hold {name!r}, which is conditional.")
        axis = axis_of(parameter)
        if axis.width and (parameter.log or not axis.holds(0)):
            raise ValueError(
                f"A CardinalityConstraint holds {name!r}, but 0 is no value of {parameter}. Let "
                "its range include 0, or leave it out of the constraint."
            )


def meets_cardinality(constraint: CardinalityConstraint, values: Mapping[str, Any]) -> bool:
    count = sum(values[name] != 0 for name in constraint.parameters)
    return constraint.low <= count <= constraint.high
