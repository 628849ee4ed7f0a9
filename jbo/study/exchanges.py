"""What a study has read from tables' files and written to them, in this process.

A trial's record keeps its earlier results, but not an earlier note. Without this memory, an export
would take the old note in a file for the user's own, and refuse to replace it.
"""

import pathlib
import weakref

from jbo.storage.records import Record
from jbo.storage.tables.files import ReadOptions
from jbo.study.tracker import Tracker


class Exchanges:
    """Use it under the tracker's lock.

    Attributes:
        versions: by number, each trial as it was after an import or at an export.
        options: by path, those that `add_file` needed, and that an export needs to read the file.
    """

    def __init__(self) -> None:
        self.versions: dict[int, list[Record]] = {}
        self.options: dict[pathlib.Path, ReadOptions] = {}

    def remember(self, records: list[Record]) -> None:
        for record in records:
            versions = self.versions.setdefault(record.number, [])
            if not versions or versions[-1] != record:
                versions.append(record)


_BY_TRACKER: weakref.WeakKeyDictionary[Tracker, Exchanges] = weakref.WeakKeyDictionary()


def exchanges_of(tracker: Tracker) -> Exchanges:
    return _BY_TRACKER.setdefault(tracker, Exchanges())
