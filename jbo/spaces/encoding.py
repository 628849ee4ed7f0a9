"""A space's points in each of their forms: as a user's, as a file's, and in the unit cube."""

import contextlib
import functools
import itertools
import math
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jbo.spaces.axes import Axis, axis_of
from jbo.spaces.candidates import Candidates
from jbo.spaces.choices import restored
from jbo.spaces.conditions import Conditions
from jbo.spaces.parameters import Fidelity, Parameter
from jbo.spaces.rows import Rows

Point = tuple[Any, ...]  # the code of each parameter, in order of declaration; None if inactive
Codes = dict[str, Any]  # of some parameters, by name


def as_given(parameters: dict[str, Any], has_names: bool) -> Any:
    if has_names:
        return dict(parameters)
    return [
        one if isinstance(one, Fidelity) else (one.low, one.high) for one in parameters.values()
    ]


def _encoded(axis: Axis, code: Any) -> list[float]:
    return [0.5] * axis.width if code is None else axis.encode(code)


class Encoding:
    """A space without its constraints. It needs no JAX, so files and tables are written with it.

    Without names, a user's points are vectors. A fixed parameter has no coordinate.
    """

    def __init__(
        self, parameters: dict[str, Parameter], is_named: bool, candidates: Candidates | None
    ) -> None:
        self.parameters = parameters
        self.is_named = is_named
        self.candidates = candidates
        self.conditions = Conditions(parameters)
        fidelities = [name for name, one in parameters.items() if isinstance(one, Fidelity)]
        if len(fidelities) > 1:
            raise ValueError(f"A space has at most one Fidelity, not {fidelities}.")
        self.fidelity = fidelities[0] if fidelities else None
        self.axes: dict[str, Any] = {name: axis_of(one) for name, one in parameters.items()}
        ends = list(itertools.accumulate((axis.width for axis in self.axes.values()), initial=0))
        self.columns = list(map(slice, ends, ends[1:]))
        self.dim = max(ends[-1], 1)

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

    def columns_of(self, name: str) -> slice:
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
