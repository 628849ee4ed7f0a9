"""Tracing a user's function, and reading what it returns."""

import contextlib
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jbo.compiled import compiler
from jbo.compiled.arguments import Measurement, read_outcome
from jbo.spaces.arrays import is_active_in, is_indexed
from jbo.storage.goals import Goals
from jbo.sweeps.terms import Terms

_NOT_TRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
)


class Evaluation(NamedTuple):
    """`y` and its standard error have the outputs as losses, and then the constraints."""

    y: Array
    standard_error: Array
    metrics: dict[str, Array] | None  # of a result by name: every entry that is one number


def as_pytree(function: Callable[..., Any]) -> Partial:
    """Equal functions give equal pytrees, so that a second run is not compiled again."""
    return function if isinstance(function, Partial) else Partial(function)


def with_parameter(function: Partial, parameter: tuple[Any, ...]) -> Partial:
    """The function of a sweep's case, whose last argument is the `parameter`, if it has one."""
    return Partial(_call_with_parameter, function, parameter)


def _call_with_parameter(function: Partial, parameter: tuple[Any, ...], *arguments: Any) -> Any:
    return function(*arguments, *parameter)


class Reader(NamedTuple):
    """What a function must return: `size` numbers, of which the first `outputs` are objectives."""

    terms: Terms
    size: int
    outputs: int
    dtype: Any

    def __call__(self, returned: Any) -> Evaluation:
        metrics = None
        if (goals := self.terms.goals) is not None:
            metrics, errors = _by_name(returned, goals)
            values = goals.modelled([metrics[name].astype(self.dtype) for name in goals.names])
            for place, sign in enumerate(self.terms.directions.tolist()):
                values[place] *= sign
            returned = Measurement(values, goals.modelled_errors(errors))
        y, error = read_outcome(returned, self.size, self.outputs, jnp, self.dtype)
        return Evaluation(y, error, metrics)


def _by_name(returned: Any, goals: Goals) -> tuple[dict[str, Array], dict[str, Any]]:
    """The metrics that are numbers, and the standard errors of some."""
    value, error = returned if isinstance(returned, Measurement) else (returned, None)
    if not isinstance(value, Mapping):
        if len(goals.names) > 1 or not _is_number(value):
            raise TypeError(f"The result must be a dict that has {goals.names}, not {value!r}.")
        value = {goals.names[0]: value}
    goals.check_names(value)
    errors = dict(error) if isinstance(error, Mapping) else dict.fromkeys(goals.objectives, error)
    if unknown := [name for name in errors if name not in goals.names]:
        raise ValueError(f"standard_error names {unknown}, which is none of {goals.names}.")
    metrics = {}
    for name, one in value.items():
        if isinstance(one, Measurement):
            one, errors[name] = one
        if _is_number(one):
            metrics[str(name)] = jnp.reshape(one, ())
        elif name in goals.names:
            raise TypeError(f"The metric {name!r} must be one number, not {one!r}.")
    return metrics, {name: one for name, one in errors.items() if one is not None}


def _is_number(value: Any) -> bool:
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        return value.size == 1 and any(
            jnp.issubdtype(value.dtype, kind) for kind in (bool, jnp.integer, jnp.floating)
        )
    return isinstance(value, numbers.Real)


def traced_objective(function: Callable[..., Any], read: Reader, *examples: Any) -> Partial:
    """From arguments like the `examples`, of which the first is a point, to an `Evaluation`."""

    def evaluation(argument: Any, *others: Any) -> Evaluation:
        return read(function(_for_user(argument, read.terms), *others))

    try:
        traced = compiler.traced_user_code(evaluation, *examples)
    except _NOT_TRACEABLE as error:
        raise TypeError(
            "function cannot be traced by JAX. Write it with jax.numpy, "
            "or use jbo.minimize, which takes any Python callable."
        ) from error
    if read.terms.is_named:
        unread = dict(zip(sorted(examples[0]), compiler.unread_arguments(traced), strict=False))
        for name in filter(unread.get, unread):
            _check_comparisons(function, read.terms, name, examples)
    return traced


def _for_user(argument: Any, terms: Terms) -> Any:
    """JAX sorts a dict by its keys, but a function may count on the order of the space."""
    if terms.encoding is None or not terms.is_named:
        return argument
    ordered = {name: argument[name] for name in terms.encoding.axes}
    return _ConditionalParams(ordered, terms) if terms.encoding.conditions else ordered


@jax.tree_util.register_pytree_node_class
class _ConditionalParams(dict[str, Any]):
    """A compiled function's argument always has every parameter, and a plain one only the active.

    So that a function means the same in both, `get` gives its default for an inactive parameter.
    """

    def __init__(self, values: Any, terms: Terms) -> None:
        super().__init__(values)
        assert terms.encoding is not None
        self._terms = terms
        self._encoding = terms.encoding

    def get(self, name: str, default: Any = None) -> Any:  # type: ignore[override]
        if name not in self._encoding.conditions:
            return super().get(name, default)
        if not _is_number(default):
            self._refuse(name)
        return jnp.where(is_active_in(self._encoding, self, name), self[name], default)

    def __contains__(self, name: object) -> bool:
        if name in self._encoding.conditions:
            self._refuse(name)
        return super().__contains__(name)

    def tree_flatten(self) -> tuple[Any, Any]:
        return tuple(self.values()), (tuple(self), self._terms)

    @classmethod
    def tree_unflatten(cls, static: Any, values: Any) -> "_ConditionalParams":
        names, terms = static
        return cls(zip(names, values, strict=True), terms)

    def _refuse(self, name: object) -> None:
        raise TypeError(
            f"Compiled code cannot branch on whether {name!r} is active. Read it by "
            f"p.get({name!r}, number), or choose by its parent with jnp.where."
        )


class _ComparisonSpy:
    """Stands in for a category's index, and notes whether it is compared with a choice."""

    def __init__(self) -> None:
        self.compared_with: list[Any] = []

    def __eq__(self, other: object) -> bool:
        self.compared_with.append(other)
        return False


def _check_comparisons(function: Any, terms: Terms, name: str, examples: tuple[Any, ...]) -> None:
    """Raise if a function ignores a category only because it compares the index with a choice.

    JAX answers `index == "fifo"` with a plain False, so the mistake would otherwise be silent.
    """
    assert terms.encoding is not None
    if not is_indexed(axis := terms.encoding.axes[name]):
        return
    spy = _ComparisonSpy()

    def call(argument: Any, *others: Any) -> None:
        function(_for_user(argument | {name: spy}, terms), *others)

    with contextlib.suppress(Exception):  # any other use of the stand-in says nothing
        jax.eval_shape(call, *examples)
    if spy.compared_with:
        raise TypeError(
            f"function compares {name!r} with {spy.compared_with[0]!r}, but compiled code gets a "
            f"choice that is no number as its index in {list(axis.parameter.choices)}. Compare "
            "it with that index."
        )
