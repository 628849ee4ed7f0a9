"""Regret over the evaluations, and intervals over the replications."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jbo import _checks
from jbo._compat import enable_x64
from jbo.compiled.result import Result


class Interval(NamedTuple):
    """An estimate, its confidence interval, and how many replications it rests on.

    Attributes:
        estimate, low, high: the mean or the median, and the ends of its interval.
        replications: how many values were not NaN.
    """

    estimate: Any
    low: Any
    high: Any
    replications: Any


def require_result(result: Any, name: str) -> None:
    if isinstance(result, Mapping | list):
        keys = list(result) if isinstance(result, Mapping) else list(range(len(result)))
        raise TypeError(
            f"{name} must be a Result, but is a nested {type(result).__name__} of {keys}. Of a "
            "sweep over parameters or algorithms, take one at a time: results[parameter]."
        )
    if not isinstance(result, Result):
        raise TypeError(f"{name} must be a Result, not {type(result).__name__}.")


def by_name(results: Any) -> dict[Any, Result]:
    named = dict(results) if isinstance(results, Mapping) else {"": results}
    if not named:
        raise TypeError("results must be a Result or a dict of them, not an empty dict.")
    for name, result in named.items():
        require_result(result, f"results[{name!r}]" if isinstance(results, Mapping) else "results")
    return named


def with_curves(named: dict[Any, Result], reference: Any) -> dict[Any, Result]:
    """Of fronts, `best_so_far` becomes the hypervolume, from one reference for them all."""
    is_front = [result.pareto is not None for result in named.values()]
    if reference is None and not any(is_front):
        return named
    if not all(is_front):
        raise ValueError("A hypervolume needs every result to have several objectives.")
    volumes = {name: result._volumes() for name, result in named.items()}
    signs, *others = {tuple(own.signs) for own in volumes.values()}
    if others:
        raise ValueError("Fronts can be compared only in the same objectives and directions.")
    if reference is None:
        corner = np.max([own.corner(None) for own in volumes.values()], axis=0)
        reference = np.where(np.isfinite(corner), corner, 0) * signs  # there may be no value yet
    return {
        name: named[name].replace(best_so_far=own.so_far(reference), directions=[-1])
        for name, own in volumes.items()
    }


def direction(result: Result) -> int:
    """1 if lower values are better, and −1 if higher ones are."""
    if result.best_so_far is None:
        raise ValueError("A Pareto front has no one best value. Use result.hypervolume_so_far().")
    return int(np.ravel(result.directions)[0])


def rankable(result: Result) -> np.ndarray:
    """`best_so_far`, at its worst before a feasible value. NaN only in a run that never ended."""
    worst, curves = direction(result) * np.inf, np.atleast_2d(np.asarray(result.best_so_far, float))
    has_run = np.reshape(result.evaluations, (-1, 1)) > 0
    return np.where(np.isnan(curves) & has_run, worst, curves)


def at_budget(result: Result, budget: int | None) -> np.ndarray:
    """The best value of each replication within so many evaluations; by default, all."""
    curves = rankable(result)
    if budget is not None and _checks.count("budget", budget) > curves.shape[1]:
        raise ValueError(f"budget is {budget}, but the runs have {curves.shape[1]} evaluations.")
    return curves[:, -1 if budget is None else budget - 1]


def warn_of_missing(name: Any, values: np.ndarray) -> None:
    if count := np.sum(~np.isfinite(values)):
        runs = f"{count} of {len(values)} runs{f' of {name!r}' if name != '' else ''}"
        warnings.warn(f"{runs} have no feasible value, and are left out.", RuntimeWarning, 3)


def regret(
    result: Result, optimum: float, *, function: Callable[..., Any] | None = None
) -> np.ndarray:
    """After each evaluation, how far `result.best_so_far` is from the `optimum`.

    Under noise the best value is a lucky one. Then give the noiseless JAX `function`, which is
    evaluated at the point of that value.

    Args:
        result: of one run, or of a sweep.
        optimum: the best possible value.
        function: the objective without its noise.
    """
    require_result(result, "result")
    sign, curves = direction(result), np.asarray(result.best_so_far, float)
    _checks.real("optimum", optimum, low=-np.inf)
    if function is not None:
        xs = np.asarray(result.xs)
        if xs.shape[:-1] != curves.shape:
            raise ValueError("function needs every point as a vector. Leave keep_every at 1.")
        with enable_x64(xs.dtype == np.float64):
            values = np.array(jax.jit(jax.vmap(function))(xs.reshape(-1, xs.shape[-1])))
        if values.size != curves.size:
            raise ValueError("function must return one number: the objective's noiseless value.")
        is_new = np.diff(curves, prepend=np.nan) != 0
        rows = np.maximum.accumulate(is_new * np.arange(curves.shape[-1]), axis=-1)
        truths = np.take_along_axis(values.reshape(curves.shape), rows, -1)
        curves = np.where(np.isnan(curves), np.nan, truths)
    return sign * (curves - optimum)


def interval(samples: Any, *, statistic: str = "mean", level: float = 0.95) -> Interval:
    """Over the first axis, leaving out NaN. With too few samples, the ends are NaN.

    The "mean" has Student's interval, and the "median" the exact one from order statistics.

    Args:
        samples: an array whose first axis is the replications.
        statistic: "mean" or "median".
        level: the confidence level.
    """
    from scipy import stats  # slow to import

    _checks.choice("statistic", statistic, ("mean", "median"))
    _checks.real("level", level, high=1)
    if isinstance(samples, Mapping | Result):
        raise TypeError(
            "samples must be an array of numbers, such as one result's y or its regret."
        )
    samples = np.asarray(samples, float)
    if not samples.ndim or not len(samples):
        raise ValueError(f"samples needs a first axis of replications, not shape {samples.shape}.")
    is_there = ~np.isnan(samples)
    count = is_there.sum(axis=0)
    if statistic == "mean":
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = np.sum(samples, axis=0, where=is_there) / count
            variance = np.sum((samples - mean) ** 2, axis=0, where=is_there) / (count - 1)
            margin = stats.t.ppf((1 + level) / 2, count - 1) * np.sqrt(variance / count)
        return Interval(mean, mean - margin, mean + margin, count)
    ordered = np.sort(samples, axis=0)

    def ranked(rank: Any) -> Any:
        found = np.take_along_axis(ordered, np.clip(rank, 0, len(ordered) - 1)[None], 0)[0]
        return np.where((rank >= 0) & (rank < count), found, np.nan)[()]

    rank = np.asarray(stats.binom.ppf((1 - level) / 2, count, 0.5)).astype(int)
    median = (ranked((count - 1) // 2) + ranked(count // 2)) / 2
    return Interval(median, ranked(rank - 1), ranked(count - rank), count)
