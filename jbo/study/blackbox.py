"""Minimising or maximising any Python callable."""

import concurrent.futures
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jbo.algorithms.auto import Auto
from jbo.algorithms.protocol import Algorithm
from jbo.compiled.result import Result
from jbo.study.campaign import Campaign
from jbo.study.direct import Direct
from jbo.study.driver import Catch, Request


def _optimise(
    maximizing: bool,
    function: Any,
    space: Any,
    constraints: Any,
    path: Any,
    executor: Any,
    workers: Any,
    progress: bool | None,
    keep_every: int,
    dtype: Any,
    algorithm: Algorithm | None,
    **rest: Any,
) -> Result:
    algorithm = Auto() if algorithm is None else algorithm
    request = Request(function, algorithm=algorithm, maximizing=maximizing, **rest)
    is_box = not isinstance(space, Mapping) and constraints in ((), [])
    if is_box and all(option is None for option in (path, executor, workers)):
        return Direct(request, space, keep_every, dtype).run(progress)
    if keep_every != 1 or np.dtype(dtype) != np.float64:
        raise ValueError(
            "With named parameters, constraints, a path or an executor, every point is kept, in "
            "float64. Leave keep_every and dtype out."
        )
    if space is None:
        raise TypeError("space must be a dict of parameters, or a list of (low, high) pairs.")
    return Campaign(request, space, constraints, path, executor, workers).run(progress)


def minimize(
    function: Callable[[Any], Any],
    space: Any,
    *,
    budget: int,
    algorithm: Algorithm | None = None,
    constraints: Any = (),
    seed: int | None = None,
    noisy: bool = False,
    catch: Catch = (),
    path: str | os.PathLike[str] | None = None,
    executor: concurrent.futures.Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    keep_every: int = 1,
    dtype: Any = np.float64,
) -> Result:
    """Minimise any Python callable in exactly `budget` calls, or until the space is exhausted.

    If the function raises, or on Ctrl-C, the exception carries the evaluations made so far as
    its attribute `partial_result`.

    Args:
        function: takes a dict or a NumPy vector, and returns a number or a `Measurement`. NaN or
            an infinity marks a failure.
        space: a dict of `Real`, `Integer` and `Categorical`, or one (low, high) per dimension.
        algorithm: by default `Auto()`.
        constraints: on the inputs, as in `Study`.
        seed: makes the run repeatable.
        noisy: whether two calls at one point may differ. If so, the recommendation rests on the
            model, and not on the luckiest value.
        catch: exceptions that count as a failed evaluation, and do not stop the run.
        path: a `Study`'s file. A run resumes from it, and its trials count towards the budget.
        executor: evaluates in parallel. A new point is chosen as each evaluation ends.
        workers: how many run at once; by default the size of a thread or process pool.
        progress: whether to show a bar; by default, only on a terminal.
        keep_every: keep every value, but only every so many points and the recommended one.
        dtype: the precision of the algorithm's own computations.
    """
    return _optimise(False, **locals())


def maximize(
    function: Callable[[Any], Any],
    space: Any,
    *,
    budget: int,
    algorithm: Algorithm | None = None,
    constraints: Any = (),
    seed: int | None = None,
    noisy: bool = False,
    catch: Catch = (),
    path: str | os.PathLike[str] | None = None,
    executor: concurrent.futures.Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    keep_every: int = 1,
    dtype: Any = np.float64,
) -> Result:
    """As `minimize`, for the highest value. The result holds the values as they were returned."""
    return _optimise(True, **locals())
