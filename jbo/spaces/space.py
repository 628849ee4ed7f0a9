"""A search space, and its map to and from the unit cube."""

import contextlib
import functools
import itertools
import math
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo._compat import enable_x64
from jbo._domain import Domain
from jbo.compiled.arguments import checked_bounds
from jbo.numerics.fidelities import Fidelities
from jbo.numerics.restrictions import EQUALITY_TOLERANCE, Restrictions
from jbo.spaces import constraints as known
from jbo.spaces.axes import Axis, Choice, axis_of
from jbo.spaces.candidates import Candidates
from jbo.spaces.choices import restored
from jbo.spaces.conditions import Conditions
from jbo.spaces.parameters import Fidelity, Parameter, Real
from jbo.spaces.rows import Rows

Point = tuple[Any, ...]  # the code of each parameter, in order of declaration; None if inactive
Codes = dict[str, Any]  # of some parameters, by name

_MAX_RESTRICTED_DIM = 4_000  # every candidate of a search is that wide


def _parameters(space: Any) -> dict[str, Parameter]:
    if isinstance(space, Candidates):
        return space._parameters
    if not isinstance(space, Mapping):
        plain = [Real(*ends) for ends in checked_bounds(space).tolist()]
        given = space if isinstance(space, list | tuple) else plain
        return {
            f"x{i}": one if isinstance(one, Fidelity) else plain[i] for i, one in enumerate(given)
        }
    if not space:
        raise ValueError("space is empty. Give it a parameter, such as {'x': jbo.Real(0, 1)}.")
    for name, parameter in space.items():
        if not isinstance(name, str):
            raise TypeError(f"A parameter's name must be text, not {name!r}.")
        if not isinstance(parameter, Parameter):
            raise TypeError(
                f"space[{name!r}] must be a jbo.Real, Integer, Categorical, Ordinal or Fidelity, "
                f"not {parameter!r}."
            )
    return dict(space)


def as_given(parameters: dict[str, Any], has_names: bool) -> Any:
    if has_names:
        return dict(parameters)
    return [
        one if isinstance(one, Fidelity) else (one.low, one.high) for one in parameters.values()
    ]


def is_named(space: Any) -> bool:
    return isinstance(space, Mapping | Candidates)


def _encoded(axis: Axis, code: Any) -> list[float]:
    return [0.5] * axis.width if code is None else axis.encode(code)


class Space:
    """Named parameters, or bounds, whose points are vectors. A fixed one has no coordinate.

    The `traced` constraints are part of its domain. The `untraced` ones can only be called.
    """

    def __init__(self, space: Any, constraints: Any = ()) -> None:
        self.is_named, self.parameters = is_named(space), _parameters(space)
        self.candidates = space if isinstance(space, Candidates) else None
        if self.candidates and constraints:
            raise ValueError("Candidates take no constraints. Leave those rows out of the table.")
        self.conditions = Conditions(self.parameters)
        fidelities = [name for name, one in self.parameters.items() if isinstance(one, Fidelity)]
        if len(fidelities) > 1:
            raise ValueError(f"A space has at most one Fidelity, not {fidelities}.")
        self.fidelity = fidelities[0] if fidelities else None
        self.constraints = known.checked(constraints, self.parameters)
        self.axes: dict[str, Any] = {
            name: axis_of(parameter) for name, parameter in self.parameters.items()
        }
        ends = list(itertools.accumulate((axis.width for axis in self.axes.values()), initial=0))
        self.columns = list(map(slice, ends, ends[1:]))
        self.dim = max(ends[-1], 1)
        if self._is_restricted and self.dim > _MAX_RESTRICTED_DIM:
            raise ValueError(
                f"With discrete parameters or constraints, a space has at most "
                f"{_MAX_RESTRICTED_DIM} dimensions, one for each category; this has {self.dim}."
            )
        self.untraced: list[Any] = [one for one in self.constraints if self._is_untraced(one)]
        self.traced = [one for one in self.constraints if one not in self.untraced]
        self._limits = None
        if self.traced:
            self._limits = known.Frozen(lambda x: self._excess(self._seen(x)), self.dim)

    def _is_untraced(self, constraint: Any) -> bool:
        if isinstance(constraint, known.LinearConstraint):
            return False
        if self.conditions:  # it must find the inactive parameters absent
            return True
        return known.inspects_objects(constraint, self.parameters) or not known.is_traceable(
            constraint, lambda x: self._argument(self._seen(x)), self.dim
        )

    def _seen(self, x: Array) -> dict[str, Any]:
        pairs = zip(self.axes.items(), self.columns, strict=True)
        return {name: axis.traced(x[columns]) for (name, axis), columns in pairs}

    def _argument(self, values: dict[str, Any]) -> Any:
        return values if self.is_named else jnp.stack(list(values.values()))

    def _excess(self, values: dict[str, Any]) -> Array:
        return jnp.concatenate(
            [
                known.linear_excess(constraint, values, self.parameters)
                if isinstance(constraint, known.LinearConstraint)
                else known.function_excess(constraint, self._argument(values))
                for constraint in self.traced
            ]
        )

    def meets_untraced(self, point: Point) -> bool:
        return all(known.is_met(function, self.params(point)) for function in self.untraced)

    def meets_traced(self, point: Point) -> bool:
        """At its exact values, which the way through the unit cube would round."""
        if not self.traced:
            return True
        with enable_x64():
            values = self._seen(jnp.asarray(self.encode(point)))
            for (name, axis), code in zip(self.axes.items(), point, strict=True):
                if code is not None and not isinstance(axis, Choice):
                    values[name] = jnp.float64(code)
            excess = np.array(self._excess(values))
        count = sum(map(known.is_equality, self.traced))
        return bool(
            np.all(np.abs(excess[:count]) <= EQUALITY_TOLERANCE) & np.all(excess[count:] <= 0)
        )

    @property
    def _is_restricted(self) -> bool:
        return bool(self.constraints) or any(a.levels and a.width for a in self.axes.values())

    @property
    def given(self) -> Any:
        return self.candidates or as_given(self.parameters, self.is_named)

    @functools.cached_property
    def rows(self) -> Rows:
        assert self.candidates is not None
        return Rows(self.candidates._codes, self.axes, self.columns)

    def size(self, fixed: Container[str] = ()) -> float:
        """How many points it has, before any constraint or condition."""
        if self.candidates:
            return len(self.rows)
        free = [axis for name, axis in self.axes.items() if name not in fixed]
        return math.prod(float(axis.levels or (math.inf if axis.width else 1)) for axis in free)

    def domain(self, max_cost: float | None = None, **options: Any) -> Domain:
        """`options` are a `Domain`'s."""
        restrictions = None
        if self._is_restricted:
            rows = [
                (axis.levels, axis.offset, columns.start if axis.width > 1 else -1)
                for axis, columns in zip(self.axes.values(), self.columns, strict=True)
                for _ in range(axis.width)
            ]
            levels, offsets, groups = np.array(rows or [(1, 0, -1)], float).T
            restrictions = Restrictions(
                levels=levels,
                offsets=offsets,
                groups=groups.astype(np.int32),
                limits=self._limits,
                equalities=sum(map(known.is_equality, self.constraints)),
                clauses=self.conditions.clauses(self.axes, self.columns, self.dim)
                if self.conditions
                else None,
            )
        if self.fidelity is not None:
            axis, column = self.axes[self.fidelity], self._columns_of(self.fidelity).start
            values = axis.parameter.low, axis.parameter.high
            own = Fidelities.of(column, [axis.encode(value)[0] for value in values], values)
            options["fidelities"] = own.replace(max_cost=np.float64(max_cost or np.inf))
        return Domain(self.dim, dtype=np.float64, restrictions=restrictions, **options)

    def _columns_of(self, name: str) -> slice:
        return self.columns[list(self.axes).index(name)]

    def point(self, params: Any) -> Point:
        """Of parameters that the user gave. They may lie outside the bounds, or be inactive."""
        codes = self._codes(params)
        codes |= self.conditions.inactive(codes)
        if missing := [f"lacks {name!r}" for name in self.axes if name not in codes]:
            raise ValueError(f"params {' and '.join(missing)}.")
        return tuple(codes[name] for name in self.axes)

    def wished(self, params: Any) -> Codes:
        """Of some parameters or all, which are to be handed out."""
        codes = self._codes(params)
        for name, code in codes.items():
            if not self.axes[name].holds(code):
                raise ValueError(
                    f"{name}={code} is no value of {self.parameters[name]}. Choose one that is, or "
                    "widen the space."
                )
        codes = self.conditions.implied(codes)
        return {name: codes[name] for name in self.axes if name in codes}

    def _codes(self, params: Any) -> Codes:
        if not isinstance(params, Mapping):
            if self.is_named or np.shape(params) != (len(self.axes),):
                wanted = "a dict" if self.is_named else f"a vector of {len(self.axes)} numbers"
                raise TypeError(f"params must be {wanted}, not {params!r}.")
            params = dict(zip(self.axes, np.asarray(params).tolist(), strict=True))
        if unknown := [f"has the unknown {name!r}" for name in params if name not in self.axes]:
            missing = [f"lacks {name!r}" for name in self.axes if name not in params]
            raise ValueError(f"params {' and '.join(missing + unknown)}.")
        return {n: axis.code(n, params[n]) for n, axis in self.axes.items() if n in params}

    def named(self, point: Point) -> dict[str, Any]:
        pairs = zip(self.axes.items(), point, strict=True)
        return {name: axis.value(code) for (name, axis), code in pairs if code is not None}

    def params(self, point: Point) -> Any:
        """As a user's function takes them."""
        return self.named(point) if self.is_named else np.array(point)

    def stored(self, codes: Point | Codes) -> dict[str, Any]:
        """As a file holds them."""
        pairs = codes.items() if isinstance(codes, dict) else zip(self.axes, codes, strict=True)
        return {name: self.axes[name].stored(code) for name, code in pairs if code is not None}

    def read(self, stored: Mapping[str, Any]) -> Codes:
        """The inverse of `stored`, less the values that this space cannot express."""
        codes = {}
        for name in self.axes.keys() & stored.keys():
            with contextlib.suppress(TypeError, ValueError):
                codes[name] = self.axes[name].code(name, restored(stored[name]))
        return codes | self.conditions.inactive(codes)

    def without_inactive(self, stored: Mapping[str, Any]) -> Mapping[str, Any]:
        """A trial from before a change of the space can hold values of inactive parameters."""
        codes = self.read(stored) if self.conditions else {}
        return {name: one for name, one in stored.items() if codes.get(name, 0) is not None}

    def encode(self, point: Point) -> np.ndarray:
        pairs = zip(self.axes.values(), point, strict=True)
        return np.array([x for axis, code in pairs for x in _encoded(axis, code)] or [0.5])

    def held(self, fixed: Codes) -> np.ndarray:
        """The coordinates of `fixed`, and NaN for the others."""
        x = np.full(self.dim, np.nan)
        for (name, axis), columns in zip(self.axes.items(), self.columns, strict=True):
            if name in fixed:
                x[columns] = _encoded(axis, fixed[name])
        return x

    def decode(self, x: np.ndarray, fixed: Codes | None = None) -> Point:
        pairs = zip(self.axes.items(), self.columns, strict=True)
        return self.active_only(
            fixed[name] if fixed and name in fixed else axis.decode(x[columns])
            for (name, axis), columns in pairs
        )

    def active_only(self, codes: Iterable[Any]) -> Point:
        """With None in place of the inactive ones."""
        if not self.conditions:
            return tuple(codes)
        named = dict(zip(self.axes, codes, strict=True))
        return tuple((named | self.conditions.inactive(named)).values())

    def points(self, fixed: Codes | None = None) -> Iterator[Point]:
        """All of them, if the size is finite. With conditions, some come more than once."""

        def codes(name: str, axis: Any) -> Any:
            if fixed and name in fixed:
                return [fixed[name]]
            return map(axis.at, range(axis.levels)) if axis.levels else [axis.parameter.low]

        return map(
            self.active_only, itertools.product(*itertools.starmap(codes, self.axes.items()))
        )
