"""`Study` beside Optuna: the time of an ask, and of reopening."""

import math
import pathlib
import tempfile
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.isolation import isolated, require, timed
from jbo_benchmarks.report import markdown

SPACE: dict[str, Any] = {
    "rate": jbo.Real(1e-5, 1e-1, log=True),
    "decay": jbo.Real(1e-6, 1e-2, log=True),
    "dropout": jbo.Real(0, 0.6),
    "momentum": jbo.Real(0.5, 0.99),
    "depth": jbo.Integer(1, 8),
    "width": jbo.Integer(16, 512, log=True),
    "activation": jbo.Categorical(["relu", "gelu", "tanh"]),
    "optimiser": jbo.Categorical(["adam", "sgd", "lion", "rmsprop"]),
}
_ASKS = {50: 20, 200: 10, 1000: 5}  # timed at each number of trials


def loss(p: dict[str, Any]) -> float:
    """A stand-in for a training run, with interactions between its parameters."""
    optimiser = SPACE["optimiser"].choices.index(p["optimiser"])
    rate = math.log10(p["rate"] / (1 - p["momentum"])) + 2.5 - 0.5 * optimiser
    size = math.log(p["width"] * p["depth"] / 600) - 2 * p["dropout"]
    wiggle = math.sin(3 * math.log10(p["decay"])) * math.cos(9 * p["dropout"])
    offset = 0.2 * optimiser + 0.3 * SPACE["activation"].choices.index(p["activation"])
    return math.log1p(rate**2) + 0.3 * size**2 + 0.2 * wiggle + offset


def _history(count: int) -> list[dict[str, Any]]:
    study = jbo.Study(SPACE, algorithm=jbo.RandomSearch(), seed=0)
    return [study.tell(study.ask(), 0.0).params for _ in range(count)]


def ask_time(library: str, history: list[dict[str, Any]], asks: int) -> dict[str, Any]:
    """Both start from the same random trials. The first ask compiles and fits from scratch."""
    with tempfile.TemporaryDirectory() as directory:
        study: Any
        if library == "jbo":
            study, arguments = jbo.Study(SPACE, seed=0, path=pathlib.Path(directory, "a.db")), []
            for params in history:
                study.add(params, loss(params))
        else:
            from optuna.trial import create_trial

            from jbo_benchmarks.peers import optuna_peer

            study, given = optuna_peer.new_study("GPSampler", 0), optuna_peer.distributions(SPACE)
            for params in history:
                study.add_trial(
                    create_trial(params=params, distributions=given, value=loss(params))
                )
            arguments = [given]
        seconds = []
        for _ in range(asks + 1):
            trial, took = timed(study.ask, *arguments)
            study.tell(trial, loss(trial.params))
            seconds.append(took)
    return {"first s": seconds[0], "ask s": np.mean(seconds[1:])}


def reopen_time(path: pathlib.Path) -> dict[str, Any]:
    def reopen() -> int:
        study = jbo.Study(SPACE, path=path)
        return 0 if study.best is None else len(study.trials)

    count, seconds = timed(reopen)
    return {"trials": count, "reopen s": seconds}


def speed() -> None:
    require("peers,pandas", "optuna", "torch", "pandas")
    import pandas as pd

    history, rows = _history(max(_ASKS)), []
    for count, asks in _ASKS.items():
        ours, theirs = (
            isolated(ask_time, name, history[:count], asks, cores=1) for name in ("jbo", "Optuna")
        )
        row = {"trials": count, "jbo s": ours["ask s"], "GPSampler s": theirs["ask s"]}
        row["ratio"] = theirs["ask s"] / ours["ask s"]
        rows.append(row | {"first, jbo": ours["first s"], "first, GPSampler": theirs["first s"]})
    print(markdown(rows), end="\n\n", flush=True)
    with tempfile.TemporaryDirectory() as directory:
        table = pd.DataFrame([params | {"value": loss(params)} for params in 10 * history])
        jbo.Study(SPACE, path=(path := pathlib.Path(directory, "a.db"))).add_dataframe(table)
        print(markdown([isolated(reopen_time, path, cores=1)]))
