"""The rows of one measurement: a result for each method, problem and seed.

They are committed beside the peers' results, in the same format.
"""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from jbo_benchmarks.peers import stored
from jbo_benchmarks.runner import BenchmarkError
from jbo_benchmarks.runner.case import Name

_PREFIX = "manual_"
_SEPARATOR = " | "  # between the method and the problem, in the name of an entry


class Rows:
    """Every method must have the same seeds on a problem, so that no table compares unlike runs."""

    def __init__(self, entries: Mapping[Name, stored.Entry]) -> None:
        self.entries = dict(entries)
        self.methods = list(dict.fromkeys(method for method, _ in entries))
        self.problems = list(dict.fromkeys(problem for _, problem in entries))
        for problem in self.problems:
            self.seeds(problem)

    @classmethod
    def load(cls, name: str) -> Self:
        entries = {}
        for both, entry in stored.entries(_PREFIX + name).items():
            method, problem = both.split(_SEPARATOR)
            entries[method, problem] = entry
        if not entries:
            raise BenchmarkError(f"There are no rows of {name}. Run `manual --measure {name}`.")
        return cls(entries)

    def save(self, name: str) -> None:
        entries = {_SEPARATOR.join(both): entry for both, entry in self.entries.items()}
        stored.save_all(_PREFIX + name, entries)

    def __contains__(self, name: Name) -> bool:
        return name in self.entries

    def values(self, method: str, problem: str, column: str | None = None) -> np.ndarray:
        """The results along an axis of seeds. Of results that are dicts, name a `column`."""
        results: Iterable[Any] = self.entries[method, problem].results
        if column is not None:
            results = [result[column] for result in results]
        return np.array(results, float)

    def seeds(self, *problems: str) -> range:
        """The seeds that every method has on these problems, or on all of them."""
        found = {
            (method, problem): range(entry.first_seed, entry.first_seed + len(entry.results))
            for (method, problem), entry in self.entries.items()
            if problem in problems or not problems
        }
        (first, seeds), *others = found.items()
        for other, own_seeds in others:
            if own_seeds != seeds:
                raise BenchmarkError(
                    f"{' on '.join(first)} has the seeds {seeds}, but {' on '.join(other)} has "
                    f"{own_seeds}. Give every method in a table the same seeds."
                )
        return seeds
