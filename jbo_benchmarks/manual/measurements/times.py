"""Times. Each is measured anew, in a process of its own. Nothing else should be running."""

from typing import Any

from jbo_benchmarks import cold_start as launches
from jbo_benchmarks import race as racing
from jbo_benchmarks import simulation_speed, studies, sweeps
from jbo_benchmarks import speed as runs
from jbo_benchmarks.isolation import isolated
from jbo_benchmarks.manual.measurements.recording import of_repeats
from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.problems.synthetic import SIZES
from jbo_benchmarks.runner import Runner

_REPEATS = 3
_ASKS = 5


def speed(runner: Runner) -> Rows:
    measured = {}
    for problem in SIZES:
        ours = isolated(runs.measure_jbo, "Auto", problem, _REPEATS, cores=1)
        theirs = isolated(runs.time_peer_runs, "optuna", problem, _REPEATS, cores=1)
        compiling = {"compile": ours["compile"]}
        measured["Auto", problem] = [one | compiling for one in ours["runs"]]
        measured["GPSampler", problem] = theirs["runs"]
    return of_repeats(measured)


def race(runner: Runner) -> Rows:
    def rounded(run: dict[str, Any]) -> dict[str, Any]:
        return {name: [float(f"{one:.4g}") for one in run[name]] for name in ("seconds", "regret")}

    found = racing.measure()
    return of_repeats({(name, "hartmann6"): list(map(rounded, own)) for name, own in found.items()})


def cold_start(runner: Runner) -> Rows:
    seconds = isolated(launches.measure, True, _REPEATS, cores=2)["seconds"]
    return of_repeats({(name, f"{dim} dimensions"): own for (dim, _, name), own in seconds.items()})


def _whole_study(seconds: str, measure: Any, *arguments: Any) -> list[dict[str, float]]:
    found = [isolated(measure, *arguments, cores=2) for _ in range(_REPEATS)]
    return [{"seconds": one[seconds], "peak_mb": one["peak_mb"]} for one in found]


def sweep(runner: Runner) -> Rows:
    box = _whole_study("s, compiling too", sweeps.measure, 100, "float64", False)
    inventory = _whole_study("both, s", simulation_speed.measure, 100, 10)
    return of_repeats({("BO", "hartmann6"): box, ("Auto", "inventory"): inventory})


def asks(runner: Runner) -> Rows:
    """A row is one ask. The first of each process compiles, and fits from scratch."""
    history = studies.random_trials(1000)
    return of_repeats(
        {
            (library, str(count)): isolated(
                studies.ask_time, library, history[:count], _ASKS, cores=1
            )["seconds"]
            for count in (50, 200, 1000)
            for library in ("jbo", "GPSampler")
        }
    )


def shell(runner: Runner) -> Rows:
    """A row is one launch. The first finds jbo's cache empty."""
    seconds = isolated(studies.shell_times, studies.random_trials(200), cores=2)["seconds"]
    return of_repeats({tuple(command.split()): own for command, own in seconds.items()})
