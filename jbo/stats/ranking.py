"""Mean ranks of methods, over problems and paired replications."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jbo.compiled.luck import warn_of_luck
from jbo.stats.comparison import Paired, paired_at
from jbo.stats.problems import (
    ProblemResults,
    by_problem,
    for_each_problem,
    lucky_methods,
    naming_problem,
)


def ranks(results: Any, *, budget: Any = None, reference: Any = None) -> dict[Any, float]:
    """Return each method's mean rank over replications and problems, where 1 is the best.

    The methods are ranked within each replication, so all results for a problem must come from
    sweeps with the same seed. Every problem has the same weight, however many replications it has.
    Rescored results are ranked by their true values.

    Tied methods get the average of their ranks, and a run without a feasible value ranks last. A
    replication in which any method crashed is left out.

    Args:
        results: a dict of results by method. For several problems, give a dict or list of those.
        budget: rank the values after this many evaluations. The default is the end of the runs.
            Give one number, or a dict or list by problem.
        reference: with several objectives, the reference point of the hypervolumes by which the
            methods are ranked, as in `compare`. Give one point, or a dict or list of them by
            problem.

    Returns:
        A dict of mean ranks by method, in the order of `results`.
    """
    problems = by_problem(results, reference)
    paired = paired_by_problem(problems, budget)
    if len(next(iter(paired.values())).values) < 2:
        raise ValueError("ranks needs a dict of at least two results, by method.")
    warn_of_luck(lucky_methods(problems))
    return mean_ranks(paired.values())


def paired_by_problem(problems: Mapping[Any, ProblemResults], budget: Any) -> dict[Any, Paired]:
    paired = {}
    for name, own_budget in for_each_problem("budget", budget, problems).items():
        with naming_problem(name):
            paired[name] = paired_at(problems[name].progress, own_budget)
            if not len(_complete_losses(paired[name])):
                raise ValueError(
                    "No replication was finished by every method. Resume the sweep, or leave out "
                    "the method that has not run."
                )
    return paired


def mean_ranks(problems: Iterable[Paired]) -> dict[Any, float]:
    from scipy import stats  # slow to import

    problems = list(problems)
    each = [stats.rankdata(_complete_losses(own), axis=1).mean(axis=0) for own in problems]
    return dict(zip(problems[0].values, np.mean(each, axis=0).tolist(), strict=True))


def _complete_losses(paired: Paired) -> np.ndarray:
    """[replications, methods], without the replications in which some method did not run."""
    losses = paired.sign * np.column_stack(list(paired.values.values()))
    return losses[~np.isnan(losses).any(axis=1)]
