"""Reading one cell of a table, as spreadsheets and CSV files leave it."""

import ast
import contextlib
import math
import numbers
from typing import Any

import numpy as np

from jbo.spaces.axes import Choice
from jbo.spaces.parameters import plain

_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r", "\n", "'"
_MISSING = "", "none", "na", "n/a", "nan", "null"


def as_text_in_a_spreadsheet(cell: Any) -> Any:
    is_risky = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_risky else cell


def unescaped(text: str) -> str:
    return text[1:] if as_text_in_a_spreadsheet(text[1:]) == text != text[1:] else text


def is_empty(cell: Any) -> bool:
    import pandas as pd

    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


def number(cell: Any) -> float:
    """NaN if it is empty."""
    if is_empty(cell):
        return math.nan
    if isinstance(cell, numbers.Number) and not isinstance(cell, bool | complex):
        return float(cell)  # type: ignore[arg-type]
    if isinstance(cell, str):
        if "_" not in cell:
            with contextlib.suppress(ValueError):
                return float(cell.strip().removeprefix("'").replace("\N{MINUS SIGN}", "-"))
        if "," in cell:  # 1,234 has two readings
            raise ValueError(f"{cell!r} has a comma. Read the file with decimal= or thousands=.")
    raise ValueError(f"{cell!r} is not a number.")


def _forms(value: Any) -> list[Any]:
    """Ever looser ways to compare a cell with a choice. None matches nothing."""
    text = unescaped(value).strip() if isinstance(value, str) else str(value)
    literal: Any = value
    if isinstance(value, str):
        try:
            literal = plain(ast.literal_eval(text)) if text[:1] in "([" else number(text)
        except (ValueError, SyntaxError, TypeError, RecursionError):
            literal = None
    return [text, literal, text.casefold()]


def category(cell: Any, axis: Choice) -> int:
    """The index of the one choice that a cell can mean."""
    cell, choices = plain(cell), axis.parameter.choices
    if is_empty(cell):  # pandas reads text such as None as a missing value
        blanks = [i for i, c in enumerate(choices) if str(c).casefold() in _MISSING]
        exact = [i for i in blanks if choices[i] is cell or choices[i] == str(cell)]
        if len(exact or blanks) != 1:
            raise ValueError(f"it is empty, not one of {list(choices)}. Try keep_default_na=False.")
        return (exact or blanks)[0]
    for given in (unescaped(cell), cell) if isinstance(cell, str) else (cell,):
        if repr(given) in (texts := list(map(repr, choices))):
            return texts.index(repr(given))
    for form, *own in zip(_forms(cell), *map(_forms, choices), strict=True):
        if form is not None and len(found := np.flatnonzero([form == one for one in own])):
            if len(found) > 1:
                raise ValueError(f"{cell!r} could be any of {[choices[i] for i in found]}.")
            return int(found[0])
    raise ValueError(f"{cell!r} is none of {list(choices)}.")
