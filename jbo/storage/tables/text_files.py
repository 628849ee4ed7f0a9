"""CSV and TSV files, whatever their separator and encoding."""

import codecs
import csv
import io
import itertools
from collections.abc import Iterator
from typing import Any

from jbo._optional import pandas
from jbo.storage.tables import cells, sheets
from jbo.storage.tables.export import Labelled, Table
from jbo.storage.tables.numerals import unambiguous
from jbo.storage.tables.sheets import HEADER_WITHIN, MAX_BYTES, MAX_ROWS, Missing, Sheet

_SEPARATORS = ",;\t|"
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def to_bytes(table: Table, separator: str) -> bytes:
    """With a byte order mark, without which Excel misreads UTF-8."""

    def text(cell: Any) -> str:
        cell = cell.text if isinstance(cell, Labelled) else cell
        if cells.is_empty(cell):
            return ""
        is_float = isinstance(cell, float)
        return unambiguous(cell) if is_float else str(cells.as_text_in_a_spreadsheet(cell))

    frame = pandas().DataFrame({name: list(map(text, column)) for name, column in table.items()})
    header = list(map(cells.as_text_in_a_spreadsheet, table))
    content = frame.to_csv(
        sep=separator, header=header, index=False, lineterminator="\r\n", quoting=csv.QUOTE_MINIMAL
    )
    return content.encode("utf-8-sig", errors="backslashreplace")


def _decoded(content: bytes, encoding: str | None) -> str:
    if encoding is None:
        marked = [name for name, marks in _MARKS.items() if content.startswith(marks)]
        even, odd = (content[first:400:2].count(0) > len(content[:400]) / 8 for first in (0, 1))
        encoding = marked[0] if marked else "utf-16-be" if even else "utf-16-le" if odd else "utf-8"
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except LookupError as error:
        raise ValueError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} is not in the encoding {encoding}. Save it as UTF-8, or pass encoding=, "
            "such as 'cp1252' for Excel's plain CSV in Western languages."
        ) from error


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


def read(content: bytes, missing: Missing, encoding: str | None) -> Sheet:
    text, limit = _decoded(content, encoding), csv.field_size_limit(MAX_BYTES)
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
        first = next(itertools.islice(_rows(text, separator, False), place, None))[0]
        body = "".join(itertools.islice(io.StringIO(text, newline=""), first - 1, None))
        every = itertools.islice(_rows(body, separator, True), 1, None)
        filled = ((first - 1 + line, row) for line, row in every if not sheets.is_blank(row))
        rows: Any = list(itertools.islice(filled, MAX_ROWS + 1))
    finally:
        csv.field_size_limit(limit)
    if len(rows) > MAX_ROWS:
        raise sheets.too_large("too many rows")
    _check_lengths(header, rows, missing)
    return Sheet(header, rows, lambda line, _: f"line {line}", assumes_point=separator == ",")
