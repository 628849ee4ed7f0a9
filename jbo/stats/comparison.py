"""Paired comparisons of methods."""

import itertools
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jbo import _checks, _html
from jbo.compiled.luck import warn_of_luck
from jbo.compiled.result import Result
from jbo.stats.curves import interval, warn_of_missing
from jbo.stats.progress import Progress, by_name, lucky_names, progress_by_name

# Up to this many pairs, SciPy's signed-rank test tries every pattern of signs if there are ties.
# That takes it seconds for each test, and one product of matrices gives the same p-value.
_MOST_ENUMERATED = 13


class Paired(NamedTuple):
    """The values of several methods on one problem, after one number of evaluations."""

    values: dict[Any, np.ndarray]  # by method, [R], as `Progress.at` gives them
    sign: int  # 1 if lower values are better, and −1 if higher ones are
    budget: int


class Pair(NamedTuple):
    better: Any  # as the test sees it
    worse: Any
    difference: float  # of the mean values, better − worse
    low: float  # its 95 % interval, which is not corrected
    high: float
    p: float
    corrected_p: float
    pairs: int  # that the test used
    failed: int  # replications in which either had no value, which `difference` leaves out


class Comparison(tuple[Pair, ...]):
    """The result of `compare`: a tuple with one row for each pair of methods.

    It prints as a table. See `compare` for the attributes of a row.
    """

    def _cells(self) -> list[list[str]]:
        return [[f"{c:.3g}" if isinstance(c, float) else str(c) for c in row] for row in self]

    def __repr__(self) -> str:
        rows = [list(Pair._fields), *self._cells()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def _repr_html_(self) -> str:
        return _html.table("Paired tests, with Holm's correction", Pair._fields, self._cells())


def holm(p: np.ndarray) -> np.ndarray:
    order, corrected = np.argsort(p), np.empty_like(p)
    corrected[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(corrected, 1)


def _tested(gaps: np.ndarray, test: str) -> tuple[float, float]:
    """The two-sided p-value, and a number with the sign of the shift that the test sees."""
    from scipy import stats  # slow to import

    if len(gaps) < 2 or not gaps.any():
        return 1.0, gaps.sum()
    if test == "t":
        return float(stats.ttest_1samp(gaps, 0).pvalue), gaps.mean()
    unequal = gaps[gaps != 0]
    ranks = stats.rankdata(np.abs(unequal))
    shift = np.sum(np.sign(unequal) * ranks)
    if len(gaps) <= _MOST_ENUMERATED:
        signs = np.array(list(itertools.product((1, -1), repeat=len(ranks))))
        return float(np.mean(np.abs(signs @ ranks) >= abs(shift))), shift
    return float(stats.wilcoxon(gaps).pvalue), shift


def _compared(one: Any, other: Any, own: Any, theirs: Any, sign: int, test: str) -> Pair:
    with np.errstate(invalid="ignore"):
        gaps = np.where(own == theirs, 0, own - theirs)
    is_whole = np.isfinite(own) & np.isfinite(theirs)
    tested = gaps[is_whole if test == "t" else ~np.isnan(gaps)]
    beyond = 1 + 2 * np.abs(gaps[is_whole]).max(initial=0)
    p, shift = _tested(tested.clip(-beyond, beyond), test)
    if sign * shift > 0:
        one, other, gaps = other, one, -gaps
    mean, low, high = map(float, interval(np.where(is_whole, gaps, np.nan))[:3])
    return Pair(one, other, mean, low, high, p, p, len(tested), int(np.sum(~is_whole)))


def paired_at(progress: Mapping[Any, Progress], budget: int | None) -> Paired:
    values = {name: own.at(budget, name) for name, own in progress.items()}
    signs = {own.sign for own in progress.values()}
    _require_pairs(values, signs)
    lengths = {name: own.budget for name, own in progress.items()}
    if budget is None and len(set(lengths.values())) > 1:
        raise ValueError(
            f"The runs differ in length, {lengths}. Pass budget= to say where to look."
        )
    counts = {name: int(own.budgets[own.latest(budget)]) for name, own in progress.items()}
    if len(set(counts.values())) > 1:
        warnings.warn(
            f"The methods' last checkpoints within budget={budget} differ: {counts}. For a fair "
            "comparison, choose a budget at which all have one.",
            RuntimeWarning,
            stacklevel=3,
        )
    return Paired(values, signs.pop(), max(counts.values()))


def _require_pairs(values: Mapping[Any, np.ndarray], signs: set[int]) -> None:
    shapes = {name: array.shape for name, array in values.items()}
    shape, *others = set(shapes.values())
    if len(signs) > 1 or others or len(shape) != 1:
        raise ValueError(f"Paired results need one direction, and as many replications: {shapes}.")


def paired_tests(
    values: Mapping[Any, np.ndarray], sign: int, test: str, baseline: Any = None
) -> Comparison:
    pairs = [two for two in itertools.combinations(values, 2) if baseline in (None, *two)]
    rows = [_compared(one, other, values[one], values[other], sign, test) for one, other in pairs]
    corrected = holm(np.array([row.p for row in rows])).tolist()
    return Comparison(row._replace(corrected_p=p) for row, p in zip(rows, corrected, strict=True))


def compare(
    results: Mapping[Any, Result],
    *,
    budget: int | None = None,
    baseline: Any = None,
    test: str = "wilcoxon",
    values: Any = None,
    reference: Any = None,
) -> Comparison:
    """Test whether methods differ, with paired tests over their replications.

    Every pair of methods is tested or, if you give a `baseline`, every other method against that
    one. The tests pair replications by index, so all methods must have been run with the same
    `seed`. Rescored results are compared by their true values. Noisy results that were not rescored
    are compared by their best observed values, with a warning that those are optimistic.

    The returned `Comparison` has a row for each pair, and prints as a table. A row has these
    attributes:

    - `better` and `worse` name the two methods, however small the difference between them.
    - `difference` is the mean value of `better` minus that of `worse`. `low` and `high` are the
      ends of its 95 % Student's t interval, whichever test you choose.
    - `p` is the test's p-value. `corrected_p` has Holm's correction for the number of rows, and is
      the one to report.
    - `pairs` counts the replications that the test used. `failed` counts those in which either
      method has no feasible value, which `difference` leaves out.

    Args:
        results: a dict of results by method, as `sweep` returns it.
        baseline: the name of the method that every other is compared with.
        budget: compare the best values after this many evaluations. The default is the end of the
            runs. For rescored results, the last checkpoint at or before it is used.
        test: "wilcoxon" for Wilcoxon's signed-rank test, or "t" for the paired t-test. Both are
            two-sided. If a run has no feasible value, Wilcoxon's test ranks it last, and the t-test
            drops that replication.
        values: a function that takes a method's `Result` and returns one number for each
            replication, where lower is better. These are compared in place of the best values. You
            cannot combine it with `budget`.
        reference: with several objectives, the reference point of the hypervolumes by which the
            methods are compared. By default, all methods share the worst of the reference points
            that `Result.hypervolume` would use for each, taken objective by objective.
    """
    named = by_name(results)
    _checks.choice("test", test, ("wilcoxon", "t"))
    if len(named) < 2:
        raise ValueError("compare needs a dict of at least two results, by method.")
    if baseline is not None and baseline not in named:
        raise ValueError(f"baseline must be one of {list(named)}, not {baseline!r}.")
    if values is not None and budget is not None:
        raise ValueError("Give either budget or values, not both.")
    if values:
        found = {name: np.asarray(values(result)) for name, result in named.items()}
        sign = 1
        _require_pairs(found, {sign})
    else:
        progress = progress_by_name(named, reference)
        found, sign, _ = paired_at(progress, budget)
        warn_of_luck(lucky_names(progress))
    for name in named if test == "t" else ():
        warn_of_missing(name, found[name])
    return paired_tests(found, sign, test, baseline)
