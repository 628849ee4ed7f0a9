"""The rows of the thesis's Tables 1 to 3."""

from typing import Any, NamedTuple

import numpy as np

import jbo
from jbo_benchmarks.problems.multimodal import PROBLEMS


class ThesisCase(NamedTuple):
    problem: str
    configurations: int
    agents: int
    horizon: int
    gap: float  # the thesis's, for MABO

    @property
    def method(self) -> str:
        sizes = f"{self.configurations} configurations, {self.agents} agents"
        return f"MABO, {sizes}, horizon {self.horizon}"

    def algorithm(self, paper: bool) -> jbo.Algorithm:
        settings: Any = {"configurations": self.configurations, "agents": self.agents}
        return jbo.MABO(paper=paper, look_ahead=True, horizon=self.horizon, **settings)


CASES = [
    ThesisCase("shubert2", 25, 4, 4, 62.20),
    ThesisCase("shubert2", 50, 4, 4, 10.27),
    ThesisCase("langermann2", 25, 4, 4, 0.83),
    ThesisCase("langermann2", 50, 4, 4, 0.03),
    ThesisCase("langermann6", 100, 4, 4, 4.09),
    ThesisCase("langermann6", 100, 4, 8, 3.76),
    ThesisCase("langermann6", 100, 8, 4, 4.02),
    ThesisCase("schwefel4", 100, 4, 2, 440.04),
    ThesisCase("schwefel4", 100, 8, 2, 464.15),
    ThesisCase("schwefel4", 100, 8, 6, 516.13),
    ThesisCase("rastrigin6", 100, 4, 2, 2.34),
    ThesisCase("rastrigin6", 100, 4, 6, 2.04),
    ThesisCase("langermann10", 500, 4, 4, 4.95),
    ThesisCase("langermann10", 500, 10, 4, 4.64),
    ThesisCase("rastrigin10", 600, 4, 4, 1.31),
    ThesisCase("schwefel10", 600, 4, 4, 2188.67),
]
# The evaluations after the 10d initial ones, and the gap of the thesis's BO.
BUDGETS = {
    "shubert2": (78, 48.50),
    "langermann2": (78, 1.62),
    "langermann6": (100, 4.50),
    "schwefel4": (100, 518.85),
    "rastrigin6": (80, 2.42),
    "langermann10": (47, 4.99),
    "rastrigin10": (53, 3.39),
    "schwefel10": (42, 2816.05),
}


def gap(algorithm: jbo.Algorithm, name: str, seed: int) -> float:
    return float(curve(algorithm, name, seed)[-1])


def curve(algorithm: jbo.Algorithm, name: str, seed: int) -> np.ndarray:
    """The gap after each evaluation. `minimize` compiles once for all problems of a size."""
    problem = PROBLEMS[name]
    if hasattr(algorithm, "n_init") and not isinstance(algorithm, jbo.Auto):
        algorithm = algorithm.replace(n_init=10 * problem.dim)
    budget = 10 * problem.dim + BUDGETS[name][0]
    options: Any = {"budget": budget, "algorithm": algorithm, "seed": seed, "progress": False}
    result = jbo.minimize(problem.function, problem.bounds, **options)
    return np.array(result.best_so_far) - problem.minimum
