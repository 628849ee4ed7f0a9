"""An algorithm's state between asks, and its form in a study's file."""

import io
import zipfile
from typing import Any, NamedTuple

import numpy as np


class Plan(NamedTuple):
    """It is never changed in place, so an ask that is not committed leaves no trace."""

    capacity: int
    seed: int
    buffers: list[Any]
    told: frozenset[int]  # the numbers of the trials that the state has seen
    queue: np.ndarray  # [k, d]; the rest of the algorithm's last batch
    handed: np.ndarray  # [p, d]; points as the algorithm asked for them, before any rounding

    def dump(self) -> bytes:
        file = io.BytesIO()
        header = np.array([self.capacity, self.seed, *self.told], np.int64)
        np.savez(file, header, self.queue, self.handed, *self.buffers)
        return file.getvalue()

    @classmethod
    def load(cls, content: bytes) -> "Plan | None":
        """None if it is damaged: the trials suffice to make another."""
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                header, queue, handed, *buffers = (arrays[f"arr_{i}"] for i in range(len(arrays)))
            capacity, seed, *told = header.tolist()
        except (zipfile.BadZipFile, ValueError, TypeError, KeyError, EOFError, OSError):
            return None
        return cls(capacity, seed, buffers, frozenset(told), queue, handed)
