"""Spaces and objectives of the study tests, and what their other processes run."""

import contextlib
import itertools
import math
import os
import sqlite3
import time

import jbo

# z comes before a, as JAX would not have it.
MIXED = {
    "z": jbo.Integer(0, 7),
    "a": jbo.Integer(0, 7),
    "kind": jbo.Categorical(["relu", "gelu", "tanh"]),
    "real": jbo.Real(2, 2),
    "whole": jbo.Integer(4, 4),
}
LINE = {"x": jbo.Real(0, 1)}
RANDOM = jbo.RandomSearch()


def edit(path, script):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def mixed(p):
    return (p["z"] - 5) ** 2 + (p["a"] - 2) ** 2 + {"relu": 3, "gelu": 0, "tanh": 7}[p["kind"]]


def slow_square(p):
    time.sleep(0.01)
    return p["x"] ** 2


def write_until_killed(path, acknowledge, asks):
    study = jbo.Study(LINE, path=path, algorithm=RANDOM)
    for index in itertools.count():
        value = os.getpid() + index / 1000
        trial = study.tell(study.ask(), value) if asks else study.add({"x": 0.5}, value)
        acknowledge.send((trial.number, value))


def work(path, count, barrier, results):
    study, done = jbo.Study(LINE, path=path, algorithm=RANDOM, seed=0), []
    for index in range(count):
        trial = study.ask()
        if index == 0:
            barrier.wait(120)  # until all have compiled
        done.append((trial.number, study.tell(trial, math.sin(trial.params["x"])).params["x"]))
    results.put(done)


def go_on(path, algorithm, space, function, count):
    study = jbo.Study(space, path=path, algorithm=algorithm)
    for trial in study.trials:
        if trial.status == "pending":
            study.tell(trial, function(trial.params))
    for _ in range(count):
        trial = study.ask()
        study.tell(trial, function(trial.params))
    return [trial.params for trial in study.trials]
