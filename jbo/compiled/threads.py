"""Keeping BLAS to one thread while small matrices are factorised."""

import functools
import os
import threading
from typing import Any

import threadpoolctl

# Up to about this many rows, waking BLAS's threads takes longer than the work that they share.
_SMALL_MATRIX = 512


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be found

    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


class OneBlasThread:
    """A context for compiled work on matrices of `rows` rows; large ones are left alone.

    The setting belongs to the whole process, so the last user to leave restores it.
    """

    _lock = threading.Lock()
    _users = 0
    _restore: tuple[tuple[Any, int], ...] = ()

    def __init__(self, rows: int = 0) -> None:
        self._applies = rows <= _SMALL_MATRIX and cores() > 1

    def __enter__(self) -> None:
        if self._applies:
            with self._lock:
                if not OneBlasThread._users:
                    OneBlasThread._restore = tuple((lib, lib.num_threads) for lib in _libraries())
                    for library in _libraries():
                        library.set_num_threads(1)
                OneBlasThread._users += 1

    def __exit__(self, *_: object) -> None:
        if self._applies:
            with self._lock:
                OneBlasThread._users -= 1
                if not OneBlasThread._users:
                    for library, threads in self._restore:
                        library.set_num_threads(threads)
