"""Problems with several objectives, from `pymoo`."""

from typing import Any

import numpy as np

from jbo_benchmarks.families.task import Params, Task, box, vector

_REFERENCE = 1.1  # where the true front spans 0 to 1 in every objective
# The ends of the true fronts. Those of the design problems are rounded, from long runs of NSGA-II
# or from the literature.
_ENDS = {
    "zdt3": ((0, -0.773), (0.852, 1)),
    "zdt6": ((0.281, 0), (1, 0.921)),
    "dtlz7": ((0, 0, 2.61), (0.86, 0.86, 6)),
    "truss2d": ((0.004, 8430), (0.0517, 1e5)),
    "welded_beam": ((2.38, 0.00044), (37, 0.016)),
    "osy": ((-274, 4), (-42, 76)),
    "carside": ((23.6, 3.59, 10.6), (42.8, 4, 12.5)),
    "wrm": ((63_800, 41, 285_000, 184_000, 7), (76_500, 1350, 2.85e6, 8.37e6, 25_000)),
}


def _problem(name: str, objectives: int, dim: int) -> Any:
    from pymoo.problems import get_problem
    from pymoo.problems.multi.wrm import WRM

    if name.startswith("zdt"):
        return get_problem(name, n_var=dim)
    if "dtlz" in name or name.startswith("wfg"):
        return get_problem(name, n_var=dim, n_obj=objectives)
    return WRM() if name == "wrm" else get_problem(name)


def _ends(name: str, objectives: int) -> Any:
    highest = 2 * np.arange(1, objectives + 1) if name.startswith("wfg") else np.ones(objectives)
    return np.array(_ENDS.get(name, (0 * highest, highest)), float)


def front(name: str, budget: int, objectives: int = 0, dim: int = 0, noise: float = 0) -> Task:
    """`noise` is a standard deviation, as a share of the true front's extent."""
    import moocore

    problem = _problem(name, objectives, dim)
    count, (ideal, nadir) = problem.n_obj, _ends(name, problem.n_obj)
    powers = np.ones(problem.n_var)
    if "dtlz" in name and name != "dtlz7":  # its optimum would be the centre of the box
        powers[count - 1 :] = np.resize([0.6, 1.7], problem.n_var - count + 1)

    def exact(params: Params) -> np.ndarray:
        x = vector(params) ** powers
        with np.errstate(all="ignore"):
            return np.concatenate(problem.evaluate(x, return_values_of=["F", "G"]))

    def evaluate(params: Params, random: np.random.Generator) -> np.ndarray:
        values = exact(params)
        values[:count] += noise * (nadir - ideal) * random.normal(size=count)
        return values

    def negated_volume(points: list[Params]) -> float:
        scaled = [(exact(params)[:count] - ideal) / (nadir - ideal) for params in points]
        return -moocore.hypervolume(scaled, ref=np.full(count, _REFERENCE)) if points else 0.0

    space, sizes = box(problem.xl, problem.xu), {"constraints": problem.n_ieq_constr}
    return Task(space, evaluate, negated_volume, budget, objectives=count, **sizes)
