"""The replications of `jbo.sweep`, for whichever seeds the runner asks for.

Seed i is replication i of `jbo.sweep(..., seed=0)`. `jbo.run` and `jbo.sweep` compile different
programs, so their results for a seed agree only until rounding sends them down different paths.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

import jbo
from jbo_benchmarks.precision import float64


def replication(
    algorithm: jbo.Algorithm,
    function: Callable[..., Any],
    bounds: Any,
    seed: int,
    dtype: Any = "float64",
    **options: Any,
) -> jbo.Result:
    """One replication. On a worker's one core, a loop over these is as fast as a sweep."""
    with float64(np.dtype(dtype) == np.float64):
        key = jax.random.fold_in(jax.random.key(0), seed)
        return jax.device_get(jbo.run(algorithm, function, bounds, key=key, **options))


def sweep_seeds(
    algorithm: jbo.Algorithm,
    function: Callable[..., Any],
    bounds: Any,
    seeds: Sequence[int],
    **options: Any,
) -> Iterator[jbo.Result]:
    """The result of each seed, for a case with `batched=True`.

    A sweep always starts at replication 0. So it serves a case that has no rows yet, and seeds
    that are missing later are run one by one.
    """
    if list(seeds) != list(range(len(seeds))):
        yield from (replication(algorithm, function, bounds, seed, **options) for seed in seeds)
        return
    runs = jbo.sweep(
        algorithm, function, bounds, replications=len(seeds), progress=False, **options
    )
    yield from (runs.replication(seed) for seed in seeds)
