"""Reading and writing a table's file, of whichever kind."""

import os
import pathlib
import secrets
from typing import Any

from jbo.storage.tables import sheets, text_files, workbooks
from jbo.storage.tables.export import Table
from jbo.storage.tables.sheets import MAX_BYTES, Missing, Sheet

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_ZIP, _OLD_OR_LOCKED_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def _as_path(path: Any) -> pathlib.Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, such as 'results.csv', not {path!r}.")
    return pathlib.Path(path).expanduser()


def write(given: Any, table: Table) -> None:
    """An earlier file stays whole until the new one is."""
    path = _as_path(given).resolve()
    if (kind := path.suffix.lower()) not in (*_SEPARATORS, ".xlsx"):
        raise ValueError(f"path must end in .csv, .tsv or .xlsx, unlike {path.name!r}.")
    is_text = kind in _SEPARATORS
    content = (
        text_files.to_bytes(table, _SEPARATORS[kind]) if is_text else workbooks.to_bytes(table)
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(4)}{kind}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read(
    given: Any, missing: Missing, sheet: str | None, decimal: str | None, encoding: str | None
) -> Sheet:
    """Its content says what kind it is, as names often lie."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    with (path := _as_path(given)).open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    try:
        if len(content) > MAX_BYTES:
            raise sheets.too_large("too many bytes")
        if content.startswith(_OLD_OR_LOCKED_WORKBOOK):
            raise ValueError("it is an .xls workbook, or has a password. Save it as a plain .xlsx.")
        if content.startswith(_ZIP):
            return workbooks.read(content, missing, sheet)._replace(decimal=decimal)
        if sheet is not None:
            raise ValueError("it is text, and has no sheets. Leave sheet out.")
        return text_files.read(content, missing, encoding)._replace(decimal=decimal)
    except ValueError as error:
        raise ValueError(f"Nothing was added from {path}: {error}") from error
