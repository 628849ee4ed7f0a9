"""CMA-ES from the `cma` package."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np


def minimise(evaluate: Callable[[Any], Any], dim: int, budget: int, seed: int) -> np.ndarray:
    """Every value, in order. `evaluate` takes points [q, dim] in [−1, 1]ᵈ.

    It starts at a random point with σ = 0.3 of the range, and restarts with twice the population.
    Past 100 dimensions the covariance is diagonal: a full one cannot be learned in these budgets.
    """
    import cma

    warnings.filterwarnings("ignore", "elements of z2")  # thousands of them in 1,000 dimensions
    random, values = np.random.default_rng(seed), [np.empty(0)]
    options = {"bounds": [-1, 1], "verbose": -9, "seed": seed + 1, "CMA_diagonal": dim > 100}
    count = 0
    while count < budget:
        search = cma.CMAEvolutionStrategy(random.uniform(-1, 1, dim), 0.6, options)
        while count < budget and not search.stop():
            points = search.ask()
            values.append(np.array(evaluate(np.array(points)[: budget - count])))
            count += len(points)
            if count < budget:
                search.tell(points, values[-1].tolist())
        options["popsize"] = 2 * search.popsize
    return np.concatenate(values)
