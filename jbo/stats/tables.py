"""A paper's table of methods on problems: what each cell holds, and which cells are marked."""

from typing import Any

import numpy as np

from jbo import _checks
from jbo.compiled.luck import warn_of_luck
from jbo.stats.comparison import Paired, paired_tests
from jbo.stats.curves import interval
from jbo.stats.formats import WRITERS, Cell, Layout, written
from jbo.stats.problems import ProblemResults, by_problem, lucky_methods
from jbo.stats.progress import measure
from jbo.stats.ranking import mean_ranks, paired_by_problem
from jbo.stats.rounding import with_ends, with_margin


def table(
    results: Any,
    *,
    budget: Any = None,
    statistic: str = "mean",
    level: float = 0.95,
    reference: Any = None,
    format: str = "text",
) -> str:
    """Format a captioned table of results, with a row per problem and a column per method.

    Each cell shows the mean or median over the replications, with its confidence interval. Rescored
    results show their true values, and results with several objectives their hypervolumes. With
    several problems, the last row shows the mean `ranks`.

    The best method in each row is marked, and so are the methods that are tied with it. A method is
    tied unless `compare` finds it worse with a corrected p-value below 1 − `level`. That test is
    paired, so all results for a problem must come from sweeps with the same seed. It has little
    power with few replications. At the 95 % level with fewer than 6, all methods are always tied.

    If some runs found no feasible value, the cell says how many. The test, the ranks and the median
    count those runs as the worst. A mean has to leave them out, so in a row of means with such
    runs, the method with the best mean rank is marked as the best.

    Args:
        results: a dict of results by method. For several problems, give a dict or list of those.
        budget: show the values after this many evaluations. The default is the end of the runs.
            Give one number, or a dict or list by problem.
        statistic: "mean" or "median", with its confidence interval as in `interval`.
        level: the confidence level of the intervals and the tests.
        reference: with several objectives, the reference point of the hypervolume, as in `compare`.
            Give one point, or a dict or list of them by problem.
        format: "text", "markdown" or "latex". The LaTeX needs no extra package.

    Returns:
        A string to print or to write to a file. A notebook shows it as an HTML table.
    """
    _checks.choice("statistic", statistic, ("mean", "median"))
    _checks.choice("format", format, WRITERS)
    _checks.real("level", level, high=1)
    problems = by_problem(results, reference)
    paired = paired_by_problem(problems, budget)
    warn_of_luck(lucky_methods(problems))
    return written(_layout(problems, paired, statistic, level), format)


def _layout(
    problems: dict[Any, ProblemResults], paired: dict[Any, Paired], statistic: str, level: float
) -> Layout:
    facts = {name: _facts(problems[name], own) for name, own in paired.items()}
    first = next(iter(facts.values()))
    # What holds for every problem is said in the caption, and the rest gets a column.
    common = {
        fact: text
        for fact, text in first.items()
        if all(own[fact] == text for own in facts.values())
    }
    varying = [fact for fact in first if fact not in common]
    ranks = mean_ranks(paired.values())

    header = [Cell(str(heading)) for heading in ("problem", *varying, *ranks)]
    body = []
    for name, own in paired.items():
        labels = [Cell(str(name)), *(Cell(facts[name][fact]) for fact in varying)]
        body.append(labels + _cells(own, statistic, level))
    footer = []
    if len(paired) > 1 and len(ranks) > 1:
        labels = [Cell("mean rank"), *(Cell("") for _ in varying)]
        footer.append(labels + [Cell(f"{rank:.2f}", is_number=True) for rank in ranks.values()])
    if list(paired) == [""]:  # the one problem has no name
        header = header[1:]
        body = [body[0][1:]]

    sentences = [_explain_cells(common, statistic, level)]
    if len(ranks) > 1:
        sentences.append(_explain_marks(level))
    if any(np.isinf(values).any() for own in paired.values() for values in own.values.values()):
        sentences.append(_FAILURES[statistic])
    return Layout(" ".join(sentences), header, body, footer)


def _facts(problem: ProblemResults, paired: Paired) -> dict[str, str]:
    return {
        "measure": measure(problem.progress),
        "better": "lower" if paired.sign > 0 else "higher",
        "budget": str(paired.budget),
        "replications": str(len(next(iter(paired.values.values())))),
    }


def _cells(paired: Paired, statistic: str, level: float) -> list[Cell]:
    intervals = {}
    for method, values in paired.values.items():
        counted = np.where(np.isinf(values), np.nan, values) if statistic == "mean" else values
        intervals[method] = tuple(map(float, interval(counted, statistic=statistic, level=level)))
    marks = _marks(paired, {method: own[0] for method, own in intervals.items()}, statistic, level)

    cells = []
    for method, (estimate, low, high, _) in intervals.items():
        if not np.isfinite(estimate):
            text = "none"
        elif statistic == "mean":
            text = with_margin(estimate, high - estimate)
        else:
            text = with_ends(estimate, low, high)
        cells.append(Cell(text + _missing(paired.values[method]), marks.get(method), True))
    return cells


def _missing(values: np.ndarray) -> str:
    counts = {"failed": np.isinf(values).sum(), "not run": np.isnan(values).sum()}
    notes = [f"{count} {reason}" for reason, count in counts.items() if count]
    return f" ({', '.join(notes)})" if notes else ""


def _marks(
    paired: Paired, estimates: dict[Any, float], statistic: str, level: float
) -> dict[Any, Any]:
    """The mark of each method that has one. A method without an estimate never has one."""
    candidates = [method for method, estimate in estimates.items() if np.isfinite(estimate)]
    if len(estimates) < 2 or not candidates:
        return {}
    ranks = mean_ranks([paired])
    has_failures = any(np.isinf(values).any() for values in paired.values.values())

    def standing(method: Any) -> tuple[float, float]:
        loss = paired.sign * estimates[method]
        if statistic == "mean" and has_failures:  # a mean of the other runs would reward failing
            return ranks[method], loss
        return loss, ranks[method]

    top = min(map(standing, candidates))
    best = [method for method in candidates if standing(method) == top]
    # The data chose the best method, so the correction covers all pairs, not only those with it.
    beaten = [
        pair.worse
        for pair in paired_tests(paired.values, paired.sign, "wilcoxon")
        if pair.better in best and pair.corrected_p < 1 - level
    ]
    tied = [method for method in candidates if method not in beaten]
    return dict.fromkeys(tied, "tied") | dict.fromkeys(best, "best")


def _explain_cells(common: dict[str, str], statistic: str, level: float) -> str:
    words = [statistic.capitalize(), common.get("measure", "value")]
    if "budget" in common:
        words.append(f"after {common['budget']} evaluations")
    if count := common.get("replications"):
        words.append("of one run" if count == "1" else f"over {count} replications")
    sentence = " ".join(words)
    if count != "1":
        kind = "Student's t" if statistic == "mean" else "order statistics"
        sentence += f", with its {100 * level:g} % confidence interval ({kind})"
    sentence += "."
    if "better" in common:
        sentence += f" {common['better'].capitalize()} is better."
    return sentence


def _explain_marks(level: float) -> str:
    return (
        "{best} marks the best, and {tied} those that are not significantly worse (paired Wilcoxon "
        f"signed-rank test at {100 * (1 - level):g} %, with Holm's correction)."
    )


_FAILURES = {
    "mean": (
        "A failed run has no feasible value. It ranks last and is left out of the mean, so in its "
        "row the best is the method with the best mean rank."
    ),
    "median": "A failed run has no feasible value, and ranks last.",
}
