"""egobox's optimiser, which is written in Rust, with its defaults."""

import egobox
import numpy as np

from jbo_benchmarks.problems.synthetic import Problem


def optimise(problem: Problem, *, budget: int, seed: int, n_init: int = 0) -> np.ndarray:
    """Return the value of every evaluation. It may stop early, if it finds no new point."""
    values: list[float] = []

    def objective(points: np.ndarray) -> np.ndarray:
        values.extend(float(problem.function(x)) for x in points)
        return np.array(values[-len(points) :])[:, None]

    n_init = n_init or max(problem.dim + 1, 5)  # its own default
    optimiser = egobox.Egor([list(map(float, ends)) for ends in problem.bounds], n_doe=n_init)
    optimiser.minimize(objective, max_iters=budget - n_init, seed=seed)
    return np.array(values)
