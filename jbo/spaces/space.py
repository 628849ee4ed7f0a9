"""A search space, and its map to and from the unit cube."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo._domain import Domain
from jbo.compiled.arguments import checked_bounds
from jbo.numerics.restrictions import Restrictions
from jbo.spaces import constraints as known
from jbo.spaces.axes import axis_of
from jbo.spaces.parameters import Parameter, Real

Point = tuple[Any, ...]  # the code of each parameter, in order of declaration

_MAX_RESTRICTED_DIM = 4_000  # every candidate of a search is that wide


def _parameters(space: Any) -> dict[str, Parameter]:
    if not isinstance(space, Mapping):
        return {f"x{i}": Real(*ends) for i, ends in enumerate(checked_bounds(space).tolist())}
    if not space:
        raise ValueError("space is empty. Give it a parameter, such as {'x': jbo.Real(0, 1)}.")
    for name, parameter in space.items():
        if not isinstance(name, str):
            raise TypeError(f"A parameter's name must be text, not {name!r}.")
        if not isinstance(parameter, Parameter):
            raise TypeError(
                f"space[{name!r}] must be a jbo.Real, Integer or Categorical, not {parameter!r}."
            )
    return dict(space)


def as_given(parameters: dict[str, Any], is_named: bool) -> Any:
    return dict(parameters) if is_named else [(one.low, one.high) for one in parameters.values()]


class Space:
    """Named parameters, or bounds, whose points are vectors. A fixed one has no coordinate."""

    def __init__(self, space: Any, constraints: Any = ()) -> None:
        self.is_named, self.parameters = isinstance(space, Mapping), _parameters(space)
        self.constraints = known.checked(constraints, self.parameters)
        self.axes = {name: axis_of(parameter) for name, parameter in self.parameters.items()}
        ends = list(itertools.accumulate((axis.width for axis in self.axes.values()), initial=0))
        self._columns = list(map(slice, ends, ends[1:]))
        self.dim = max(ends[-1], 1)
        if self._is_restricted and self.dim > _MAX_RESTRICTED_DIM:
            raise ValueError(
                f"With discrete parameters or constraints, a space has at most "
                f"{_MAX_RESTRICTED_DIM} dimensions, one for each category; this has {self.dim}."
            )
        self._limits = known.Frozen(self._excess, self.dim) if self.constraints else None

    def _excess(self, x: Array) -> Array:
        values = {
            name: axis.traced(x[columns])
            for (name, axis), columns in zip(self.axes.items(), self._columns, strict=True)
        }
        params = values if self.is_named else jnp.stack(list(values.values()))
        return jnp.concatenate(
            [
                known.linear_excess(constraint, values, self.parameters)
                if isinstance(constraint, known.LinearConstraint)
                else known.function_excess(constraint, params)
                for constraint in self.constraints
            ]
        )

    @property
    def _is_restricted(self) -> bool:
        return bool(self.constraints) or any(a.levels and a.width for a in self.axes.values())

    @property
    def given(self) -> Any:
        return as_given(self.parameters, self.is_named)

    @property
    def size(self) -> float:
        """How many points it has, before any constraint."""
        counts = [axis.levels or (math.inf if axis.width else 1) for axis in self.axes.values()]
        return math.prod(map(float, counts))

    def domain(self, *, noisy: bool, open_ended: bool) -> Domain:
        restrictions = None
        if self._is_restricted:
            rows = [
                (axis.levels, axis.offset, columns.start if axis.width > 1 else -1)
                for axis, columns in zip(self.axes.values(), self._columns, strict=True)
                for _ in range(axis.width)
            ]
            levels, offsets, groups = np.array(rows or [(1, 0, -1)], float).T
            restrictions = Restrictions(
                levels=levels,
                offsets=offsets,
                groups=groups.astype(np.int32),
                limits=self._limits,
                equalities=sum(map(known.is_equality, self.constraints)),
            )
        options: Any = {"noisy": noisy, "open_ended": open_ended, "restrictions": restrictions}
        return Domain(self.dim, dtype=np.float64, **options)

    def point(self, params: Any) -> Point:
        """Of parameters that the user gave. They may lie outside the bounds."""
        if not isinstance(params, Mapping):
            if self.is_named or np.shape(params) != (len(self.axes),):
                wanted = "a dict" if self.is_named else f"a vector of {len(self.axes)} numbers"
                raise TypeError(f"params must be {wanted}, not {params!r}.")
            params = dict(zip(self.axes, np.asarray(params).tolist(), strict=True))
        if params.keys() != self.axes.keys():
            missing = [f"lacks {name!r}" for name in self.axes if name not in params]
            extra = [f"has the unknown {name!r}" for name in params if name not in self.axes]
            raise ValueError(f"params {' and '.join(missing + extra)}.")
        return tuple(axis.code(name, params[name]) for name, axis in self.axes.items())

    def named(self, point: Point) -> dict[str, Any]:
        pairs = zip(self.axes.items(), point, strict=True)
        return {name: axis.value(code) for (name, axis), code in pairs}

    def encode(self, point: Point) -> np.ndarray:
        pairs = zip(self.axes.values(), point, strict=True)
        return np.array([x for axis, code in pairs for x in axis.encode(code)] or [0.5])

    def decode(self, x: np.ndarray) -> Point:
        pairs = zip(self.axes.values(), self._columns, strict=True)
        return tuple(axis.decode(x[columns]) for axis, columns in pairs)

    def points(self) -> Iterator[Point]:
        """All of them, if the size is finite."""
        codes: Any = [
            map(axis.at, range(axis.levels)) if axis.levels else [axis.parameter.low]  # type: ignore[union-attr]
            for axis in self.axes.values()
        ]
        return itertools.product(*codes)
