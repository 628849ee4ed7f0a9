"""Writing a study's trials as a table."""

from typing import Any

from jbo.storage.tables import export, files
from jbo.study import imports
from jbo.study.tracker import Tracker


def to_dataframe(tracker: Tracker, spreadsheet: bool, times: bool) -> Any:
    return export.to_dataframe(_table(tracker, times), spreadsheet)


def to_file(tracker: Tracker, path: Any) -> None:
    with tracker.lock:
        table = _table(tracker, times=True)
        imports.refuse_to_overwrite_results(tracker, path)
    files.write(path, table)


def _table(tracker: Tracker, times: bool) -> export.Table:
    with tracker.lock:
        tracker.refresh()
        description, space, _ = tracker.settings
        return export.table_of(tracker.store.records, space, description, times)
