"""The files in `stored`: the peers' results, which take hours to measure, and the manual's rows.

Benchmarks read and write them through the runner.
"""

import json
import os
import pathlib
from typing import Any, NamedTuple

DIRECTORY = pathlib.Path(__file__).parents[1] / "stored"
_FORMAT = 2
_DEPTH_OF_A_RUN = 3


class Entry(NamedTuple):
    """One peer's results on one problem."""

    results: list[Any]  # of consecutive seeds: a regret each, or a dict of what a run measured
    source: str  # the peer's package and its version
    first_seed: int
    fingerprint: str  # of the settings and the benchmark's code that they are valid for


def entries(name: str) -> dict[str, Entry]:
    """By problem. There are none if the file does not exist."""
    path = DIRECTORY / f"{name}.json"
    if not path.exists():
        return {}
    content = json.loads(path.read_text())
    if content["format"] != _FORMAT:
        raise ValueError(f"{name}.json has format {content['format']}; this jbo reads {_FORMAT}.")
    return {
        problem: Entry(results, **content["origins"][problem])
        for problem, results in content["regrets"].items()
    }


def load(name: str) -> dict[str, list[Any]]:
    """The results on each problem, with no check that they suit today's code."""
    return {problem: entry.results for problem, entry in entries(name).items()}


def _a_line_for_each_run(value: Any, depth: int = 0) -> str:
    """JSON that is indented down to the runs. Any deeper, each coordinate would take a line."""
    if depth == _DEPTH_OF_A_RUN or not isinstance(value, dict | list):
        return json.dumps(value)
    is_dict = isinstance(value, dict)
    labels = [f"{json.dumps(name)}: " if is_dict else "" for name in value]
    items = value.values() if isinstance(value, dict) else value
    indent = " " * depth
    lines = ",\n".join(
        f"{indent} {label}{_a_line_for_each_run(item, depth + 1)}"
        for label, item in zip(labels, items, strict=True)
    )
    opening, closing = ("{", "}") if is_dict else ("[", "]")
    return f"{opening}\n{lines}\n{indent}{closing}"


def save(name: str, problem: str, entry: Entry) -> None:
    """Replace the entry of this problem, and keep the others."""
    save_all(name, entries(name) | {problem: entry})


def save_all(name: str, by_problem: dict[str, Entry]) -> None:
    """Replace the whole file."""
    results = {}
    origins = {}
    for one, kept in by_problem.items():
        origins[one] = kept._asdict()
        results[one] = origins[one].pop("results")
    content = {"format": _FORMAT, "regrets": results, "origins": origins}
    # The file is replaced in one step, so that a kill cannot leave half of it.
    temporary = DIRECTORY / f".{name}.{os.getpid()}"
    temporary.write_text(_a_line_for_each_run(content) + "\n")
    temporary.replace(DIRECTORY / f"{name}.json")
