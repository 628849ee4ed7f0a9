"""The SQLite file that holds a row for each finished run."""

import contextlib
import datetime
import os
import pathlib
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

from jbo_benchmarks.runner.encoding import decode
from jbo_benchmarks.runner.errors import BenchmarkError
from jbo_benchmarks.runner.keys import Key

FORMAT = 1
_APPLICATION_ID = 0x6A626F42  # "jboB", which tells this file from any other SQLite database
_LOCK_TIMEOUT_SECONDS = 120
_SCHEMA = """
CREATE TABLE runs (
    method TEXT NOT NULL,
    problem TEXT NOT NULL,
    source TEXT NOT NULL,
    settings TEXT NOT NULL,
    code TEXT NOT NULL,
    seed INTEGER NOT NULL,
    finished_at TEXT NOT NULL,
    revision TEXT NOT NULL,
    result TEXT NOT NULL,
    PRIMARY KEY (method, problem, source, settings, code, seed)
)
"""
_SELECT_RESULT = """
SELECT result FROM runs
WHERE method = ? AND problem = ? AND source = ? AND settings = ? AND code = ? AND seed = ?
"""


class Row(NamedTuple):
    key: Key
    seed: int
    finished_at: str  # in UTC
    revision: str  # jbo's git commit, where that is known
    result: Any


class SourceSummary(NamedTuple):
    source: str
    runs: int
    last_run: str
    revision: str


class RunStore:
    """Each row is a transaction of its own, so a kill loses at most the row being written.

    Several processes may use one file at once. Use it in a `with` block.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = pathlib.Path(path)
        with self._explained_errors():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._connection = sqlite3.connect(
                self.path, timeout=_LOCK_TIMEOUT_SECONDS, isolation_level=None
            )
        try:
            self._create_if_empty()
            self._check_format()
        except BaseException:
            self._connection.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self._connection.close()

    def add(self, key: Key, seed: int, encoded_result: str, revision: str = "") -> None:
        now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M:%S")
        row = (*key, seed, now, revision, encoded_result)
        self._execute("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)

    def results(self, key: Key, seeds: Iterable[int]) -> dict[int, Any]:
        """The result of each of these seeds that is stored."""
        found = {}
        for seed in seeds:
            for (text,) in self._execute(_SELECT_RESULT, (*key, seed)):
                found[seed] = decode(text)
        return found

    def rows(self) -> list[Row]:
        """Every row of every source, in the order in which they were stored."""
        return [
            Row(Key(*key), seed, finished_at, revision, decode(text))
            for *key, seed, finished_at, revision, text in self._execute(
                "SELECT * FROM runs ORDER BY rowid"
            )
        ]

    def sources(self) -> list[SourceSummary]:
        """The source with the latest run comes last."""
        # Beside max(), SQLite takes a bare column from the row that has the maximum.
        query = (
            "SELECT source, count(*), max(finished_at), revision FROM runs GROUP BY 1 ORDER BY 3"
        )
        return [SourceSummary(*row) for row in self._execute(query)]

    def _is_empty(self) -> bool:
        return not self._execute("SELECT 1 FROM sqlite_master")

    def _create_if_empty(self) -> None:
        if not self._is_empty():
            return
        self._execute("BEGIN IMMEDIATE")
        if self._is_empty():  # Another process may have been quicker to get the lock.
            self._execute(_SCHEMA)
            # A pragma takes no parameters, so these two constants are written into it.
            self._execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            self._execute(f"PRAGMA user_version = {FORMAT}")
        self._execute("COMMIT")

    def _check_format(self) -> None:
        ((application_id,),) = self._execute("PRAGMA application_id")
        if application_id != _APPLICATION_ID:
            raise BenchmarkError(
                f"{self.path} is a database, but not a store of benchmark runs. "
                "Name another file with --runs."
            )
        ((found,),) = self._execute("PRAGMA user_version")
        if found > FORMAT:
            raise BenchmarkError(
                f"{self.path} has format {found}, and this jbo reads up to format {FORMAT}. "
                "Upgrade jbo, or name another file with --runs."
            )

    def _execute(self, statement: str, parameters: tuple[Any, ...] = ()) -> list[Any]:
        with self._explained_errors():
            return self._connection.execute(statement, parameters).fetchall()

    @contextlib.contextmanager
    def _explained_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, OSError) as error:
            raise BenchmarkError(
                f"Cannot use {self.path} as the store of runs: {error}. "
                "Put that right, or name another file with --runs."
            ) from error
