"""Stochastic simulations from `simoptlib`, in boxes of our choice where it leaves them open."""

from typing import Any

from jbo_benchmarks.families.task import Params, Task, box, vector

_BOXES = {
    "AMBULANCE-1": (0, 20),
    "DYNAMNEWS-1": (0, 10),
    "FIXEDSAN-1": (0.1, 10),
    "IRONORECONT-1": (0, 200),
    "PARAMESTI-1": (0.1, 10),
    "SAN-1": (0.1, 10),
    "SSCONT-1": (0, 2000),
}
_REPLICATIONS_FOR_TRUTH = 200


def simulation(name: str, budget: int) -> Task:
    """An evaluation is one replication. The truth is the mean of 200, the same for every point."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution
    from simopt.directory import problem_directory

    problem = problem_directory[name]()

    def mean(params: Params, substream: int, replications: int) -> float:
        solution, sources = Solution(tuple(vector(params)), problem), problem.model.n_rngs
        places = ([0, substream * sources + source, 0] for source in range(sources))
        solution.attach_rngs([MRG32k3a(s_ss_sss_index=place) for place in places], copy=False)
        problem.simulate(solution, replications)
        return -problem.minmax[0] * float(solution.objectives[:replications, 0].mean())

    def evaluate(params: Params, random: Any) -> float:
        return mean(params, int(random.integers(1, 10**6)), 1)

    space = box(*([end] * problem.dim for end in _BOXES[name]))
    return Task(space, evaluate, lambda params: mean(params, 0, _REPLICATIONS_FOR_TRUTH), budget)
