"""How long jbo takes, beside its peers."""

import statistics
from typing import Any

import numpy as np

from jbo_benchmarks import race as racing
from jbo_benchmarks.manual.exhibits.cells import number, seconds, seeds_of, times
from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.problems.synthetic import SIZES
from jbo_benchmarks.report import markdown

_PROBLEMS = {
    "branin": "Branin",
    "hartmann6": "Hartmann-6",
    "levy6": "Levy-6",
    "ackley10": "Ackley-10",
    "branin100": "Branin in 100 dimensions",
}
_SCRIPTS = {
    "jbo, first process": "`jbo.minimize`, with an empty cache",
    "jbo, later": "`jbo.minimize`, in a later process",
    "GPSampler": "Optuna's `GPSampler`",
    "botorch-rust": "botorch-rust",
    "egobox": "egobox",
}


def race_picture() -> Any:
    entries = Rows.load("race").entries
    return racing.picture({method: entry.results for (method, _), entry in entries.items()})


def race() -> str:
    rows = Rows.load("race")

    def at_the_end(method: str, column: str) -> float:
        return np.median(rows.values(method, "hartmann6", column)[:, -1])

    lines = [
        {
            "Method": method,
            "Time": seconds(at_the_end(method, "seconds")),
            "Regret": number(at_the_end(method, "regret")),
        }
        for method in rows.methods
    ]
    caption = f"The table gives the final time and regret, as medians of {seeds_of(rows)}."
    return f"{caption}\n\n{markdown(lines)}"


def _ratio_of_runs(rows: Rows, column: str) -> float:
    return statistics.geometric_mean(
        rows.values("GPSampler", one, "seconds").mean() / rows.values("Auto", one, column).mean()
        for one in rows.problems
    )


def speed_headline() -> str:
    rows = Rows.load("speed")
    compiled = times(_ratio_of_runs(rows, "seconds"))
    from_python = times(_ratio_of_runs(rows, "minimize"))
    return (
        f"Once compiled, the default is **{compiled} as fast as `GPSampler`** through `run`, and "
        f"**{from_python}** as fast through `minimize`."
    )


def speed() -> str:
    rows = Rows.load("speed")
    lines = [
        {
            "Problem": title,
            "Evaluations": SIZES[problem][1],
            "`run`": seconds(rows.values("Auto", problem, "seconds").mean()),
            "`minimize`": seconds(rows.values("Auto", problem, "minimize").mean()),
            "`GPSampler`": seconds(rows.values("GPSampler", problem, "seconds").mean()),
            "Time to compile `run`": seconds(rows.values("Auto", problem, "compile").mean()),
        }
        for problem, title in _PROBLEMS.items()
    ]
    return f"The table gives the mean time of {seeds_of(rows)}.\n\n{markdown(lines)}"


def cold_start_headline() -> str:
    rows = Rows.load("cold_start")
    later, peer, first = (
        seconds(np.median(rows.values(script, "6 dimensions")))
        for script in ("jbo, later", "GPSampler", "jbo, first process")
    )
    return (
        f"A script with 100 evaluations takes **{later}** from launch to exit, and {peer} with "
        f"`GPSampler`. The first one on a machine takes {first}, because it compiles."
    )


def cold_start() -> str:
    rows = Rows.load("cold_start")
    lines = [
        {"Script": label}
        | {
            problem: seconds(np.median(rows.values(script, problem)))
            if (script, problem) in rows
            else "Not measured"
            for problem in rows.problems
        }
        for script, label in _SCRIPTS.items()
    ]
    return f"The table gives the median of {len(rows.seeds())} launches.\n\n{markdown(lines)}"


def sweep_headline() -> str:
    study = np.median(Rows.load("sweep").values("Auto", "inventory", "seconds"))
    return (
        "**100 replications** of the default on a noisy simulation, with 100 evaluations each, "
        f"take **{seconds(study)}** with compilation and rescoring."
    )


def sweep() -> str:
    rows = Rows.load("sweep")
    studies = {
        ("BO", "hartmann6"): "`BO` on Hartmann-6",
        ("Auto", "inventory"): "`Auto` on the inventory simulation, with rescoring",
    }
    lines = [
        {
            "Study": label,
            "Time": seconds(np.median(rows.values(*name, "seconds"))),
            "Peak memory": f"{rows.values(*name, 'peak_mb').max():.0f} MB",
        }
        for name, label in studies.items()
    ]
    return f"The table gives the median time of {len(rows.seeds())} repeats.\n\n{markdown(lines)}"


def asks() -> str:
    rows = Rows.load("asks")
    lines = []
    for trials in rows.problems:
        ours, theirs = rows.values("jbo", trials), rows.values("GPSampler", trials)
        lines.append(
            {
                "Trials": f"{int(trials):,}",
                "jbo": seconds(ours[1:].mean()),
                "`GPSampler`": seconds(theirs[1:].mean()),
                "jbo's first ask": seconds(ours[0]),
                "`GPSampler`'s first ask": seconds(theirs[0]),
            }
        )
    caption = f"The table gives the mean time of the {len(rows.seeds()) - 1} asks after the first."
    return f"{caption}\n\n{markdown(lines)}"


def shell() -> str:
    rows = Rows.load("shell")
    lines = [
        {
            "Command": f"`{command}`",
            "jbo": seconds(np.median(rows.values("jbo", command)[1:])),
            "Optuna": seconds(np.median(rows.values("optuna", command)[1:])),
            "jbo's first launch": seconds(rows.values("jbo", command)[0]),
        }
        for command in rows.problems
    ]
    caption = f"The table gives the median of the {len(rows.seeds()) - 1} launches after the first."
    return f"{caption}\n\n{markdown(lines)}"
