"""Runs for the runner's tests. Workers import this file, so it imports nothing slow."""

import os
import pathlib
import signal
import time


def note(log, entry):
    with open(log, "a") as file:
        print(entry, file=file)


def calls(log):
    """The seeds that have been started, in order."""
    path = pathlib.Path(log)
    return [int(seed) for seed in path.read_text().split()] if path.exists() else []


def scaled(log, scale, seed):
    note(log, seed)
    return scale * seed


def scaled_together(log, scale, seeds):
    return [scaled(log, scale, seed) for seed in seeds]


def failing(log, seed):
    """The first time round, seed 1 raises and seed 2 kills its process."""
    is_first_attempt = seed not in calls(log)
    note(log, seed)
    if is_first_attempt and seed == 1:
        raise ZeroDivisionError("seed 1 is unlucky")
    if is_first_attempt and seed == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return seed


def failing_together(log, seeds):
    for seed in seeds:
        yield failing(log, seed)


def one_result_short(seeds):
    return seeds[1:]


def unstorable(seed):
    return {seed}


def process_id(seed):
    return os.getpid()


def stuck_once(log, seed):
    """The first attempt at seed 3 never ends."""
    is_stuck = seed == 3 and seed not in calls(log)
    note(log, seed)
    if is_stuck:
        time.sleep(600)
    return seed**2


def stuck_once_together(log, seeds):
    for seed in seeds:
        yield stuck_once(log, seed)


def once_the_other_has_started(log, other_log, seed):
    note(log, seed)
    while not calls(other_log):
        time.sleep(0.01)
    return seed


def points(convert, seed):
    import numpy as np

    array = np.array([[seed, 0.1]])
    return {"points": array.tolist() if convert else array}
