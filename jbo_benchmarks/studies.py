"""`Study` beside Optuna: the time of an ask, in Python and from the shell."""

import collections
import json
import math
import os
import pathlib
import shutil
import statistics
import tempfile
import time
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.isolation import isolated, launch, require, timed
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
_ASKS = {50: 20, 200: 10, 1000: 5, 10_000: 5}  # timed at each number of trials
_MOST_FOR_OPTUNA = 1000
_REOPENED, _LAUNCHES = 200, 5
_LONG_RUN, _WORKERS, _TRIAL_SECONDS, _DESIGN = 600, 4, 0.2, 10
# As the installed scripts `jbo` and `optuna` do.
_SCRIPT = "import sys; from {module} import main; sys.argv[1:] = {arguments!r}; sys.exit(main())"


def loss(p: dict[str, Any]) -> float:
    """A stand-in for a training run, with interactions between its parameters."""
    optimiser = SPACE["optimiser"].choices.index(p["optimiser"])
    rate = math.log10(p["rate"] / (1 - p["momentum"])) + 2.5 - 0.5 * optimiser
    size = math.log(p["width"] * p["depth"] / 600) - 2 * p["dropout"]
    wiggle = math.sin(3 * math.log10(p["decay"])) * math.cos(9 * p["dropout"])
    offset = 0.2 * optimiser + 0.3 * SPACE["activation"].choices.index(p["activation"])
    return math.log1p(rate**2) + 0.3 * size**2 + 0.2 * wiggle + offset


def random_trials(count: int) -> list[dict[str, Any]]:
    study = jbo.Study(SPACE, algorithm=jbo.RandomSearch(), seed=0)
    return [study.tell(study.ask(), 0.0).params for _ in range(count)]


def _filled(library: str, history: list[dict[str, Any]], path: Any) -> tuple[Any, list[Any]]:
    """A study of those trials, and the arguments of its `ask`."""
    if library == "jbo":
        import pandas as pd

        study: Any = jbo.Study(SPACE, seed=0, path=path)
        study.add_dataframe(pd.DataFrame([params | {"value": loss(params)} for params in history]))
        return study, []
    import optuna

    from jbo_benchmarks.peers import optuna_peer

    study = optuna_peer.new_study("GPSampler", 0, storage=path and f"sqlite:///{path}")
    given = optuna_peer.distributions(SPACE)
    for params in history:
        study.add_trial(optuna.create_trial(params=params, distributions=given, value=loss(params)))
    return study, [given]


def ask_time(library: str, history: list[dict[str, Any]], asks: int) -> dict[str, Any]:
    """Both start from the same random trials. The first ask compiles and fits from scratch."""
    with tempfile.TemporaryDirectory() as directory:
        os.environ["JBO_CACHE"], seconds = directory, []
        path = pathlib.Path(directory, "a.db") if library == "jbo" else None
        study, arguments = _filled(library, history, path)
        for _ in range(asks + 1):
            trial, took = timed(study.ask, *arguments)
            study.tell(trial, loss(trial.params))
            seconds.append(took)
    return {"first s": seconds[0], "ask s": np.mean(seconds[1:]), "seconds": seconds}


def shell_times(history: list[dict[str, Any]]) -> dict[str, Any]:
    """From launch to exit. Each ask opens a new copy of the trials, and fits from scratch."""
    from optuna.distributions import distribution_to_json

    seconds = collections.defaultdict(list)
    with tempfile.TemporaryDirectory() as directory:
        copy = f"{directory}/copy"
        _filled("jbo", history, pathlib.Path(directory, "jbo"))
        study, (given,) = _filled("optuna", history, pathlib.Path(directory, "optuna"))
        space = {name: json.loads(distribution_to_json(one)) for name, one in given.items()}
        storage = ["--storage", f"sqlite:///{copy}", "--study-name", study.study_name]
        sampler = ["--sampler", "GPSampler", "--search-space", json.dumps(space)]
        number = str(len(history))
        commands = {
            "jbo": [["ask", copy], ["tell", copy, number, "0.5"]],
            "optuna": [
                ["ask", *storage, *sampler],
                ["tell", *storage, "--trial-number", number, "--values", "0.5"],
            ],
        }
        for _ in range(1 + _LAUNCHES):  # the first fills the cache
            for library, module in (("jbo", "jbo.cli.main"), ("optuna", "optuna.cli")):
                shutil.copy(pathlib.Path(directory, library), copy)
                for arguments in commands[library]:
                    script = _SCRIPT.format(module=module, arguments=arguments)
                    seconds[f"{library} {arguments[0]}"].append(launch(script, directory))
    return {"seconds": dict(seconds)}


def shell() -> None:
    require("peers,pandas", "optuna", "torch", "pandas")
    seconds = isolated(shell_times, random_trials(_REOPENED), cores=2)["seconds"]
    rows = [
        {"command": command, "first s": first, "later, median s": statistics.median(later)}
        | {"least s": min(later), "most s": max(later)}
        for command, (first, *later) in seconds.items()
    ]
    print(markdown(rows))


def slowest_ask() -> dict[str, Any]:
    """With an empty cache, while several workers evaluate."""
    running: collections.deque[tuple[float, jbo.Trial]] = collections.deque()
    with tempfile.TemporaryDirectory() as directory:
        os.environ["JBO_CACHE"], seconds = directory, []
        study = jbo.Study(SPACE, seed=0, path=pathlib.Path(directory, "a.db"))
        for _ in range(_LONG_RUN):
            while running and (len(running) == _WORKERS or running[0][0] < time.monotonic()):
                ends, trial = running.popleft()
                time.sleep(max(0, ends - time.monotonic()))
                study.tell(trial, loss(trial.params))
            trial, took = timed(study.ask)
            running.append((time.monotonic() + _TRIAL_SECONDS, trial))
            seconds.append(took)
    row = {"slowest of the design, s": max(seconds[:_DESIGN])}
    return row | {"slowest after it, s": max(seconds[_DESIGN:]), "median s": np.median(seconds)}


def speed() -> None:
    require("peers,pandas", "optuna", "torch", "pandas")
    history, rows = random_trials(max(_ASKS)), []
    for count, asks in _ASKS.items():
        ours = isolated(ask_time, "jbo", history[:count], asks, cores=1)
        row = {"trials": count, "jbo s": ours["ask s"], "first, jbo": ours["first s"]}
        rows.append(row | {"peak MB, jbo": ours["peak_mb"]})
        if count <= _MOST_FOR_OPTUNA:
            theirs = isolated(ask_time, "GPSampler", history[:count], asks, cores=1)
            rows[-1] |= {"GPSampler s": theirs["ask s"], "ratio": theirs["ask s"] / ours["ask s"]}
            rows[-1] |= {"first, GPSampler": theirs["first s"]}
    print(markdown(rows), flush=True)
    print(f"\nAsks of {_LONG_RUN} trials:\n\n{markdown([isolated(slowest_ask, cores=2)])}")
