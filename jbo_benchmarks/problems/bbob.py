"""The 24 noiseless BBOB functions, from the `ioh` package."""

from typing import Any

from jbo_benchmarks.problems.synthetic import Problem

FUNCTIONS = range(1, 25)
DIMS = 2, 5, 10


def budget(dim: int) -> int:
    return 10 * dim + 30


def problem(function: int, dim: int, instance: int) -> Problem:
    """An instance shifts and rotates the function, and offsets its values."""
    import ioh

    made = ioh.get_problem(function, instance, dim, ioh.ProblemClass.BBOB)
    return Problem(made.meta_data.name, made, [(-5.0, 5.0)] * dim, made.optimum.y)


def optimum(function: int, dim: int, instance: int) -> Any:
    return problem(function, dim, instance).function.optimum.x  # type: ignore[attr-defined]
