"""A table's cells before they are understood, from a DataFrame or from the rows of a file."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

from jbo._optional import pandas
from jbo.storage.tables import cells

MAX_ROWS, MAX_BYTES = 100_000, 100 * 10**6
HEADER_WITHIN = 100  # rows
_MOST_LISTED = 10
NOTHING_ADDED = "Nothing was added."

Missing = Callable[[Sequence[Any]], list[str]]  # the required columns that a header lacks

HEADER = -1  # its position, where the rows beneath it count from 0
Edits = dict[tuple[int, int], Any]  # new cells, by the row's position and the column's place


class Sheet(NamedTuple):
    header: Sequence[Any]
    rows: list[tuple[Any, Sequence[Any]]]  # each with its label
    where: Callable[[Any, int], str]  # names the cell of a label and a place
    is_typed: bool = False  # a DataFrame's cells are, and its text is taken as it is
    decimal: str | None = None
    assumes_point: bool = False
    remarks: Sequence[str] = ()  # warnings about how it was read
    titles: Sequence[Sequence[Any]] = ()  # the rows above the header
    name: str | None = None  # of a worksheet
    formulas: Collection[tuple[int, int]] = ()  # by the row's position and the column's place

    @property
    def is_workbook(self) -> bool:
        return self.name is not None

    @property
    def header_row(self) -> int:
        """As a spreadsheet counts, from 1."""
        return len(self.titles) + 1


def of_dataframe(table: Any, missing: Missing) -> Sheet:
    if not isinstance(table, pandas().DataFrame):
        raise TypeError(f"table must be a pandas DataFrame, not a {type(table).__name__}.")
    if lacking := missing(header := list(table.columns)):
        raise ValueError(
            f"The table lacks the columns {lacking}; it has {header}. Rename them or, if the file "
            "was misread, call add_file, or pass its sep=, header= or encoding= to pandas."
        )
    rows = [(label, row) for label, *row in table.itertuples(name=None)]
    return Sheet(header, rows, lambda label, _: f"row {label!r}", is_typed=True)


def likeliest_header(rows: Iterable[Sequence[Any]], missing: Missing) -> tuple[list[str], int, Any]:
    """The columns that it lacks, its place and its cells. A title may stand above it."""
    found = [(missing(row), place, row) for place, row in enumerate(rows) if not is_blank(row)]
    return min(found, key=lambda one: len(one[0]), default=(missing([]), 0, []))


def no_header(lacking: list[str], header: Sequence[Any]) -> ValueError:
    if is_blank(header):
        return ValueError("it is empty.")
    shown = [str(cell)[:40] for cell in header[:20] if not cells.is_empty(cell)]
    return ValueError(
        f"it lacks the columns {lacking}. Of its first {HEADER_WITHIN} rows, the most like a "
        f"header has {shown}. Rename the columns, or add a header."
    )


def is_blank(row: Sequence[Any]) -> bool:
    return all(map(cells.is_empty, row))


def is_occupied(cell: Any) -> bool:
    """A merged cell has no value, but is not free to be written either."""
    return isinstance(cell, cells.Unreadable) or not cells.is_empty(cell)


def cell_at(sheet: Sheet, position: int, place: int) -> Any:
    """None beyond the sheet's edge."""
    if position >= len(sheet.rows):
        return None
    row = sheet.header if position == HEADER else sheet.rows[position][1]
    return row[place] if place < len(row) else None


def row_name(sheet: Sheet, position: int) -> str:
    label, _ = sheet.rows[position]
    return f"row {label!r}" if sheet.is_typed or sheet.is_workbook else f"line {label}"


def used_width(sheet: Sheet) -> int:
    """How many columns it has, up to the last with anything in it."""
    width = max((place + 1 for _, place in sheet.formulas), default=0)
    for row in (sheet.header, *(row for _, row in sheet.rows)):
        for place in range(width, len(row)):
            if is_occupied(row[place]):
                width = place + 1
    return width


def too_large(what: str) -> ValueError:
    return ValueError(
        f"it has {what}, and the limits are {MAX_ROWS:,} rows and {MAX_BYTES // 10**6} MB. Split "
        "it, or call add_dataframe."
    )


def listed(findings: Sequence[str], separator: str = "; ") -> str:
    """The first few, for a message."""
    shown = list(findings[:_MOST_LISTED])
    if len(findings) > _MOST_LISTED:
        shown.append(f"and {len(findings) - _MOST_LISTED} more")
    return separator.join(shown)
