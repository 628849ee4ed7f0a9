"""The results of one case, as named arrays with a row for each replication."""

import dataclasses
import io
from typing import Any

import numpy as np

from jbo.compiled.result import Origin, Result
from jbo.sweeps.terms import Terms

Arrays = dict[str, Any]
DIAGNOSTIC = "diagnostics."
_DICTS = "diagnostics", "metrics"  # attributes whose entries are arrays of their own


def flattened(result: Result) -> Arrays:
    """Of a result in codes and losses."""
    arrays = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}  # type: ignore[arg-type]
    del arrays["noisy"]  # the configuration has it
    for attribute in _DICTS:
        entries = arrays.pop(attribute) or {}
        arrays |= {f"{attribute}.{name}": array for name, array in entries.items()}
    return {name: array for name, array in arrays.items() if hasattr(array, "dtype")}


def to_bytes(arrays: Arrays) -> bytes:
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def from_bytes(content: bytes) -> Arrays:
    with np.load(io.BytesIO(content), allow_pickle=False) as file:
        return dict(file)


class Rows:
    """It is filled in place, so a sweep holds its results once."""

    def __init__(self, count: int) -> None:
        self.is_done = np.zeros(count, bool)
        self.arrays: Arrays = {}

    def allocate(self, like: Arrays) -> None:
        """A row that is never filled reads as a run without success."""
        for name, array in like.items():
            blank = np.nan if array.dtype.kind == "f" else name == "directions"
            self.arrays[name] = np.full((len(self.is_done), *array.shape[1:]), blank, array.dtype)

    def put(self, replications: np.ndarray, arrays: Arrays) -> None:
        if not self.arrays:
            self.allocate(arrays)
        # A later release may count more kinds of trouble. Earlier runs then read as having none.
        if not all(name.startswith(DIAGNOSTIC) for name in arrays.keys() ^ self.arrays.keys()):
            raise ValueError(f"it has the arrays {sorted(arrays)}, not {sorted(self.arrays)}")
        self.allocate({name: array for name, array in arrays.items() if name not in self.arrays})
        is_wanted = replications < len(self.is_done)
        for name, array in arrays.items():
            self.arrays[name][replications[is_wanted]] = array[is_wanted]
        self.is_done[replications[is_wanted]] = True

    def take(self, replications: np.ndarray) -> Arrays:
        return {name: array[replications] for name, array in self.arrays.items()}

    def result(self, terms: Terms, checkpoints: np.ndarray | None, origin: Origin) -> Result | None:
        """In the user's terms; None if no run has ended."""
        if not self.arrays:
            return None
        attributes: dict[str, Any] = {"diagnostics": {}, "recommended_at": checkpoints}
        for name, array in self.arrays.items():
            attribute, _, entry = name.partition(".")
            if attribute in _DICTS:
                attributes.setdefault(attribute, {})[entry] = array
            else:
                attributes[name] = array
        return terms.applied(Result(**attributes, _origin=origin), np)
