"""What these experiments share."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from jbo_benchmarks.isolation import on_every_core

SEEDS = 15


def _each_seed(function: Callable[..., Any], seeds: int, *arguments: Any) -> np.ndarray:
    return np.array([function(*arguments, seed) for seed in range(seeds)])


def replicated(
    function: Callable[..., Any], cases: Iterable[tuple[str, str]], fewer: Any = None
) -> dict[tuple[str, str], np.ndarray]:
    """`function(method, problem, seed)` for each case. `fewer` has the slow methods' seeds."""
    jobs = {case: (function, (fewer or {}).get(case[0], SEEDS), *case) for case in cases}
    return on_every_core(_each_seed, jobs)
