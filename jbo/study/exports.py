"""Writing a study's trials as a table."""

import pathlib
from typing import Any

from jbo.storage.tables import encodings, export, files, overwriting
from jbo.study.exchanges import exchanges_of
from jbo.study.tracker import Tracker

_ATTEMPTS = 5  # to write a file that someone else keeps saving


def to_dataframe(tracker: Tracker, spreadsheet: bool, times: bool) -> Any:
    with tracker.lock:
        tracker.refresh()
        table = _table(tracker, times)
    return export.to_dataframe(table, spreadsheet)


def to_file(tracker: Tracker, given: Any) -> None:
    path = files.destination(given)
    with tracker.lock:
        exchanges = exchanges_of(tracker)
        for _attempt in range(_ATTEMPTS):
            # The file is read first, as another process may just have exported newer trials.
            old = _existing_content(path)
            tracker.refresh()
            description, space, _ = tracker.settings
            records = tracker.store.records
            options = exchanges.options.get(path, files.ReadOptions())
            if old and encodings.declared(old):
                options = options._replace(encoding=None)
            table = _table(tracker, times=True)
            new = overwriting.new_content(
                path, old, table, options, space, description, records, exchanges.versions
            )
            if files.replace(path, old, new):
                exchanges.remember(records)
                if not files.is_workbook(path):  # it now has jbo's encoding and decimal points
                    exchanges.options.pop(path, None)
                return
    raise FileExistsError(
        f"Nothing was written, as another program keeps changing {path}, and its changes would be "
        "lost. Try again when it has finished, or write to another path."
    )


def _table(tracker: Tracker, times: bool) -> export.Table:
    description, space, _ = tracker.settings
    feasible = [trial.feasible for trial in tracker.trials]
    return export.table_of(tracker.store.records, feasible, space, description, times)


def _existing_content(path: pathlib.Path) -> bytes | None:
    if not path.exists():
        return None
    if not path.is_file():
        raise overwriting.unreadable(path, "it is not an ordinary file.")
    try:
        return files.content_of(path)
    except OSError as error:
        raise overwriting.unreadable(path, f"{error.strerror}.") from error
