"""Running measurements in processes of their own, on set cores."""

import concurrent.futures
import importlib.util
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

from tqdm import tqdm

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def require(extra: str, *modules: str) -> None:
    missing = [name for name in modules if importlib.util.find_spec(name) is None]
    if missing:
        raise SystemExit(f'Missing {", ".join(missing)}. In the checkout: pip install ".[{extra}]"')


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def launch(script: str, cache: str) -> float:
    """The seconds that a new Python takes from launch to exit, with `cache` as jbo's."""
    environment = os.environ | {"JBO_CACHE": cache}
    return timed(subprocess.run, [sys.executable, "-c", script], check=True, env=environment)[1]


def _usable_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def _confine(cores: list[int]) -> None:
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, str(len(cores))))
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)


def _take_a_core(free: Any) -> None:
    _confine([free.get()])


def _with_peak_memory(module: str, name: str, arguments: tuple[Any, ...]) -> dict[str, Any]:
    # Imported only now, because numerical libraries count the cores as they load.
    measured = getattr(importlib.import_module(module), name)(*arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {**measured, "peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10)}


def isolated(function: Callable[..., dict[str, Any]], *arguments: Any, cores: int) -> Any:
    """The function's measurements, with the process's `peak_mb` added."""
    context = multiprocessing.get_context("spawn")
    allowed = _usable_cores()[:cores]
    with concurrent.futures.ProcessPoolExecutor(1, context, _confine, (allowed,)) as pool:
        job = function.__module__, function.__name__, arguments
        return pool.submit(_with_peak_memory, *job).result()


def on_every_core(function: Callable[..., Any], jobs: Mapping[Any, tuple[Any, ...]]) -> Any:
    """Each job's result, by its key. Processes keep the cores busy during compilation too."""
    context, cores = multiprocessing.get_context("spawn"), _usable_cores()
    free = context.SimpleQueue()
    for core in cores:
        free.put(core)
    pool = concurrent.futures.ProcessPoolExecutor(len(cores), context, _take_a_core, (free,))
    try:
        futures = {name: pool.submit(function, *arguments) for name, arguments in jobs.items()}
        return {name: future.result() for name, future in tqdm(futures.items(), disable=None)}
    finally:
        pool.shutdown(cancel_futures=True)
