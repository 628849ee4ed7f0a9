"""Constraints on the inputs, which are known without an evaluation."""

import dataclasses
import math
from collections.abc import Callable, Container, Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from jbo.spaces.cardinality import CardinalityConstraint, check_members
from jbo.spaces.parameters import Categorical, Fidelity, Integer, Parameter, finite

# Relative to the largest that a linear constraint's sum can be.
_FLOAT_ERROR = 1e-13  # 0.1 + 0.2 must count as at most 0.3
_FLOAT32_ERROR = 1.2e-7  # one unit in the last place
_EQUALITY_ERROR = 2e-10  # twice what the search allows itself
# Relative to an equality's terms. Otherwise 1 + 1 would count as a rounded 1.
_MOST_ROUNDING = 0.0102


@dataclasses.dataclass(frozen=True, init=False)
class LinearConstraint:
    """A linear constraint on the parameters: `low` ≤ Σ coefficient·value ≤ `high`.

    It can involve `Real` and `Integer` parameters that are not conditional. An equality cannot
    involve a continuous parameter with `log=True`.

    Args:
        coefficients: a dict of coefficients by parameter name. With plain bounds, give a list with
            one coefficient for each dimension.
        low, high: the bounds on the weighted sum. Give one of them or both. For an equality
            constraint, give both the same value.
    """

    coefficients: tuple[tuple[str, float], ...]
    low: float | None
    high: float | None

    def __init__(
        self,
        coefficients: Mapping[str, float] | Iterable[float],
        *,
        low: float | None = None,
        high: float | None = None,
    ) -> None:
        if not isinstance(coefficients, Mapping):
            coefficients = {f"x{index}": value for index, value in enumerate(coefficients)}
        terms = [(name, finite(f"coefficients[{name!r}]", c)) for name, c in coefficients.items()]
        if not any(value for _, value in terms):
            raise ValueError("coefficients needs one that is not 0.")
        object.__setattr__(self, "coefficients", tuple(sorted(terms)))
        for name, end in (("low", low), ("high", high)):
            object.__setattr__(self, name, None if end is None else finite(name, end))
        if low is None and high is None:
            raise ValueError("Give low, high or both.")
        if low is not None and high is not None and low > high:
            raise ValueError(f"low is {low} and high is {high}. Swap them.")


Constraint = LinearConstraint | CardinalityConstraint | Callable[[Any], Any]


def is_equality(constraint: Constraint) -> bool:
    return isinstance(constraint, LinearConstraint) and constraint.low == constraint.high


def signed_ends(constraint: LinearConstraint) -> list[tuple[int, float]]:
    """Pairs for which sign·(sum − end) must be at most 0. An equality has one, which must be 0."""
    both = (1, constraint.high), (-1, constraint.low)
    ends = [(sign, end) for sign, end in both if end is not None]
    return ends[:1] if is_equality(constraint) else ends


def checked(constraints: Any, parameters: Mapping[str, Parameter]) -> tuple[Constraint, ...]:
    """The equalities come first."""
    if callable(constraints) or isinstance(constraints, LinearConstraint | CardinalityConstraint):
        constraints = [constraints]
    if not isinstance(constraints, list | tuple):
        raise TypeError(
            f"constraints must be a list of functions and LinearConstraints, not {constraints!r}. "
            "Those that the function returns go in limits=, or in the algorithm's objective=."
        )
    for constraint in constraints:
        if isinstance(constraint, LinearConstraint):
            for name, _ in constraint.coefficients:
                _check_term(name, parameters.get(name), is_equality(constraint))
        elif isinstance(constraint, CardinalityConstraint):
            check_members(constraint, parameters)
        elif not callable(constraint):
            raise TypeError(
                f"{constraint!r} is neither a function nor a jbo.LinearConstraint or "
                "CardinalityConstraint."
            )
    return tuple(sorted(constraints, key=lambda constraint: not is_equality(constraint)))


def _check_term(name: str, parameter: Any, in_equality: bool) -> None:
    if parameter is None or isinstance(parameter, Categorical):
        raise ValueError(f"A LinearConstraint names {name!r}: no Real or Integer of the space.")
    if parameter.when or isinstance(parameter, Fidelity):
        raise ValueError(
            f"A LinearConstraint cannot hold {name!r}, which is conditional or a Fidelity."
        )
    if in_equality and parameter.log and parameter.step is None:
        raise ValueError(f"An equality cannot hold {name!r}, which has log=True. Drop the log.")


def scale_of(constraint: LinearConstraint, parameters: Mapping[str, Any]) -> float:
    """The largest that its sum can be within the bounds, or 1 if that is 0."""
    largest = sum(
        abs(weight) * max(abs(parameters[name].low), abs(parameters[name].high))
        for name, weight in constraint.coefficients
    )
    return largest or 1


def rounding_allowance(constraint: LinearConstraint, dtype: Any) -> float:
    """By how much compiled code lets a sum pass its end, as a share of `scale_of`."""
    if is_equality(constraint):  # the search has a tolerance of its own for those
        return 0.0
    return _FLOAT_ERROR if dtype == np.float64 else _FLOAT32_ERROR


def meets_linear(
    constraint: LinearConstraint,
    values: Mapping[str, Any],
    parameters: Mapping[str, Any],
    given: Container[str],
) -> bool:
    """An equality may be missed by rounding, if a user has `given` the values of all its terms."""
    terms = [weight * values[name] for name, weight in constraint.coefficients]
    total = math.fsum(terms)
    scale = scale_of(constraint, parameters)
    low = -math.inf if constraint.low is None else constraint.low
    high = math.inf if constraint.high is None else constraint.high
    miss = max(low - total, total - high)
    if not is_equality(constraint):
        return miss <= 2 * _FLOAT_ERROR * scale
    if miss <= _EQUALITY_ERROR * scale:
        return True
    if not all(name in given for name, _ in constraint.coefficients):
        return False
    size = math.fsum(map(abs, terms))
    return miss <= min(_rounding_error(constraint, values, parameters), _MOST_ROUNDING * size)


def _rounding_error(
    constraint: LinearConstraint, values: Mapping[str, Any], parameters: Mapping[str, Any]
) -> float:
    """The most by which the sum is off, if each real value is off by half of its last digit."""
    weights = {
        name: abs(weight)
        for name, weight in constraint.coefficients
        if not isinstance(parameters[name], Integer)
    }
    decimals = {name: _decimals(values[name]) for name in weights}
    # Beside 19.5, the number 50 stands for 50.0.
    fewest = min(filter(None, decimals.values()), default=0)
    return sum(weights[name] * 0.5 * 10.0 ** -(decimals[name] or fewest) for name in weights)


def _decimals(value: float) -> int:
    exponent = Decimal(repr(float(value))).normalize().as_tuple().exponent
    return max(0, -int(exponent))


def on_equalities(
    constraints: Iterable[Constraint],
    values: Mapping[str, Any],
    movable: Iterable[str],
    keep_ratios: bool = False,
) -> dict[str, Any]:
    """`values`, with the `movable` ones changed to meet each equality whose terms they all give.

    The change is the smallest in proportion to each value, so a zero stays a zero. With
    `keep_ratios`, the parts of a mixture all change by the same factor.
    """
    whole = [
        one
        for one in constraints
        if isinstance(one, LinearConstraint)
        and is_equality(one)
        and all(name in values for name, _ in one.coefficients)
    ]
    names = [name for name in movable if name in values and values[name] is not None]
    if not whole or not names:
        return dict(values)
    totals = [sum(weight * values[name] for name, weight in one.coefficients) for one in whole]
    misses = np.array([one.high for one in whole]) - totals
    weights = np.array([[dict(one.coefficients).get(name, 0) for name in names] for one in whole])
    sizes = np.array([values[name] for name in names])
    units = np.sqrt(np.abs(sizes)) if keep_ratios else sizes
    changes = units * np.linalg.lstsq(weights * units, misses)[0]
    return dict(values) | dict(zip(names, (sizes + changes).tolist(), strict=True))
