"""Whether another `minimize` is at work on a file, and so owns the pending trials there."""

import contextlib
import pathlib
import sqlite3
from collections.abc import Iterator

from jbo.storage.database import connect, is_busy


@contextlib.contextmanager
def attending(path: pathlib.Path | None) -> Iterator[bool]:
    """Hold a shared lock on an empty file beside the study, and yield whether nobody else does.

    The system frees a lock when its process dies, and SQLite's locks work on every platform.
    Enter under the study's write lock, or two newcomers could each find themselves alone.
    """
    if path is None:
        yield True
        return
    with contextlib.closing(connect(f"{path.as_uri()}.lock")) as connection:
        try:
            sqlite3.Connection.execute(connection, "BEGIN EXCLUSIVE")  # without waiting
            connection.rollback()
            is_alone = True
        except sqlite3.OperationalError as error:
            if not is_busy(error):
                raise
            is_alone = False
        connection.execute("BEGIN")
        connection.one("SELECT count(*) FROM sqlite_master")
        yield is_alone
