"""Running a measurement in a process of its own, on a set number of cores."""

import concurrent.futures
import importlib.util
import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def require_peers(*modules: str) -> None:
    missing = [name for name in modules if importlib.util.find_spec(name) is None]
    if missing:
        raise SystemExit(f'Missing {", ".join(missing)}. In the checkout: pip install ".[peers]"')


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def _confine(cores: int) -> None:
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, str(cores)))
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])


def _with_peak_memory(module: str, name: str, arguments: tuple[Any, ...]) -> dict[str, Any]:
    # Imported only now, because numerical libraries count the cores as they load.
    measured = getattr(importlib.import_module(module), name)(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {**measured, "peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10)}


def isolated(function: Callable[..., dict[str, Any]], *arguments: Any, cores: int) -> Any:
    """The function's measurements, with the process's `peak_mb` added."""
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context, _confine, (cores,)) as pool:
        job = function.__module__, function.__name__, arguments
        return pool.submit(_with_peak_memory, *job).result()
