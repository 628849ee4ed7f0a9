"""Waiting for other threads in a way that Ctrl-C can end."""

import concurrent.futures
from collections.abc import Collection
from typing import Any

_POLL_INTERVAL = 0.2  # seconds


def wait_for_one(futures: Collection[concurrent.futures.Future[Any]]) -> None:
    """Until one is done. On Windows, Python hears a signal only between two waits."""
    while not concurrent.futures.wait(futures, _POLL_INTERVAL, "FIRST_COMPLETED").done:
        pass
