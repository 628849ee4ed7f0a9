"""Regret over the evaluations, and intervals over the replications."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jbo import _checks
from jbo._compat import enable_x64
from jbo.compiled.luck import warn_of_luck
from jbo.compiled.result import Result
from jbo.stats.progress import observed_progress, require_result, value_progress


class Interval(NamedTuple):
    """An estimate with its confidence interval, as `interval` returns it.

    Attributes:
        estimate: the mean or the median.
        low, high: the ends of the confidence interval.
        replications: the number of values that were used, which are those that are not NaN.
    """

    estimate: Any
    low: Any
    high: Any
    replications: Any


def warn_of_missing(name: Any, values: np.ndarray) -> None:
    if count := np.sum(~np.isfinite(values)):
        runs = f"{count} of {len(values)} runs{f' of {name!r}' if name != '' else ''}"
        warnings.warn(f"{runs} have no feasible value, and are left out.", RuntimeWarning, 3)


def regret(
    result: Result, optimum: float, *, function: Callable[..., Any] | None = None
) -> np.ndarray:
    """Return the simple regret after each evaluation: the gap from `best_so_far` to `optimum`.

    Under noise the best observed value is optimistic, and a warning says so. To avoid that, call
    `rescore` first or pass `function`. For a rescored result, the regret is computed from the true
    values, and has one entry for each checkpoint in `result.recommended_at`. The regret is NaN
    where there is no feasible value.

    Args:
        result: the `Result` of one run or of a sweep, with a single objective.
        optimum: the best possible value of the objective.
        function: the objective without its noise, as a JAX function of a vector. If you give it,
            the regret after each evaluation uses its value at the point with the best observed
            value, whether or not the result was rescored. This needs plain bounds and
            `keep_every=1`.
    """
    require_result(result, "result")
    progress = value_progress(result) if function is None else observed_progress(result)
    _checks.real("optimum", optimum, low=-np.inf)
    values = progress.values
    if function is not None:
        values = progress.comparable(_at_best_points(function, result.xs, values))
    elif progress.source == "lucky":
        warn_of_luck([""])
    return progress.sign * (values - progress.comparable(optimum))


def _at_best_points(function: Callable[..., Any], points: Any, curves: np.ndarray) -> np.ndarray:
    """The function at the point behind each entry of `curves`, which are the best values so far."""
    if isinstance(points, Mapping) or np.asarray(points).dtype == object:
        raise ValueError(
            "function needs every point as a vector, but these have named parameters. Call "
            "regret(jbo.stats.rescore(result, function), optimum) instead."
        )
    xs = np.asarray(points)
    if xs.shape[:-1] != curves.shape:
        raise ValueError("function needs every point as a vector. Leave keep_every at 1.")
    with enable_x64(xs.dtype == np.float64):
        values = np.array(jax.jit(jax.vmap(function))(xs.reshape(-1, xs.shape[-1])))
    if values.size != curves.size:
        raise ValueError("function must return one number: the objective's noiseless value.")
    is_new = np.diff(curves, prepend=np.nan) != 0
    rows = np.maximum.accumulate(is_new * np.arange(curves.shape[-1]), axis=-1)
    truths = np.take_along_axis(values.reshape(curves.shape), rows, -1)
    return np.where(np.isnan(curves), np.nan, truths)


def interval(samples: Any, *, statistic: str = "mean", level: float = 0.95) -> Interval:
    """Estimate the mean or the median over replications, with a confidence interval.

    NaN values are left out. If there are too few values for an interval, its ends are NaN.

    Args:
        samples: an array whose first axis is the replications, such as a sweep's `y` or its regret.
        statistic: "mean" for the mean with Student's t interval, or "median" for the median with
            the exact interval from order statistics.
        level: the confidence level, between 0 and 1.

    Returns:
        An `Interval`, whose fields have the shape of `samples` without its first axis.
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
