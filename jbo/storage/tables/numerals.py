"""Numbers as people write them: with a decimal point or comma, and perhaps grouped digits."""

import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

from jbo.storage.tables import cells

_PLAIN_SIGNS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-")}
_PATTERNS = {
    point: re.compile(
        rf"([+-]?)(\d*|[1-9]\d{{0,2}}(?P<group>[{comma} \xa0\u202f\u2009'’])\d{{3}}"
        rf"(?:(?P=group)\d{{3}})*)(?:[{point}](\d*))?([eE][+-]?\d+)?"
    )
    for point, comma in (".,", ",.")
}
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def readings(text: str) -> dict[str, float]:
    """By the decimal sign under which it is a number."""
    text, found = text.strip().removeprefix("'").translate(_PLAIN_SIGNS), {}
    if _INFINITY.fullmatch(text):
        return dict.fromkeys(_PATTERNS, float(text))
    for point, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            sign, whole, group, fraction, exponent = match.groups("")
            if whole or fraction:
                found[point] = float(f"{sign}{whole.replace(group, '')}.{fraction}{exponent}")
    return found


def is_ambiguous(text: str) -> bool:
    return len(set(readings(text).values())) > 1


class Numerals:
    """1.000 and 1,000 are read by the decimal sign that the other numbers show, or refused.

    Args:
        decimal: the only sign that is allowed.
        evidence: the table's cells that should hold numbers.
        assumes_point: whether 1.000 is 1 where nothing speaks against it.
    """

    def __init__(
        self, decimal: str | None, evidence: Iterable[Any] = (), assumes_point: bool = False
    ) -> None:
        self._allowed, self._assumes_point = decimal, assumes_point
        texts = () if decimal else {cell for cell in evidence if isinstance(cell, str)}
        self._shown = {point for one in map(readings, texts) if len(one) == 1 for point in one}

    def __call__(self, cell: Any) -> float:
        """NaN if it is missing."""
        if cells.is_missing(cell):
            return math.nan
        if isinstance(cell, numbers.Number) and not isinstance(cell, bool | complex):
            return float(cell)  # type: ignore[arg-type]
        if not isinstance(cell, str) or not (found := readings(cell)):
            shown = cells.unescaped(cell) if isinstance(cell, str) else cell
            raise ValueError(f"{shown!r} is not a number.")
        if self._allowed is not None:
            if self._allowed not in found:
                raise ValueError(f"{cell!r} is not a number with decimal={self._allowed!r}.")
            return found[self._allowed]
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if len(self._shown) == 1:
            return found[next(iter(self._shown))]
        if self._assumes_point and not self._shown and "," not in cell:
            return found["."]
        raise ValueError(
            f"{cell!r} could be {found['.']:g} or {found[',']:g}. Read the file with decimal='.' "
            "or decimal=','."
        )
