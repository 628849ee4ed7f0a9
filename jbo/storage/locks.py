"""Whether another `minimize` is at work on a file, and so owns the pending trials there."""

import pathlib
import sqlite3

from jbo.storage.database import connect, is_busy, uri


class Attendance:
    """A shared lock on an empty file beside the study.

    The system frees a lock when its process dies, and SQLite's locks work on every platform.
    """

    def __init__(self, path: pathlib.Path | None) -> None:
        self._connection = None if path is None else connect(f"{uri(path)}.lock")

    def is_alone(self) -> bool:
        """From its first call on, it holds the lock.

        Call it under the study's write lock, or two could each find themselves alone.
        """
        if (connection := self._connection) is None:
            return True
        connection.rollback()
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
        return is_alone

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
