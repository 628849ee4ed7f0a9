"""One cell of a table: keeping its text from being run, and telling when it is empty."""

import dataclasses
import re
import unicodedata
from typing import Any

from jbo._optional import pandas

_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r", "\n", "'"
MISSING = "", "none", "na", "n/a", "nan", "null"
NOT_IN_XML = "[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]"


@dataclasses.dataclass(frozen=True)
class Unreadable:
    """A workbook's cell that has no value to read."""

    reason: str
    is_empty: bool = False  # then it is a fault only where a value is needed


def looks_like_formula(text: str) -> bool:
    return text.lstrip(" ").startswith(_FORMULA_STARTS)


def as_text_in_a_spreadsheet(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and looks_like_formula(cell) else cell


def is_long_integer(value: Any) -> bool:
    """Whether it has more than the 15 digits that a spreadsheet keeps of a number."""
    return type(value) is int and abs(value) >= 10**15


def with_xml_escapes(text: str) -> str:
    """A workbook spells a control character as, for example, _x0010_."""
    return re.sub(NOT_IN_XML, lambda match: f"_x{ord(match[0]):04X}_", text)


def unescaped(text: str) -> str:
    return text[1:] if as_text_in_a_spreadsheet(text[1:]) == text != text[1:] else text


def heading(cell: Any) -> str:
    return unescaped(str(cell).lstrip("\ufeff"))


def tidy(text: str) -> str:
    """Without the differences that editors and systems bring in unseen."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return unicodedata.normalize("NFC", lines.strip())


def is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    if isinstance(cell, Unreadable):
        return cell.is_empty
    if cell is None or isinstance(cell, int | float):
        return cell is None or cell != cell
    return pandas().isna(cell) is True


def is_missing(cell: Any) -> bool:
    """Empty, or a word for that."""
    return cell.strip().casefold() in MISSING if isinstance(cell, str) else is_empty(cell)
