"""Notes, labels and metrics that are only kept, as a file's cells.

A file blurs some text: spaces around it are not trusted, and the text "TRUE" looks like a flag.
Such text gets an apostrophe before it, which is how a spreadsheet's user says "this is text".
"""

import contextlib
import json
import math
from typing import Any

from jbo.storage.tables import cells
from jbo.storage.tables.numerals import unambiguous

_FLAGS = {"True": True, "TRUE": True, "False": False, "FALSE": False}
_NOT_FINITE = {"inf": math.inf, "-inf": -math.inf, "NaN": math.nan}


def metric_text(value: Any) -> str:
    if isinstance(value, float) and math.isnan(value):
        return "NaN"
    return json.dumps(value) if isinstance(value, list | dict) else str(value)


def spelled_value(text: str, is_workbook: bool = False) -> Any:
    """The metric that an export writes as this text, or else the text itself.

    A workbook has cells for flags and for most numbers, so its text never stands for those.
    """
    if text in _NOT_FINITE:
        return _NOT_FINITE[text]
    if text in _FLAGS and not is_workbook:
        return _FLAGS[text]
    with contextlib.suppress(ValueError, RecursionError):
        value = json.loads(text)
        if is_workbook and not isinstance(value, list | dict) and not cells.is_long_integer(value):
            return text
        if text == (unambiguous(value) if type(value) is float else metric_text(value)):
            return value
    return text


def _needs_apostrophe(text: str, is_metric: bool, is_workbook: bool) -> bool:
    if is_workbook:
        # Its own apostrophes are skipped, so that '[1] is told from a marked [1].
        text = text.lstrip("'")
        is_blurred = text.isspace()
    else:
        is_blurred = text != cells.tidy(text) or cells.looks_like_formula(text)
    if is_blurred or not is_metric:
        return is_blurred
    return not text or not isinstance(spelled_value(text, is_workbook), str)


def written(text: str, *, is_metric: bool, is_workbook: bool) -> str:
    return f"'{text}" if _needs_apostrophe(text, is_metric, is_workbook) else text


def read(cell: str, *, is_metric: bool, is_workbook: bool) -> Any:
    """The inverse of `written`. None if the cell is empty."""
    text = cells.unescaped(cell) if is_workbook else cell
    if text.startswith("'") and _needs_apostrophe(text[1:], is_metric, is_workbook):
        return text[1:]
    if cells.is_empty(text):
        return None
    if not is_workbook:
        text = cells.tidy(text)
    return spelled_value(text, is_workbook) if is_metric else text
