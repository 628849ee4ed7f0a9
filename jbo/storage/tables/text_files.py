"""CSV and TSV files, whatever their separator."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jbo.storage.tables import cells, export, free_text, sheets
from jbo.storage.tables.export import Labelled, Metric, Table
from jbo.storage.tables.numerals import unambiguous
from jbo.storage.tables.sheets import HEADER_WITHIN, MAX_BYTES, MAX_ROWS, Edits, Missing, Sheet

_SEPARATORS = ",;\t|"


def to_bytes(table: Table, separator: str) -> bytes:
    return _joined(([*map(_text, row)] for row in export.rows_of(table)), separator)


def edited(sheet: Sheet, edits: Edits, separator: str) -> bytes:
    """The file that `sheet` was read from, with some cells replaced or added."""
    rows = [list(sheet.header), *(list(row) for _, row in sheet.rows)]
    rows += [[] for _ in range(len(rows), 2 + max((row for row, _ in edits), default=0))]
    width = max([sheets.used_width(sheet), *(place + 1 for _, place in edits)])
    rows = [row[:width] + [""] * (width - len(row)) for row in rows]
    for (row, place), cell in edits.items():
        rows[row - sheets.HEADER][place] = _text(cell)
    return _joined([*sheet.titles, *rows], separator)


def _text(cell: Any) -> str:
    if isinstance(cell, Labelled):
        return cells.as_text_in_a_spreadsheet(cell.text)
    is_metric = isinstance(cell, Metric)
    value = cell.value if is_metric else cell
    if isinstance(value, str):
        return free_text.written(value, is_metric=is_metric, is_workbook=False)
    if cells.is_empty(value):
        return free_text.metric_text(value) if is_metric else ""
    return unambiguous(value) if isinstance(value, float) else free_text.metric_text(value)


def _joined(rows: Iterable[Sequence[str]], separator: str) -> bytes:
    """With a byte order mark, without which Excel misreads UTF-8."""

    def quoted(text: str) -> str:
        # The csv module would leave a leading space bare, and reading would then skip it.
        is_bare = not text.startswith(" ") and not any(sign in text for sign in separator + '"\r\n')
        return text if is_bare else '"' + text.replace('"', '""') + '"'

    content = "".join(separator.join(map(quoted, row)) + "\r\n" for row in rows)
    return content.encode("utf-8-sig", errors="backslashreplace")


def _rows(text: str, separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each with its first line. pandas would shift or pad a row of another length, unasked."""
    lines, line = io.StringIO(text, newline=""), 1
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} has a stray or an unclosed quote ({error}).") from error


def _check_lengths(header: list[str], rows: list[tuple[Any, Any]], missing: Missing) -> None:
    """A separator within a cell shifts those after it, and a file that was cut off lacks some."""
    named = max(place for place, name in enumerate(header, 1) if name.strip())
    lengths = {len(row) for _, row in rows}
    has_needed = {length: not missing(header[:length]) for length in lengths}
    for line, row in rows:
        is_long = not sheets.is_blank(row[named:]) or (len(row) > len(header) and len(lengths) > 1)
        if is_long or not has_needed[len(row)] or len(row) < min(named, max(lengths)):
            raise ValueError(
                f"line {line} has {len(row)} cells, and the header names {named}: {row[:20]}. Give "
                "each row a cell for every column, and quote any that holds a separator."
            )


def read(text: str, missing: Missing) -> Sheet:
    limit = csv.field_size_limit(MAX_BYTES)
    try:
        guesses = {
            one: sheets.likeliest_header(
                (row for _, row in itertools.islice(_rows(text, one, False), HEADER_WITHIN)),
                missing,
            )
            for one in _SEPARATORS
        }
        separator = min(guesses, key=lambda one: (len(guesses[one][0]), -len(guesses[one][2])))
        lacking, place, header = guesses[separator]
        if lacking:
            raise sheets.no_header(lacking, header)
        # Titles above the header need not be sound CSV.
        *above, (first, _) = itertools.islice(_rows(text, separator, False), place + 1)
        body = "".join(itertools.islice(io.StringIO(text, newline=""), first - 1, None))
        every = itertools.islice(_rows(body, separator, True), 1, None)
        filled = ((first - 1 + line, row) for line, row in every if not sheets.is_blank(row))
        rows: Any = list(itertools.islice(filled, MAX_ROWS + 1))
    finally:
        csv.field_size_limit(limit)
    if len(rows) > MAX_ROWS:
        raise sheets.too_large("too many rows")
    _check_lengths(header, rows, missing)
    # Excel's line "sep=;" is about the file, and no title.
    titles = [row for _, row in above if not "".join(row).lower().startswith("sep=")]
    return Sheet(
        header, rows, lambda line, _: f"line {line}", assumes_point=separator == ",", titles=titles
    )
