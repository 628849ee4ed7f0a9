"""Running measurements in processes of their own, on set cores."""

import concurrent.futures
import contextlib
import importlib.util
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_EXIT_SECONDS = 5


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


def usable_cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def _confine(cores: list[int]) -> None:
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, str(len(cores))))
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, cores)


def peak_memory_mb() -> float:
    """The most memory that this process has held so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def _with_peak_memory(
    module: str, name: str, arguments: tuple[Any, ...], cache: str
) -> dict[str, Any]:
    os.environ["JBO_CACHE"] = cache
    # Imported only now, because numerical libraries count the cores as they load.
    measured = getattr(importlib.import_module(module), name)(*arguments)
    return {**measured, "peak_mb": peak_memory_mb()}


def isolated(function: Callable[..., dict[str, Any]], *arguments: Any, cores: int) -> Any:
    """The function's measurements, with the process's `peak_mb` added.

    jbo's cache starts empty there, so that a compilation is always timed.
    """
    context = multiprocessing.get_context("spawn")
    allowed = usable_cores()[:cores]
    with (
        tempfile.TemporaryDirectory() as cache,
        concurrent.futures.ProcessPoolExecutor(1, context, _confine, (allowed,)) as pool,
    ):
        job = function.__module__, function.__name__, arguments, cache
        return pool.submit(_with_peak_memory, *job).result()


def _exit_with_parent() -> None:
    """A parent that is killed cannot stop its workers, which would go on using the cores."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _serve(core: int, connection: Any) -> None:
    _confine([core])
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C, the parent stops its workers.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):  # These mean that the parent has gone.
        connection.send([])
        while True:
            function, arguments = connection.recv()
            for item in function(*arguments):
                connection.send([item])


class WorkerDied(Exception):
    """The process of a `Worker` has crashed or has been killed."""


class Worker:
    """A process on one core, which runs generator functions and sends back what they yield.

    `concurrent.futures` would not do: there, one crash ends every worker, a result comes only when
    its function returns, and workers outlive a parent that is killed.
    """

    def __init__(self, core: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, other_end = context.Pipe()
        self.has_started = False
        self._process = context.Process(target=_serve, args=(core, other_end))
        self._process.start()
        other_end.close()

    def submit(self, function: Callable[..., Iterable[Any]], *arguments: Any) -> None:
        with contextlib.suppress(ConnectionError):  # `receive` reports a dead process.
            self.connection.send((function, arguments))

    def receive(self) -> list[Any]:
        """Wait for a message. The first holds no item, and says that the process has started."""
        try:
            items = self.connection.recv()
        except (EOFError, OSError):
            self._process.join()
            raise WorkerDied(f"Its process ended with code {self._process.exitcode}.") from None
        self.has_started = True
        return items

    def stop(self, is_busy: bool) -> None:
        """An idle process exits by itself once its connection closes, and so can tidy up."""
        self.connection.close()
        self._process.join(0 if is_busy else _EXIT_SECONDS)
        self._process.kill()
        self._process.join()
