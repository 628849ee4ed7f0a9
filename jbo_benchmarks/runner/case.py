"""What a benchmark gives to the runner, and what it gets back."""

import dataclasses
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from jbo_benchmarks.runner.errors import BenchmarkError

Name = tuple[str, str]  # of a method and a problem


@dataclasses.dataclass(frozen=True)
class Case:
    """One method on one problem, to be run once for each seed.

    Attributes:
        method, problem: the names under which the results are stored and returned.
        run: a top-level function, or a `functools.partial` of one that holds the settings. It is
            called as `run(seed=seed)` in another process. It returns a number, a text or an
            array, or lists and dicts of those.
        seeds: such as `range(15)`.
        batched: `run` is called as `run(seeds=missing_seeds)` instead, and returns or yields one
            result for each of them, in order. Each is stored as soon as it is yielded.
        package: the distribution that provides the method, such as "optuna" for a peer.
        version: gives the version of a package that is installed in another environment.
        committed: the name of the file in `jbo_benchmarks/stored` that may hold these results.
    """

    method: str
    problem: str
    run: Callable[..., Any]
    seeds: Sequence[int]
    _: dataclasses.KW_ONLY
    batched: bool = False
    package: str = "jbo"
    version: Callable[[], str] | None = None
    committed: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.method, str) or not isinstance(self.problem, str):
            raise BenchmarkError(f"{self}: name the method and the problem with strings.")
        if not callable(self.run):
            raise BenchmarkError(
                f"{self}: run must be a function, not {self.run!r}. "
                "Give it its arguments with functools.partial."
            )
        seeds = list(self.seeds) if isinstance(self.seeds, Iterable) else []
        are_whole = all(isinstance(seed, numbers.Integral) for seed in seeds)
        if not seeds or not are_whole or len(set(seeds)) < len(seeds):
            raise BenchmarkError(
                f"{self}: seeds must be distinct whole numbers, such as range(10), "
                f"not {self.seeds!r}."
            )
        # SQLite would store NumPy's integers as bytes.
        object.__setattr__(self, "seeds", tuple(int(seed) for seed in seeds))

    def __str__(self) -> str:
        return f"{self.method} on {self.problem}"


class Results(list[Any]):
    """The results of a case, in the order of its seeds.

    Attributes:
        source: the code that made them, such as "optuna 5.1.0".
        reused: how many of them were read from a store, and not measured by this call.
    """

    def __init__(self, values: Iterable[Any], source: str, reused: int) -> None:
        super().__init__(values)
        self.source = source
        self.reused = reused

    def column(self, name: str) -> np.ndarray:
        """One entry of results that are dicts, with a leading axis of seeds."""
        return np.array([result[name] for result in self])


def by_method(found: dict[Name, Results]) -> dict[str, dict[str, Results]]:
    """What `Runner.run` returns, as a dict by method of dicts by problem."""
    nested: dict[str, dict[str, Results]] = {}
    for (method, problem), results in found.items():
        nested.setdefault(method, {})[problem] = results
    return nested


def mark_stored_times(results: Results) -> dict[str, str]:
    """The cell to add to a table's row that shows a time, so that no old time passes as new."""
    if not results.reused:
        return {}
    return {"stored times": f"{results.reused} of {len(results)}"}
