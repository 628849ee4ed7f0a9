"""The cases of a sweep: each algorithm on each parameter of the objective."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled.arguments import check_algorithm

_MOST_PARAMETERS = 10**6


class Case(NamedTuple):
    algorithm: Algorithm
    parameter: tuple[Any, ...]  # the objective's last argument, if it has one

    def shape(self) -> Any:
        """Cases of one shape share a compilation, and can share a `vmap`."""
        leaves, structure = jax.tree.flatten(self)
        return structure, tuple((np.shape(leaf), _dtype(leaf)) for leaf in leaves)


def _dtype(leaf: Any) -> Any:
    return leaf.dtype if hasattr(leaf, "dtype") else np.asarray(leaf).dtype


class Labels(NamedTuple):
    """How the user's results are nested. Cases run through the algorithms fastest."""

    algorithms: list[Any] | None
    parameters: list[Any] | int | None  # a mapping's keys, or a sequence's length

    def nest(self, results: Sequence[Any]) -> Any:
        rows: Sequence[Any] = results
        if (names := self.algorithms) is not None:
            starts = range(0, len(results), len(names))
            rows = [dict(zip(names, results[start:], strict=False)) for start in starts]
        if isinstance(self.parameters, list):
            return dict(zip(self.parameters, rows, strict=True))
        return rows[0] if self.parameters is None else list(rows)

    def of_case(self, index: int) -> str:
        row, column = divmod(index, len(self.algorithms or [None]))
        names = [] if self.algorithms is None else [self.algorithms[column]]
        if self.parameters is not None:
            names.insert(0, self.parameters[row] if isinstance(self.parameters, list) else row)
        return "".join(f"[{name!r}]" for name in names)


def _parameter_values(parameters: Any) -> list[Any]:
    is_sequence = isinstance(parameters, Sequence) and not isinstance(parameters, str)
    is_array = getattr(parameters, "ndim", 0) > 0
    if not (is_sequence or is_array or isinstance(parameters, Mapping)):
        raise TypeError(f"parameters must be a list or a dict of them, not {parameters!r}.")
    if len(parameters) > _MOST_PARAMETERS:
        raise ValueError(
            f"parameters has at most {_MOST_PARAMETERS:,} values, not {len(parameters):,}."
        )
    values = list(parameters.values() if isinstance(parameters, Mapping) else parameters)
    for leaf in jax.tree.leaves(values):
        if getattr(_dtype(leaf), "kind", "key") not in "biuf":
            raise TypeError(f"parameters must hold numbers and arrays of them, not {leaf!r}.")
    return values


def cases_of(algorithm: Any, parameters: Any) -> tuple[list[Case], Labels]:
    if isinstance(algorithm, list | tuple):
        raise TypeError("To sweep several algorithms, name them: {'BO': jbo.BO(), ...}.")
    is_several = isinstance(algorithm, Mapping)
    algorithms = list(algorithm.values()) if is_several else [algorithm]
    for one in algorithms:
        check_algorithm(one)
    arguments: list[tuple[Any, ...]] = [()]
    keys: list[Any] | int | None = None
    if parameters is not None:
        arguments = [(value,) for value in _parameter_values(parameters)]
        keys = list(parameters) if isinstance(parameters, Mapping) else len(arguments)
    if not algorithms or not arguments:
        raise ValueError(f"{'parameters' if algorithms else 'algorithm'} is empty.")
    cases = [Case(one, argument) for argument in arguments for one in algorithms]
    return cases, Labels(list(algorithm) if is_several else None, keys)
