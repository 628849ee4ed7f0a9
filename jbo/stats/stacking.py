"""Joining single runs, of jbo or of another library, into a result like a sweep's."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jbo import _checks
from jbo.compiled.result import Origin, Result, StaticDict
from jbo.spaces.arrays import as_columns, gap_in
from jbo.spaces.space import Space, is_named

_OF_A_RUN = "x", "y", "replicates", "standard_error", "success", "evaluations", "failures"
_OF_EACH_EVALUATION = "xs", "ys", "pareto", "at_top_fidelity", "feasible", "true_ys"
_OF_EACH_CHECKPOINT = (
    "recommendations",
    "recommended_fronts",
    "true_values",
    "true_standard_errors",
    "truly_feasible",
)


def stack(
    runs: Any, *, maximize: Any = False, recommended_at: Any = None, budget: int | None = None
) -> Any:
    """Join separate runs into one `Result` with a leading axis of replications, as from `sweep`.

    Use it to apply the statistics and plots to runs of `minimize`, or of another library. Runs that
    stopped early are padded, and keep their last best value and recommendation. The points of a
    named space become arrays as in `sweep`, so a choice that is not a number becomes its index.

    Args:
        runs: a list of results of `minimize`, `maximize` or `run`. For another library, give a list
            with an array for each run, which holds the value of each evaluation in order. Its shape
            is [n] or [n, objectives], and NaN marks a failed or infeasible evaluation. A dict of
            such lists gives a dict of results.
        maximize: whether higher values in the arrays are better. Give one Boolean, or a list with
            one for each objective. It applies only to arrays.
        recommended_at: the numbers of evaluations at a series of checkpoints. Each array must then
            hold the true value of the point that was recommended at each checkpoint, and the result
            counts as rescored. It applies only to arrays.
        budget: the number of evaluations to pad to. The default is that of the longest run.

    Examples:
        >>> import jbo
        >>> jbo.stats.stack([[3.0, 1.0, 2.0], [2.0, 4.0]]).best_so_far
        array([[3., 1., 1.],
               [2., 2., 2.]])
    """
    if isinstance(runs, Mapping):
        options: Any = {"maximize": maximize, "recommended_at": recommended_at, "budget": budget}
        return {name: stack(own, **options) for name, own in runs.items()}
    if isinstance(runs, Result) and np.ndim(runs.success):  # it has replications already
        return runs
    if isinstance(runs, str) or not isinstance(runs, Iterable) or not (runs := list(runs)):
        raise TypeError(f"runs must be a list of results or of arrays, not {runs!r}.")
    if not any(isinstance(run, Result) for run in runs):
        return _joined([_from_values(run, maximize, recommended_at) for run in runs], budget)
    if not all(isinstance(run, Result) and not np.ndim(run.success) for run in runs):
        raise TypeError("runs must all be results of single runs, or all be arrays.")
    return _joined(list(map(in_arrays, runs)), budget)


def in_arrays(run: Result) -> Result:
    """A result of `minimize` in the form that `run` gives, without its trials."""
    if run.directions is None:
        raise ValueError("This partial result has no recommendation. Stack its ys instead.")
    if (trials := run.trials) is None:
        return run
    is_contender = np.array([trial._is_contender for trial in trials], bool)
    if run.pareto is not None:
        run = run.replace(feasible=is_contender)
    run = run.replace(trials=None, _history=None, _origin=Origin(had_objects=True))
    if not is_named(run.bounds):
        return run
    space = Space(run.bounds)
    x = {name: column[:1].reshape(()) for name, column in _columns(space, [run.x]).items()}
    run = run.replace(x=x, xs=_columns(space, run.xs))
    if (lists := run.recommendations) is not None:
        rows = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        # None is also a possible choice, so a row of nothing else may still be a point.
        is_eligible = np.logical_or.accumulate(is_contender)
        points = [
            row if is_eligible[count - 1] or any(v is not None for v in row.values()) else None
            for row, count in zip(rows, run.recommended_at, strict=True)
        ]
        run = run.replace(recommendations=_columns(space, points))
    return run if space.candidates else run.replace(bounds=StaticDict(run.bounds))


def _columns(space: Space, points: Sequence[Mapping[str, Any] | None]) -> dict[str, np.ndarray]:
    """A table of candidates has no compiled form, so its values stay the objects that they are."""
    if space.candidates:
        return {
            name: np.fromiter(((point or {}).get(name) for point in points), object, len(points))
            for name in space.axes
        }

    def code(name: str, point: Mapping[str, Any] | None) -> float:
        try:
            return space.axes[name].code(name, (point or {})[name])
        except (KeyError, TypeError, ValueError):  # it is inactive, or from an earlier space
            return np.nan

    codes = [[code(name, point) for name in space.axes] for point in points]
    return as_columns(space, np.array(codes, float).reshape(len(points), len(space.axes)), np)


def _from_values(values: Any, maximize: Any, recommended_at: Any) -> Result:
    try:
        ys = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"A run must be a Result or an array of numbers, not {values!r}."
        ) from error
    if ys.ndim not in (1, 2) or not ys.size:
        raise ValueError(
            f"A run's values must have shape [n] or [n, objectives], not {ys.shape}. Even a single "
            "run goes in a list."
        )
    ys = ys.reshape(len(ys), -1)
    flags = np.asarray(maximize)
    if flags.dtype != bool or flags.shape not in ((), ys.shape[1:]):
        raise ValueError(
            f"maximize must be True, False or {ys.shape[1]} of those, not {maximize!r}."
        )
    directions = np.where(np.broadcast_to(flags, ys.shape[1:]), -1, 1)
    if recommended_at is not None:
        return _from_true_values(ys, directions, np.asarray(recommended_at))
    is_finite = np.isfinite(ys).all(axis=1)
    losses = np.where(is_finite[:, None], ys * directions, np.nan)
    result = _without_points(ys[:, 0] if len(directions) == 1 else ys, directions, is_finite.any())
    result = result.replace(failures=np.sum(~is_finite))
    if len(directions) > 1:
        is_beaten = [np.any(np.all(losses <= row, 1) & np.any(losses < row, 1)) for row in losses]
        return result.replace(pareto=is_finite & ~np.array(is_beaten))
    curve = directions[0] * np.fmin.accumulate(losses[:, 0])
    return result.replace(best_so_far=curve, y=curve[-1])


def _from_true_values(values: np.ndarray, directions: np.ndarray, counts: np.ndarray) -> Result:
    is_valid = counts.dtype.kind in "iu" and counts.shape == values.shape[:1]
    if not is_valid or np.any(np.diff(counts.astype(int), prepend=0) <= 0) or len(directions) > 1:
        raise ValueError(
            "recommended_at must be rising whole numbers from 1, and each run must have one value "
            f"for each; got {counts.tolist()} and values of shape {values.shape}."
        )
    unknown = np.full(counts[-1], np.nan)
    true_values = np.where(np.isfinite(values[:, 0]), values[:, 0], np.nan)
    result = _without_points(unknown, directions, np.isfinite(true_values[-1]))
    return result.replace(best_so_far=unknown, recommended_at=counts, true_values=true_values)


def _without_points(ys: np.ndarray, directions: np.ndarray, success: Any) -> Result:
    unknown = np.full(ys.shape[1:], np.nan)
    return Result(
        x=np.empty(0),
        y=unknown,
        replicates=np.int32(success),
        standard_error=unknown,
        xs=np.empty((len(ys), 0)),
        ys=ys,
        success=success,
        evaluations=np.int32(len(ys)),
        failures=np.int32(0),
        diagnostics={},
        directions=directions,
    )


def _joined(runs: Sequence[Result], budget: int | None) -> Result:
    _check_alike(runs)
    first, longest = runs[0], max(runs, key=lambda run: len(run.ys))
    most = len(longest.ys)
    budget = most if budget is None else _checks.count("budget", budget, minimum=most)
    counts = longest.recommended_at
    if counts is not None:
        for run in runs:
            if not np.array_equal(run.recommended_at[:-1], counts[counts < run.recommended_at[-1]]):
                raise ValueError("The runs' checkpoints differ. Give all the same recommend_every.")
        counts = np.union1d(counts, [budget])
    runs = [_at_checkpoints(run, counts) for run in runs]
    names = *_OF_A_RUN, *_OF_EACH_EVALUATION, *_OF_EACH_CHECKPOINT, "directions", "reference"
    arrays = {name: _padded([getattr(run, name) for run in runs]) for name in names}
    for name in _OF_EACH_EVALUATION:
        arrays[name] = jax.tree.map(lambda one: _extended(one, 1, budget - most), arrays[name])
    if first.recommended_fronts is not None:
        arrays["recommended_fronts"] = _extended(arrays["recommended_fronts"], 2, budget - most)
    if first.best_so_far is not None:
        curves = [np.asarray(run.best_so_far) for run in runs]
        arrays["best_so_far"] = np.array([np.pad(c, (0, budget - len(c)), "edge") for c in curves])
    is_box = not is_named(first.bounds)
    return Result(
        **arrays,
        objectives=first.objectives,
        limits=first.limits,
        targets=first.targets,
        _origin=first._origin,
        bounds=_padded([run.bounds for run in runs]) if is_box else first.bounds,
        diagnostics=_common_numbers([run.diagnostics for run in runs]),
        metrics=_common_numbers([run.metrics or {} for run in runs]) or None,
        noisy=np.array([run.noisy for run in runs], bool),
        recommended_at=counts,
    )


def _check_alike(runs: Sequence[Result]) -> None:
    def facts(run: Result) -> dict[str, Any]:
        is_box = not is_named(run.bounds)
        return {
            "space": np.asarray(run.bounds).tolist() if is_box else run.bounds,
            "the sweep's parameter": [
                np.asarray(a).tolist() for a in jax.tree.leaves(run._origin.parameter)
            ],
            "directions": np.ravel(run.directions).tolist(),
            "number of outputs": np.shape(run.ys)[1:],
            "objectives and limits": (run.objectives, run.limits, run.targets),
            "having a front": run.pareto is not None,
            "having checkpoints": run.recommended_at is not None,
            "being rescored": run.true_values is not None,
        }

    first = facts(runs[0])
    for place, run in enumerate(runs):
        for name, fact in facts(run).items():
            if fact != first[name]:
                raise ValueError(
                    f"Runs 0 and {place} differ in {name}: {first[name]} and {fact}. Stack runs of "
                    "one method on one problem."
                )


def _at_checkpoints(run: Result, counts: Any) -> Result:
    """With its latest recommendation at each of `counts`."""
    if counts is None:
        return run
    latest = np.searchsorted(run.recommended_at, counts, side="right") - 1

    def taken(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: taken(column) for name, column in value.items()}
        return None if value is None else np.asarray(value)[latest]

    return run.replace(**{name: taken(getattr(run, name)) for name in _OF_EACH_CHECKPOINT})


def _padded(values: Sequence[Any]) -> Any:
    """Arrays, or dicts of them, stacked. The smaller ones are filled up with gaps."""
    if any(value is None for value in values):
        return None
    if isinstance(values[0], Mapping):
        return {name: _padded([value[name] for value in values]) for name in values[0]}
    arrays = list(map(np.asarray, values))
    shape = np.max([array.shape for array in arrays], axis=0).astype(int)
    dtype = np.result_type(*arrays)
    whole = np.full((len(arrays), *shape), gap_in(dtype), dtype)
    for row, array in enumerate(arrays):
        corner: Any = row, *map(slice, array.shape)
        whole[corner] = array
    return whole


def _extended(array: np.ndarray, axis: int, count: int) -> np.ndarray:
    """With so many gaps at the end of an axis."""
    shape = *array.shape[:axis], count, *array.shape[axis + 1 :]
    return np.concatenate([array, np.full(shape, gap_in(array.dtype), array.dtype)], axis)


def _common_numbers(dicts: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """The entries that are numbers, or arrays of them, of one shape in every dict."""

    def is_numeric(value: Any) -> bool:
        return isinstance(value, numbers.Real) or hasattr(value, "dtype")

    return {
        name: np.array([own[name] for own in dicts])
        for name in dicts[0]
        if all(is_numeric(own.get(name)) for own in dicts)
        and len({np.shape(own[name]) for own in dicts}) == 1
    }
