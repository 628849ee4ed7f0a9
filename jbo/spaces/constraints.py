"""Constraints on the inputs, which are known without an evaluation."""

import dataclasses
import dis
import functools
import inspect
import itertools
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jbo._compat import enable_x64
from jbo.compiled.identity import traced_code
from jbo.spaces.axes import UnknownChoice
from jbo.spaces.parameters import Categorical, Fidelity, Parameter, finite

_ROUNDING = 1e-13  # relative; 0.1 + 0.2 must count as at most 0.3
_INSPECTORS = "isinstance", "type", "callable", "hasattr", "getattr"


@dataclasses.dataclass(frozen=True, init=False)
class LinearConstraint:
    """`low` ≤ Σ coefficient·value ≤ `high`. Equal ends make an equality.

    `coefficients` maps names to numbers or, beside plain bounds, has one for each dimension.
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


Constraint = LinearConstraint | Callable[[Any], Any]


def is_equality(constraint: Constraint) -> bool:
    return isinstance(constraint, LinearConstraint) and constraint.low == constraint.high


def checked(constraints: Any, parameters: Mapping[str, Parameter]) -> tuple[Constraint, ...]:
    """The equalities come first."""
    if callable(constraints) or isinstance(constraints, LinearConstraint):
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
        elif not callable(constraint):
            raise TypeError(f"{constraint!r} is neither a function nor a jbo.LinearConstraint.")
    return tuple(sorted(constraints, key=lambda constraint: not is_equality(constraint)))


def is_traceable(function: Callable[[Any], Any], params: Callable[[Array], Any], dim: int) -> bool:
    """`params` makes its argument from a point of the unit cube."""
    try:
        with enable_x64():
            jax.eval_shape(lambda x: function_excess(function, params(x)), np.zeros(dim))
    except UnknownChoice:
        raise
    except Exception:  # if the fault is the function's own, calling it plainly will show that
        return False
    return True


def _instructions(function: Any, depth: int = 3) -> Iterator[dis.Instruction]:
    """Its own, and those of the plain functions that it wraps or names."""
    while isinstance(function, functools.partial):
        function = function.func
    function = getattr(function, "__func__", function)
    if not hasattr(function, "__code__"):
        function = type(function).__call__
    if depth and isinstance(function, types.FunctionType):
        codes = [function.__code__, *filter(inspect.iscode, function.__code__.co_consts)]
        yield from itertools.chain.from_iterable(map(dis.get_instructions, codes))
        named = inspect.getclosurevars(function)
        for helper in filter(inspect.isfunction, {**named.globals, **named.nonlocals}.values()):
            yield from _instructions(helper, depth - 1)


def inspects_objects(function: Any, parameters: Mapping[str, Parameter]) -> bool:
    """Whether it may ask what a choice is. Of a traced one, it would get a wrong answer."""
    choices = [c for one in parameters.values() for c in getattr(one, "choices", ())]
    steps = list(_instructions(function)) if choices else []
    if any(step.opname == "LOAD_GLOBAL" and step.argval in _INSPECTORS for step in steps):
        return not any(step.opname == "UNARY_INVERT" for step in steps)  # ~ is written for JAX
    tests_identity = any(s.opname == "IS_OP" or s.opname.endswith("_NONE") for s in steps)
    return tests_identity and any(type(choice) not in (str, int, float) for choice in choices)


def is_met(function: Callable[[Any], Any], params: Any) -> bool:
    """By a plain call."""
    answer = np.asarray(returned := function(params))
    if answer.dtype.kind not in "biuf":
        raise TypeError(
            f"The constraint {function!r} must return a number or a boolean, not {returned!r}."
        )
    return bool(np.all(answer if answer.dtype == bool else answer <= 0))


def _check_term(name: str, parameter: Any, in_equality: bool) -> None:
    if parameter is None or isinstance(parameter, Categorical):
        raise ValueError(f"A LinearConstraint names {name!r}: no Real or Integer of the space.")
    if parameter.when or isinstance(parameter, Fidelity):
        raise ValueError(
            f"A LinearConstraint cannot hold {name!r}, which is conditional or a Fidelity."
        )
    if in_equality and parameter.log and parameter.step is None:
        raise ValueError(f"An equality cannot hold {name!r}, which has log=True. Drop the log.")


def linear_excess(
    constraint: LinearConstraint, values: Mapping[str, Any], parameters: Mapping[str, Any]
) -> Array:
    """By how much each end is passed, relative to the largest that the sum can be."""
    total = sum(weight * values[name] for name, weight in constraint.coefficients)
    largest = sum(
        abs(weight) * max(abs(parameters[name].low), abs(parameters[name].high))
        for name, weight in constraint.coefficients
    )
    ends = (1, constraint.high), (-1, constraint.low)
    excess = jnp.stack([sign * (total - end) for sign, end in ends if end is not None])
    excess /= largest or 1
    return excess[:1] if is_equality(constraint) else excess - _ROUNDING


def function_excess(function: Callable[[Any], Any], params: Any) -> Array:
    """True means feasible."""
    excess = jnp.asarray(function(params)).ravel()
    return jnp.where(excess, 0.0, 1.0) if excess.dtype == bool else excess.astype(float)


class Frozen:
    """A function of a vector as it is now, equal to any other that computes the same.

    JAX would know it by its identity, and so miss a change in a variable that it reads.
    """

    def __init__(self, function: Callable[[Array], Array], dim: int) -> None:
        with enable_x64():
            traced = jax.jit(lambda x: function(x)).trace(np.zeros(dim))
            self.identity = traced_code(traced, traced.lower().as_text())
            self._evaluate = jaxpr_as_fun(traced.jaxpr)

    def __call__(self, x: Array) -> Array:
        return self._evaluate(x)[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)
