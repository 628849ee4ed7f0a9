"""Finding the rows of candidates that are unused, or near a point, without encoding them all."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

_MISMATCH = 1 / 6  # the squared distance between two categories, as between two uniform numbers


def _fingerprints(columns: Iterable[Sequence[Any] | np.ndarray], count: int) -> np.ndarray:
    prints = np.zeros(count, np.uint64)
    for column in columns:
        if isinstance(column[0], str):
            words = np.fromiter(map(hash, column), np.int64, count).view(np.uint64)
        else:
            words = (np.asarray(column, float) + 0.0).view(np.uint64)
        prints = (prints ^ words) * np.uint64(0x9E3779B97F4A7C15)
        prints ^= prints >> np.uint64(29)
        prints *= np.uint64(0xBF58476D1CE4E5B9)
    return prints


class Rows:
    """Rows go by their number in the table. Of equal rows, only the first counts."""

    def __init__(
        self, codes: Mapping[str, np.ndarray], axes: Mapping[str, Any], columns: Sequence[slice]
    ) -> None:
        self._codes, count = codes, len(next(iter(codes.values())))
        prints = _fingerprints(codes.values(), count)
        self._prints, self._firsts = np.unique(prints, return_index=True)
        self._dim = max(columns[-1].stop, 1)
        self._lines, self._indicators = [], []
        for (name, axis), own in zip(axes.items(), columns, strict=True):
            if axis.width == 1:
                self._lines.append((own.start, axis.positions(codes[name])))
            elif axis.width:
                self._indicators.append((own.start, codes[name]))

    def __len__(self) -> int:
        return len(self._firsts)

    def unused(self, taken: Collection[tuple[Any, ...]], fixed: Mapping[str, Any]) -> np.ndarray:
        """Those that have the `fixed` codes."""
        is_free = np.ones(len(self), bool)
        if taken:
            prints = _fingerprints(zip(*taken, strict=True), len(taken))
            places = np.searchsorted(self._prints, prints) % len(self)
            is_free[places[self._prints[places] == prints]] = False
        rows = np.sort(self._firsts[is_free])
        for name, code in fixed.items():
            rows = rows[self._codes[name][rows] == code]
        return rows

    def point(self, row: int) -> tuple[Any, ...]:
        return tuple(codes.item(row) for codes in self._codes.values())

    def encoded(self, rows: np.ndarray) -> np.ndarray:
        x = np.full((len(rows), self._dim), 0.0 if self._lines or self._indicators else 0.5)
        for column, positions in self._lines:
            x[:, column] = positions[rows]
        for first, codes in self._indicators:
            x[np.arange(len(rows)), first + codes[rows]] = 1
        return x

    def nearest(self, rows: np.ndarray, x: np.ndarray, count: int = 1) -> np.ndarray:
        """So many of the `rows`, in no order."""
        if len(rows) <= count:
            return rows
        squares = np.zeros(len(rows))
        for column, positions in self._lines:
            squares += (positions[rows] - x[column]) ** 2
        for first, codes in self._indicators:
            squares += _MISMATCH * (1 - x[first + codes[rows]])
        return rows[np.argpartition(squares, count)[:count]]
