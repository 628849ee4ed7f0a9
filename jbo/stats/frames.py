"""Results and comparisons as pandas DataFrames."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jbo._optional import pandas
from jbo.compiled.result import Result
from jbo.spaces.arrays import params_from
from jbo.spaces.space import Space
from jbo.stats.comparison import Comparison

_LEVELS = "parameter", "case"


def _labelled(results: Any, labels: tuple[Any, ...] = ()) -> Iterator[tuple[Any, Result]]:
    if isinstance(results, Result):
        yield labels, results
    elif isinstance(results, Mapping | list):
        for key, inner in results.items() if isinstance(results, Mapping) else enumerate(results):
            yield from _labelled(inner, (*labels, key))
    elif results is not None:
        raise TypeError(f"results must be what sweep or compare returns, not {results!r}.")


def _of_each_replication(result: Result) -> dict[str, Any]:
    names = "success", "evaluations", "failures", "y"
    arrays = {"replication": np.arange(len(result.success))}
    arrays |= {name: getattr(result, name) for name in names}
    for name, values in _truths(result).items():
        arrays[name] = values[:, -1]
    return arrays


def _of_each_evaluation(result: Result) -> dict[str, Any]:
    replication, evaluation = np.indices(np.shape(result.ys)[:2])
    arrays = {"replication": replication, "evaluation": 1 + evaluation, "y": result.ys}
    if result.best_so_far is not None:
        arrays["best_so_far"] = result.best_so_far
    for name, values in _truths(result).items():
        arrays[name] = np.full((*evaluation.shape, *values.shape[2:]), np.nan)
        arrays[name][:, result._checkpoints() - 1] = values
    return {name: np.reshape(a, (-1, *np.shape(a)[2:])) for name, a in arrays.items()}


def _truths(result: Result) -> dict[str, np.ndarray]:
    arrays = {"true_value": result.true_values, "truly_feasible": result.truly_feasible}
    return {name: np.asarray(array) for name, array in arrays.items() if array is not None}


def _with_one_number_each(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """An array of several columns becomes y0, y1 and so on."""
    columns: dict[str, Any] = {}
    for name, array in arrays.items():
        if np.ndim(array) == 1:
            columns[name] = array
        else:
            columns |= {f"{name}{place}": part for place, part in enumerate(np.transpose(array))}
    return columns


def _columns(result: Result, history: bool) -> dict[str, Any]:
    if not np.ndim(result.success):
        raise ValueError("This is one run. For a table of its evaluations, use a Study.")
    arrays = _of_each_evaluation(result) if history else _of_each_replication(result)
    columns, points = _with_one_number_each(arrays), result.xs if history else result.x
    if isinstance(points, Mapping):
        flat = {name: np.ravel(column) for name, column in points.items()}
        rows = params_from(Space(result.bounds), flat)
        for name in result.bounds if isinstance(result.bounds, Mapping) else flat:
            is_taken = name in columns or name in _LEVELS
            columns[f"x.{name}" if is_taken else name] = [row.get(name) for row in rows]
        return columns
    rows_kept = np.prod(np.shape(points)[:-1])
    if rows_kept == len(columns["replication"]):  # not so with `keep_every`
        columns |= _with_one_number_each(
            {"x": np.reshape(points, (rows_kept, np.shape(points)[-1]))}
        )
    return columns


def to_dataframe(results: Any, *, history: bool = False) -> Any:
    """Convert what `sweep` or `compare` returned to a pandas DataFrame.

    A sweep gives one row for each replication, and a `Comparison` one for each pair of methods. The
    keys of nested results go in the column `case`, or in `parameter` and `case` if there are two
    levels.

    Each named parameter gets a column of its name, with the prefix "x." if that name is already
    taken. The column of a categorical parameter holds the choices themselves, not their indices.
    Rescored results also get a column `true_value`. With `history`, it is filled only in the rows
    of the checkpoints.

    Args:
        results: a `Result` with replications, nested dicts or lists of them, or a `Comparison`. For
            a single run of `minimize`, use `Result.to_dataframe`.
        history: whether to give one row for each evaluation, in place of each replication.
    """
    pd = pandas()
    if isinstance(results, Comparison):
        return pd.DataFrame(list(results))
    parts = []
    for labels, result in _labelled(results):
        columns, levels = _columns(result, history), _LEVELS[2 - len(labels) :]
        keys = {
            level: [key] * len(columns["replication"])
            for level, key in zip(levels, labels, strict=True)
        }
        parts.append(pd.DataFrame(keys | columns))
    return pd.concat(parts, ignore_index=True)
