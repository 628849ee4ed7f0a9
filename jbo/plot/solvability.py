"""Solvability profiles of several methods over several problems."""

from typing import Any

from jbo import _checks
from jbo.compiled.luck import warn_of_luck
from jbo.plot.common import axes, draw_steps, label, mark_end, percent
from jbo.stats.problems import by_problem, lucky_methods
from jbo.stats.solvability import profile, solve_times


def profiles(
    results: Any,
    *,
    tolerance: float = 0.1,
    optimum: Any = None,
    start: Any = None,
    level: float = 0.95,
    reference: Any = None,
    seed: int = 0,
    ax: Any = None,
) -> Any:
    """Plot the share of runs that have solved their problem against the fraction of budget used.

    These are the solvability profiles of Eckman, Henderson and Shashaani (2023), "Diagnostic tools
    for evaluating and comparing simulation-optimization algorithms". A run counts as solved from
    the first time that its relative gap, (value − optimum) / (start − optimum), is at most
    `tolerance`. Rescored results are judged by their true values, and results with several
    objectives by their hypervolumes. A run without a feasible value is unsolved, as is one that
    crashed.

    Every problem has the same weight, and its budget is that of its longest runs. The confidence
    band comes from resampling the replications within each problem, with `optimum` and `start` held
    fixed.

    For each of `optimum`, `start` and `reference`, give one value for all problems, or a dict or
    list by problem. A problem that a dict leaves out gets the default, which is the same for all
    methods.

    Args:
        results: a dict of results by method. For several problems, give a dict or list of those.
        tolerance: the share of the gap between `start` and `optimum` that may remain in a solved
            run.
        optimum: the best possible value. The default is the best that any run reached.
        start: the value before any search. The default is the median, over the runs of all methods,
            of the first feasible value that each observed, or 0 for a hypervolume. If that median
            is no worse than the optimum, a run has to reach the optimum.
        level: the confidence level of the band.
        reference: the reference point of the hypervolume, as in `convergence`.
        seed: the random seed of the bootstrap.
        ax: the Matplotlib axes to draw on. By default, a new figure is created.
    """
    _checks.real("tolerance", tolerance, high=1)
    _checks.real("level", level, high=1)
    _checks.count("seed", seed, minimum=0)
    problems = by_problem(results, reference)
    times = solve_times(problems, tolerance, optimum, start)
    lucky = lucky_methods(problems)
    warn_of_luck(lucky)

    ax = axes(ax)
    for method, own in times.items():
        steps = profile(own, level, seed)
        mark_end(ax, draw_steps(ax, *steps, label(method)), steps.low[-1], steps.high[-1])
    gap = f"{'an observed' if lucky else 'a'} gap of {percent(tolerance)}"
    ax.set(
        xlabel="fraction of the budget",
        ylabel=f"share solved to {gap}\n({percent(level)} bootstrap band)",
        xlim=(0, 1.03),
        ylim=(-0.03, 1.03),
    )
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax
