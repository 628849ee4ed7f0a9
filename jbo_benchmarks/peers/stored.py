"""The files in `stored`: peers' results that take hours to measure, and so are committed.

Benchmarks read and write them through the runner.
"""

import json
import os
import pathlib
from typing import NamedTuple

DIRECTORY = pathlib.Path(__file__).parents[1] / "stored"
_FORMAT = 2


class Entry(NamedTuple):
    """One peer's results on one problem."""

    regrets: list[float]  # of consecutive seeds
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
        problem: Entry(regrets, **content["origins"][problem])
        for problem, regrets in content["regrets"].items()
    }


def load(name: str) -> dict[str, list[float]]:
    """The regrets on each problem, with no check that they suit today's code."""
    return {problem: entry.regrets for problem, entry in entries(name).items()}


def save(name: str, problem: str, entry: Entry) -> None:
    """Replace the entry of this problem, and keep the others."""
    regrets = {}
    origins = {}
    for one, kept in (entries(name) | {problem: entry}).items():
        origins[one] = kept._asdict()
        regrets[one] = origins[one].pop("regrets")
    content = {"format": _FORMAT, "regrets": regrets, "origins": origins}
    # The file is replaced in one step, so that a kill cannot leave half of it.
    temporary = DIRECTORY / f".{name}.{os.getpid()}"
    temporary.write_text(json.dumps(content, indent=1) + "\n")
    temporary.replace(DIRECTORY / f"{name}.json")
