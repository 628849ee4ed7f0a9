"""Problems with outcome constraints, from `pymoo`."""

from typing import Any

import numpy as np

from jbo_benchmarks.families.task import Params, Task, box, vector


def constrained(name: str, budget: int, hidden: bool = False) -> Task:
    """With `hidden`, an infeasible point fails, and its constraints are never seen."""
    from pymoo.problems import get_problem

    problem = get_problem(name)
    lowest = float(np.min(problem.pareto_front()))

    def outputs(params: Params, _: Any = None) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.concatenate(problem.evaluate(vector(params), return_values_of=["F", "G"]))

    def regret(params: Params) -> float:
        values = outputs(params)
        return float(values[0] - lowest) if np.all(values[1:] <= 0) else np.inf

    def or_failure(params: Params, _: Any) -> float:
        values = outputs(params)
        return values[0] if np.all(values[1:] <= 0) else np.nan

    space = box(problem.xl, problem.xu)
    if hidden:
        return Task(space, or_failure, regret, budget)
    return Task(space, outputs, regret, budget, constraints=problem.n_ieq_constr)
