"""Trials that an ended run left pending: which are tried again, and which are given up.

A process that dies can write nothing. So a trial's note says, before it is evaluated, which attempt
that is. A trial fails only after a process has died twice with it, and the last time with it alone.
"""

import concurrent.futures
from collections.abc import Sequence
from typing import NamedTuple

from jbo.storage.records import ATTEMPT_NOTE
from jbo.study.trial import Trial

FIRST_ATTEMPT = ATTEMPT_NOTE
INTERRUPTED = f"{ATTEMPT_NOTE}, which stopped"  # by Ctrl-C or by an ordinary exception
SHARED_RETRY = f"{ATTEMPT_NOTE}, and tried again"
LAST_RETRY = f"{ATTEMPT_NOTE}, and tried for the last time"
GAVE_UP = "its process died each time that it was evaluated"

# More trials than this are first tried again side by side. One at a time would leave a cluster
# idle, though most likely its job was only stopped.
_MOST_RETRIED_ALONE = 4
# By name, as PyTorch and Dask need not be installed.
_FATAL_ERRORS = {"MemoryError", "OutOfMemoryError", "KilledWorker"}


class Retry(NamedTuple):
    number: int
    note: str

    @property
    def runs_alone(self) -> bool:
        return self.note == LAST_RETRY


def is_under_way(trial: Trial) -> bool:
    """Whether some `minimize` asked for it, and has not told it."""
    notes = FIRST_ATTEMPT, INTERRUPTED, SHARED_RETRY, LAST_RETRY
    return trial.status == "pending" and trial.note in notes


def is_fatal(error: BaseException) -> bool:
    """Whether an evaluation that raised this counts as having killed its process."""
    if isinstance(error, SystemExit | concurrent.futures.BrokenExecutor):
        return True
    return any(kind.__name__ in _FATAL_ERRORS for kind in type(error).__mro__)


def planned(orphans: Sequence[Trial]) -> list[Retry]:
    """For trials that have an attempt left. Those that run alone come first."""
    died_once = sum(trial.note == FIRST_ATTEMPT for trial in orphans)
    next_note = {
        INTERRUPTED: FIRST_ATTEMPT,
        FIRST_ATTEMPT: LAST_RETRY if died_once <= _MOST_RETRIED_ALONE else SHARED_RETRY,
        SHARED_RETRY: LAST_RETRY,
    }
    retries = [Retry(trial.number, next_note[trial.note]) for trial in orphans]
    return sorted(retries, key=lambda retry: not retry.runs_alone)
