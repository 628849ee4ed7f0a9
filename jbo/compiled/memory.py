"""Keeping compiled code in memory, within a bound."""

import collections
import threading
from collections.abc import Callable, Hashable
from typing import Any

_MOST_PROVEN = 256
_MOST_EVICTED = 1024  # only their keys are kept


class Memory:
    """A cache that keeps few entries, until they prove to be needed again.

    A program takes tens of megabytes. It is known by the identity of a user's functions, so one
    that was compiled for a fresh lambda is never asked for again. Only the latest `most_recent`
    are therefore kept. One that is asked for after it was dropped is then kept for much longer,
    so that a loop over many problems does not compile in every turn. This is the 2Q policy of
    Johnson and Shasha (1994).
    """

    def __init__(self, most_recent: int) -> None:
        self._most_recent = most_recent
        self._recent: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
        self._proven: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
        self._evicted: collections.OrderedDict[Hashable, None] = collections.OrderedDict()
        self._lock = threading.RLock()

    def get(self, key: Hashable, make: Callable[[], Any]) -> Any:
        with self._lock:
            for entries in (self._recent, self._proven):
                if key in entries:
                    entries.move_to_end(key)
                    return entries[key]
            value = make()
            if key in self._evicted:
                del self._evicted[key]
                self._proven[key] = value
            else:
                self._recent[key] = value
            self._trim()
            return value

    def cache_clear(self) -> None:
        with self._lock:
            for entries in (self._recent, self._proven, self._evicted):
                entries.clear()

    def _trim(self) -> None:
        if len(self._recent) > self._most_recent:
            oldest, _ = self._recent.popitem(last=False)
            self._evicted[oldest] = None
        if len(self._proven) > _MOST_PROVEN:
            self._proven.popitem(last=False)
        if len(self._evicted) > _MOST_EVICTED:
            self._evicted.popitem(last=False)
