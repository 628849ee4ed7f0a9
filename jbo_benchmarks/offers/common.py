"""What these experiments share."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from jbo_benchmarks.runner import Case, Runner

SEEDS = 15
_PEER_PACKAGES = {
    "BoTorch": "botorch",
    "GPSampler": "optuna",
    "L-BFGS-B": "scipy",
    "TPE with Hyperband": "optuna",
    "TPESampler": "optuna",
}


def cases(
    function: Callable[..., Any],
    pairs: Iterable[tuple[str, str]],
    fewer_seeds: Mapping[str, int] | None = None,
) -> list[Case]:
    """`function(method, problem, seed)` for each pair of a method and a problem, and each seed."""
    return [
        Case(
            method,
            problem,
            partial(function, method, problem),
            range((fewer_seeds or {}).get(method, SEEDS)),
            package=_PEER_PACKAGES.get(method, "jbo"),
        )
        for method, problem in pairs
    ]


def replicated(
    runner: Runner,
    function: Callable[..., Any],
    pairs: Iterable[tuple[str, str]],
    fewer_seeds: Mapping[str, int] | None = None,
) -> dict[tuple[str, str], np.ndarray]:
    found = runner.run(cases(function, pairs, fewer_seeds))
    return {pair: np.array(results) for pair, results in found.items()}
