"""Reading and writing a table's file, of whichever kind."""

import contextlib
import os
import pathlib
import secrets
import stat
from collections.abc import Iterable
from typing import Any, NamedTuple

from jbo.storage.tables import encodings, sheets, text_files, workbook_edits, workbooks
from jbo.storage.tables.export import Table
from jbo.storage.tables.sheets import MAX_BYTES, Edits, Missing, Sheet

_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_ZIP, _OLD_OR_LOCKED_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class ReadOptions(NamedTuple):
    """The arguments of `add_file`."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def as_path(path: Any) -> pathlib.Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file's name, such as 'results.csv', not {path!r}.")
    return pathlib.Path(path).expanduser()


def destination(given: Any) -> pathlib.Path:
    """A symbolic link is followed, so that writing keeps it a link."""
    path = as_path(given).resolve()
    if path.suffix.lower() not in (*_SEPARATORS, ".xlsx"):
        raise ValueError(f"path must end in .csv, .tsv or .xlsx, unlike {path.name!r}.")
    return path


def content_of(path: pathlib.Path) -> bytes:
    """No more than it takes to see that a file is too large."""
    with path.open("rb") as file:
        return file.read(MAX_BYTES + 1)


def is_empty(content: bytes) -> bool:
    if content.startswith(_ZIP):
        return workbooks.is_empty(content)
    return not content.decode(encodings.declared(content) or "utf-8", "replace").strip(
        "\ufeff \r\n"
    )


def read(given: Any, missing: Missing, options: ReadOptions, known: Iterable[str]) -> Sheet:
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {options.decimal!r}.")
    path = as_path(given)
    try:
        return parsed(content_of(path), missing, options, known)
    except ValueError as error:
        raise ValueError(f"Nothing was added from {path}: {error}") from error


def parsed(
    content: bytes,
    missing: Missing,
    options: ReadOptions,
    known: Iterable[str],
    preferred_sheet: str | None = None,
) -> Sheet:
    """Its content says what kind it is, as names often lie. `known` texts settle its encoding."""
    if len(content) > MAX_BYTES:
        raise sheets.too_large("too many bytes")
    if content.startswith(_OLD_OR_LOCKED_WORKBOOK):
        raise ValueError("it is an .xls workbook, or has a password. Save it as a plain .xlsx.")
    if content.startswith(_ZIP):
        sheet = workbooks.read(content, missing, options.sheet, preferred_sheet)
        return sheet._replace(decimal=options.decimal)
    if options.sheet is not None:
        raise ValueError("it is text, and has no sheets. Leave sheet out.")
    text, remarks = encodings.decoded(content, options.encoding, known)
    return text_files.read(text, missing)._replace(decimal=options.decimal, remarks=remarks)


def is_workbook(path: pathlib.Path) -> bool:
    return path.suffix.lower() not in _SEPARATORS


def to_bytes(path: pathlib.Path, table: Table) -> bytes:
    if is_workbook(path):
        return workbooks.to_bytes(table)
    return text_files.to_bytes(table, _SEPARATORS[path.suffix.lower()])


def edited(path: pathlib.Path, content: bytes, sheet: Sheet, edits: Edits) -> bytes:
    """The `content` that `sheet` was read from, with some cells replaced or added."""
    if is_workbook(path):
        return workbook_edits.edited(content, sheet, edits)
    return text_files.edited(sheet, edits, _SEPARATORS[path.suffix.lower()])


def replace(path: pathlib.Path, old: bytes | None, new: bytes) -> bool:
    """Write atomically. Returns False, and writes nothing, if the file no longer holds `old`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(4)}{path.suffix}")
    try:
        # The draft of a private file must not be open to others for a moment.
        draft.touch(0o666 if old is None else 0o600, exist_ok=False)
        with draft.open("wb") as file:
            file.write(new)
            file.flush()
            os.fsync(file.fileno())
        if (content_of(path) if path.exists() else None) != old:
            return False
        if old is not None:
            _copy_permissions(path, draft)
        draft.replace(path)
        return True
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(source: pathlib.Path, target: pathlib.Path) -> None:
    status = source.stat()
    if hasattr(os, "chown"):
        # Apart, because a user may be allowed to choose the group, but not the owner.
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(target, owner, group)
    with contextlib.suppress(OSError):  # some file systems, such as FAT, have no modes
        target.chmod(stat.S_IMODE(status.st_mode))
