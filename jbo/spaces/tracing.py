"""Input constraints as JAX code, which guides the search towards feasible points."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jbo._compat import enable_x64
from jbo._grids import level_at
from jbo.compiled.identity import traced_code
from jbo.spaces.axes import Choice, Grid
from jbo.spaces.constraints import FLOAT_ERROR, Constraint, LinearConstraint, is_equality, scale_of
from jbo.spaces.encoding import Encoding, Point


class _TracedChoice:
    """What a constraint sees of a category: something to compare."""

    def __init__(self, axis: Choice, index: Any) -> None:
        self._axis = axis
        self._index = index

    def __eq__(self, other: object) -> Any:
        return self._index == self._code(other)

    def __ne__(self, other: object) -> Any:
        return self._index != self._code(other)

    def __bool__(self) -> bool:
        raise TypeError("a category can only be compared, by == and !=")

    __repr__ = __bool__  # type: ignore[assignment]

    def _code(self, choice: object) -> int:
        return self._axis.code("A category that a constraint names", choice)


def _choice(axis: Choice, index: Array) -> Any:
    choices = axis.parameter.choices
    if not all(isinstance(choice, int | float) for choice in choices):
        return _TracedChoice(axis, index)
    is_flag = all(isinstance(choice, bool) for choice in choices)
    return jnp.array(choices, bool if is_flag else float)[index]


def _value(axis: Any, x: Array) -> Any:
    """A parameter's value at its coordinates."""
    if isinstance(axis, Choice):
        if axis.width > 1:
            return _choice(axis, x.argmax())
        return _choice(axis, level_at(x.sum(), axis.levels, 0.0, jnp).astype(int))
    if isinstance(axis, Grid):
        # It must be the very float that `Grid.at` gives: a whole number over a power of ten.
        places = max(0, *(-int(decimal.as_tuple().exponent) for decimal in axis.decimals))
        unit = 10 ** min(places, 300)
        low, step = (float(decimal * unit) for decimal in axis.decimals)
        level = level_at(x.sum(), axis.levels, axis.offset, jnp)
        # XLA would replace a constant divisor by its reciprocal, which rounds differently.
        return (low + step * level) / jnp.maximum(float(unit), -level)
    warped = axis.start + x.sum() * axis.length
    return jnp.exp(warped) if axis.parameter.log else warped


def values_at(encoding: Encoding, x: Array) -> dict[str, Any]:
    """Every parameter's value at a point of the unit cube."""
    pairs = zip(encoding.axes.items(), encoding.columns, strict=True)
    return {name: _value(axis, x[columns]) for (name, axis), columns in pairs}


def exact_values(encoding: Encoding, point: Point) -> dict[str, Any]:
    """As `values_at`, without the rounding of a way through the cube. Inactive ones are absent."""
    return {
        name: _choice(axis, jnp.asarray(code)) if isinstance(axis, Choice) else jnp.float64(code)
        for (name, axis), code in zip(encoding.axes.items(), point, strict=True)
        if code is not None
    }


def answer(function: Callable[[Any], Any], encoding: Encoding, values: dict[str, Any]) -> Array:
    """What a constraint's function returns, as a vector of booleans or of numbers."""
    argument = values if encoding.is_named else jnp.stack(list(values.values()))
    return jnp.asarray(function(argument)).ravel()


def excess(constraints: Sequence[Constraint], encoding: Encoding, x: Array) -> Array:
    """Numbers that are at most 0 where the constraints are met, and exactly 0 for an equality."""
    values = values_at(encoding, x)

    def of(constraint: Constraint) -> Array:
        if isinstance(constraint, LinearConstraint):
            return _linear_excess(constraint, encoding, values)
        own = answer(constraint, encoding, values)
        return jnp.where(own, 0.0, 1.0) if own.dtype == bool else own.astype(float)

    return jnp.concatenate(list(map(of, constraints)))


def _linear_excess(
    constraint: LinearConstraint, encoding: Encoding, values: dict[str, Any]
) -> Array:
    """By how much each end is passed, relative to the largest that the sum can be."""
    total = sum(weight * values[name] for name, weight in constraint.coefficients)
    ends = (1, constraint.high), (-1, constraint.low)
    passed = jnp.stack([sign * (total - end) for sign, end in ends if end is not None])
    passed /= scale_of(constraint, encoding.parameters)
    return passed[:1] if is_equality(constraint) else passed - FLOAT_ERROR


class Frozen:
    """A function of a vector as it is now, equal to any other that computes the same.

    JAX would know it by its identity, and so miss a change in a variable that it reads.
    """

    def __init__(self, function: Callable[[Array], Array], dim: int) -> None:
        with enable_x64():
            traced = jax.jit(lambda x: function(x)).trace(np.zeros(dim))
            text = traced.lower().as_text()
            self.identity = traced_code(traced, text)
            self._evaluate = jaxpr_as_fun(traced.jaxpr)
        self.is_boolean = traced.out_info.dtype == bool
        self.negates = "stablehlo.not" in text

    def __call__(self, x: Array) -> Array:
        return self._evaluate(x)[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)
