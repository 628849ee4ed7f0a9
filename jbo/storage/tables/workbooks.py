"""Excel's .xlsx files."""

import contextlib
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from jbo._optional import openpyxl
from jbo.storage.tables import cells, sheets
from jbo.storage.tables.export import Labelled, Table
from jbo.storage.tables.sheets import HEADER_WITHIN, MAX_BYTES, MAX_ROWS, Missing, Sheet

_LONGEST_TEXT, _MOST_ROWS, _MOST_COLUMNS = 32_767, 1_048_576, 16_384  # Excel's own limits
_MOST_CELLS = 5 * 10**6  # of the rectangle that a sheet uses
_NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPED = re.compile("_x(00[01][0-9A-F]|FFF[EF])_")
_UNCALCULATED = re.compile(rb"fullCalcOnLoad=.(1|true)")


def to_bytes(table: Table) -> bytes:
    rows = [list(table), *zip(*table.values(), strict=True)]
    if len(rows) > _MOST_ROWS or len(table) > _MOST_COLUMNS:
        raise ValueError("These are more rows or columns than Excel holds. Write a .csv file.")
    book = openpyxl().Workbook()
    (sheet := book.active).title, sheet.freeze_panes = "trials", "A2"
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values, 1):
            _write(sheet.cell(row, column), value.text if isinstance(value, Labelled) else value)
    book.save(file := io.BytesIO())
    return file.getvalue()


def _write(cell: Any, value: Any) -> None:
    if isinstance(value, float) and math.isinf(value):
        value = str(value)
    if not isinstance(value, str):
        cell.value = None if cells.is_empty(value) else value
    elif value:
        if len(text := _NOT_IN_XML.sub(lambda m: f"_x{ord(m[0]):04X}_", value)) > _LONGEST_TEXT:
            raise ValueError(
                f"Cell {cell.coordinate} has over {_LONGEST_TEXT} characters, which Excel cannot "
                "hold. Write a .csv file."
            )
        cell.value = text
        cell.data_type, cell.number_format = "s", "@"  # never a formula, even once it is edited


@contextlib.contextmanager
def _soundly() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and the like that are skipped
            yield
    except Exception as error:  # a damaged workbook raises all kinds
        raise ValueError(f"it is no sound .xlsx workbook ({error!r}). Save it as one.") from error


def _opened(content: bytes) -> tuple[Any, Any, bool]:
    """With formulas and with their stored values, and whether those are only placeholders."""
    load = openpyxl().load_workbook
    with _soundly():
        archive = zipfile.ZipFile(io.BytesIO(content))
    if (size := sum(member.file_size for member in archive.infolist())) > MAX_BYTES:
        raise sheets.too_large(f"{size // 10**6} MB when unpacked")
    with _soundly():
        parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
    if any(part.count(b"<row ") > MAX_ROWS + HEADER_WITHIN for part in parts):  # loading is slow
        raise sheets.too_large("too many rows")
    with _soundly():
        formulas = values = load(io.BytesIO(content), keep_links=False)
        if any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts):
            values = load(io.BytesIO(content), keep_links=False, data_only=True)
    return formulas, values, any(map(_UNCALCULATED.search, parts))


def _value(written: Any, stored: Any, is_uncalculated: bool) -> Any:
    if type(written).__name__ == "MergedCell":
        return cells.Unreadable("it is merged with another cell. Unmerge them.", is_empty=True)
    value = stored.value
    if written.data_type == "f":
        is_blank = value is None and stored.data_type == "str"  # as =IF(..., "") gives
        if (value is None and not is_blank) or (is_uncalculated and value == 0):
            return cells.Unreadable(
                "its formula has no stored value. Open the file in a spreadsheet, and save it."
            )
    if isinstance(value, str):  # escaped as a text file's would be, so that one reader serves both
        return cells.as_text_in_a_spreadsheet(_ESCAPED.sub(lambda m: chr(int(m[1], 16)), value))
    return "" if value is None else value


def read(content: bytes, missing: Missing, name: str | None) -> Sheet:
    formulas, values, is_uncalculated = _opened(content)
    titles = [sheet.title for sheet in formulas.worksheets]
    if name is not None and name not in titles:
        raise ValueError(f"it has no sheet {name!r}, only {titles}.")

    def rows(title: str, first: int, last: int) -> list[list[Any]]:
        size: Any = {"min_row": first, "max_row": last, "max_col": formulas[title].max_column}
        pairs = zip(formulas[title].iter_rows(**size), values[title].iter_rows(**size), strict=True)
        return [[_value(*two, is_uncalculated) for two in zip(*row, strict=True)] for row in pairs]

    guesses = {
        title: sheets.likeliest_header(
            rows(title, 1, min(HEADER_WITHIN, formulas[title].max_row)), missing
        )
        for title in (titles if name is None else [name])
    }
    if len(fitting := [title for title, (lacking, *_) in guesses.items() if not lacking]) > 1:
        raise ValueError(f"its sheets {fitting} all have the columns. Choose one by sheet=.")
    title = min(guesses, key=lambda one: (len(guesses[one][0]), not guesses[one][2]))
    (lacking, place, header), sheet = guesses[title], formulas[title]
    if lacking:
        raise sheets.no_header(lacking, header)
    if sheet.max_row - place - 1 > MAX_ROWS or sheet.max_row * sheet.max_column > _MOST_CELLS:
        raise sheets.too_large(f"{sheet.max_row:,} rows of {sheet.max_column} cells")
    letter = openpyxl().utils.get_column_letter
    body: Any = list(enumerate(rows(title, place + 2, sheet.max_row), place + 2))
    return Sheet(header, body, lambda row, column: f"cell {letter(column + 1)}{row}")
