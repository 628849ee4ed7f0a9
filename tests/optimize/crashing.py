"""A job whose process, or whose pool's worker, dies at one point."""

import concurrent.futures
import multiprocessing
import os
import pathlib
import sys
import time

DEADLY = 0.5
FIRST_POINTS = [{"x": 0.1}, {"x": 0.2}, {"x": DEADLY}]


class Objective:
    """It notes each call. With `lingers`, the first calls are under way when the process dies."""

    def __init__(self, folder, lingers):
        self.folder = pathlib.Path(folder)
        self.lingers = lingers

    def __call__(self, params):
        x = params["x"]
        is_first_call = x not in calls(self.folder)
        with open(self.folder / "calls", "a") as log:
            log.write(f"{x}\n")
        if x == DEADLY:
            while self.lingers and not {0.1, 0.2} <= set(calls(self.folder)):
                time.sleep(0.01)
            os._exit(9)
        if self.lingers and is_first_call and x in (0.1, 0.2):
            time.sleep(120)
        return x


def calls(folder):
    path = pathlib.Path(folder, "calls")
    return list(map(float, path.read_text().split())) if path.exists() else []


def job(folder, executor=None):
    import jbo  # not at the top, so that a pool's workers start quickly

    return jbo.minimize(
        Objective(folder, lingers=executor is not None),
        {"x": jbo.Real(0, 1)},
        budget=6,
        algorithm=jbo.RandomSearch(),
        x0=FIRST_POINTS,
        path=pathlib.Path(folder, "study.db"),
        executor=executor,
        seed=0,
    )


def job_in_a_pool(folder):
    with concurrent.futures.ProcessPoolExecutor(3, multiprocessing.get_context("spawn")) as pool:
        # A pool may miss the death of a worker that it has only just started, until another result
        # wakes it. So all three are started first.
        list(pool.map(time.sleep, [0.1] * 3))
        return job(folder, pool)


if __name__ == "__main__":
    folder, mode = sys.argv[1:]
    job(folder, concurrent.futures.ThreadPoolExecutor(3) if mode == "threads" else None)
