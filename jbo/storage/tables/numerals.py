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


def _matches(text: str) -> dict[str, tuple[float, bool]]:
    """By the decimal sign under which it is a number: that, and whether its digits are grouped."""
    text, found = text.strip().removeprefix("'").translate(_PLAIN_SIGNS), {}
    if _INFINITY.fullmatch(text):
        return dict.fromkeys(_PATTERNS, (float(text), False))
    for point, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            sign, whole, group, fraction, exponent = match.groups("")
            if whole or fraction:
                number = float(f"{sign}{whole.replace(group, '')}.{fraction}{exponent}")
                found[point] = number, bool(group)
    return found


def readings(text: str) -> dict[str, float]:
    """By the decimal sign under which it is a number."""
    return {point: number for point, (number, _) in _matches(text).items()}


def unambiguous(number: float) -> str:
    """1.125 could be read as 1125, so it gets a zero."""
    return repr(number) + "0" * (len(set(readings(repr(number)).values())) > 1)


class Numerals:
    """1.000 and 1,000 are read as the other numbers are written, or refused.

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
        certain = [pair for one in map(_matches, texts) if len(one) == 1 for pair in one.items()]
        self._shown = {point for point, _ in certain}
        self._has_groups = any(is_grouped for _, (_, is_grouped) in certain)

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
        # One person's decimal comma may stand among a program's points, and is no thousand then.
        if len(self._shown) == 1 and ((point := min(self._shown)) in cell or self._has_groups):
            return found[point]
        if self._assumes_point and not self._shown and "," not in cell:
            return found["."]
        raise ValueError(
            f"{cell!r} could be {found['.']:g} or {found[',']:g}. Read the file with decimal='.' "
            "or decimal=','."
        )


def typed_number(cell: Any) -> float:
    """Of a DataFrame, where text with a comma means that pandas misread a file."""
    if isinstance(cell, str) and "," in cell:
        raise ValueError(f"{cell!r} has a comma. Call add_file, or give pandas decimal=.")
    return Numerals(".")(cell)
