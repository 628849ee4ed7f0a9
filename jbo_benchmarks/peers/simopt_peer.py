"""SimOpt's solvers, with their default settings, on SimOpt's own simulators."""

import os
import time
from collections.abc import Sequence
from typing import Any

import numpy as np


def _use_fast_generator() -> None:
    """SimOpt's random numbers come from pure Python, unless this is set before its import."""
    os.environ.setdefault("MRG32K3A_BACKEND", "rust")


def problem_in_box(name: str, highs: Sequence[float] | None, budget: int) -> Any:
    """SimOpt's problem with these upper bounds, or its own for None. It counts its `calls`."""
    _use_fast_generator()
    from simopt.directory import problem_directory

    original: Any = problem_directory[name]

    class Boxed(original):
        calls = 0

        @property
        def upper_bounds(self) -> tuple[float, ...]:
            return super().upper_bounds if highs is None else tuple(highs)

        def get_random_solution(self, rand_sol_rng: Any) -> tuple[float, ...]:
            # The problem's own distribution says where good solutions lie, so the solvers keep it.
            while True:
                solution = super().get_random_solution(rand_sol_rng)
                if np.all(np.less_equal(solution, self.upper_bounds)):
                    return solution

        def replicate(self, x: tuple[float, ...]) -> Any:
            self.calls += 1
            return super().replicate(x)

    return Boxed(fixed_factors={"budget": budget})


def losses(problem: Any, x: Sequence[float], replications: int, block: int = 0) -> np.ndarray:
    """Of independent replications at x. Each block has random numbers that no solver uses."""
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    sources = problem.model.n_rngs
    places = [[0, block * sources + source, 0] for source in range(sources)]
    solution = Solution(tuple(x), problem)
    solution.attach_rngs([MRG32k3a(s_ss_sss_index=place) for place in places], copy=False)
    problem.simulate(solution, replications)
    return -problem.minmax[0] * solution.objectives[:, 0]


def macro_replication(
    solver_name: str,
    problem_name: str,
    highs: Sequence[float] | None,
    checkpoints: Sequence[int],
    post_replications: int,
    seed: int,
) -> dict[str, Any]:
    """The solution that was recommended after each number of calls, and SimOpt's score of it."""
    problem = problem_in_box(problem_name, highs, budget=checkpoints[-1])
    from simopt.directory import solver_directory
    from simopt.experiment.run_solver import _run_mrep

    start = time.process_time()
    # The public `run_solver` calls this in a loop, and cannot start at a given seed.
    history, _ = _run_mrep(solver_directory[solver_name](), problem, seed)
    search_seconds = time.process_time() - start
    calls = problem.calls
    latest = [history["solution"][history["budget"] <= at].iloc[-1] for at in checkpoints]
    solutions = [tuple(map(float, solution)) for solution in latest]

    start = time.process_time()
    # SimOpt would score every solution that it ever recommended. This is less work for it.
    scores = {x: losses(problem, x, post_replications, seed).mean() for x in set(solutions)}
    scoring_seconds = time.process_time() - start
    return {
        "recommendations": solutions,
        "own_scores": [scores[solution] for solution in solutions],
        "calls": calls,
        "search_seconds": search_seconds,
        "scoring_seconds": scoring_seconds,
    }
