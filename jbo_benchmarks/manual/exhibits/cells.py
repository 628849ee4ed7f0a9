"""How the manual writes numbers, and compares methods in a table."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import jbo
from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.report import markdown, mean_and_margin

Samples = Mapping[str, np.ndarray]  # the result of each seed, by a method's label

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SMALLEST_DECIMAL = 1e-3
_SIGNIFICANT = 0.05


def number(value: Any, digits: int = 2) -> str:
    """Rounded to significant digits. A tiny number is one digit times a power of ten."""
    if not np.isfinite(value):
        return "none"
    if value < 0:
        return "−" + number(-value, digits)
    if value == 0:
        return "0"
    if value < _SMALLEST_DECIMAL:
        digit, exponent = f"{value:.0e}".split("e")
        return f"{digit}·10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
    return f"{value:,.{_decimals(value, digits)}f}"


def _decimals(value: float, digits: int) -> int:
    exponent = int(f"{value:.{digits - 1}e}".split("e")[1])
    return max(digits - 1 - exponent, 0)


def seconds(value: Any) -> str:
    return f"{number(value)} s"


def times(ratio: Any) -> str:
    return f"{number(ratio)}×"


def percent(share: Any) -> str:
    return f"{100 * share:.0f} %"


def with_margin(samples: np.ndarray) -> str:
    """The mean and its 95 % margin, both to the margin's second digit."""
    mean, margin = mean_and_margin(samples)
    if margin <= 1e-9 * abs(mean):  # The runs differ only by rounding.
        return f"{number(mean, 4)} ± 0"
    decimals = _decimals(margin, 2)
    return f"{mean:,.{decimals}f} ± {margin:,.{decimals}f}".replace("-", "−")


def seeds_of(rows: Rows) -> str:
    seeds = rows.seeds()
    return f"{len(seeds)} runs, with the seeds {seeds[0]} to {seeds[-1]}"


class Statistic(NamedTuple):
    centre: Callable[[np.ndarray], Any]
    text: Callable[[np.ndarray], str]
    description: str


MEAN = Statistic(np.mean, with_margin, "the mean {} with its 95 % confidence interval")
MEDIAN = Statistic(np.median, lambda samples: number(np.median(samples)), "the median {}")
MEDIAN_AND_WORST = Statistic(
    np.median,
    lambda samples: f"{number(np.median(samples))} ({number(samples.max())})",
    "the median {}, with the worst in brackets,",
)


def _marked(samples: Samples, statistic: Statistic, maximize: bool) -> dict[str, str]:
    """The best cell is bold, and the others are italic unless some method is clearly better."""
    sign = -1 if maximize else 1
    best = min(samples, key=lambda label: sign * statistic.centre(samples[label]))
    runs = {label: own[:, None] for label, own in samples.items()}
    results = jbo.stats.stack(runs, maximize=maximize, recommended_at=[1])
    beaten = {pair.worse for pair in jbo.stats.compare(results) if pair.corrected_p < _SIGNIFICANT}
    marks = {label: "" if label in beaten else "*" for label in samples} | {best: "**"}
    return {one: marks[one] + statistic.text(samples[one]) + marks[one] for one in samples}


def comparison(
    rows: Rows,
    by_problem: Mapping[str, Samples],
    quantity: str,
    statistic: Statistic,
    *,
    maximize: bool = False,
    methods_in_rows: bool = False,
) -> str:
    """A table of methods on problems, after a paragraph that says how to read it."""
    cells = {name: _marked(samples, statistic, maximize) for name, samples in by_problem.items()}
    if methods_in_rows:
        methods = next(iter(cells.values()))
        lines = [{"Method": one} | {name: cells[name][one] for name in cells} for one in methods]
    else:
        lines = [{"Problem": name} | own for name, own in cells.items()]
    caption = (
        f"The table gives {statistic.description.format(quantity)} over {seeds_of(rows)}. "
        f"{'Higher' if maximize else 'Lower'} is better. Bold marks the best on each problem, and "
        "italics mark the others that no method beats significantly."
    )
    return f"{caption}\n\n{markdown(lines)}"


def labelled(
    methods: Mapping[str, str],
    problems: Mapping[str, str],
    values: Callable[[str, str], np.ndarray],
) -> dict[str, Samples]:
    """`methods` and `problems` give a label for each name that the rows use."""
    return {
        title: {label: values(method, problem) for method, label in methods.items()}
        for problem, title in problems.items()
    }
