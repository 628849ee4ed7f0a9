"""Taking a table's rows into a study."""

import os
import warnings
from collections.abc import Callable
from typing import Any

from jbo.storage.tables import files, sheets
from jbo.storage.tables.columns import Columns
from jbo.storage.tables.merging import Merger
from jbo.storage.tables.rows import Reader
from jbo.storage.tables.sheets import Missing, Sheet
from jbo.study.tracker import Tracker
from jbo.study.trial import Trial


class ImportedTrials(list[Trial]):
    """The trials that an import added or changed, by number. Printing it gives the counts.

    Attributes:
        added: the new ones.
        completed: those that had no result, and got one or were abandoned.
        corrected: those whose result, note or other metrics changed.
        passed_over: those that a row only repeated. They are not in the list itself.
    """

    added: list[Trial]
    completed: list[Trial]
    corrected: list[Trial]
    passed_over: list[Trial]

    def __str__(self) -> str:
        counts = (f"{len(own)} {kind.replace('_', ' ')}" for kind, own in vars(self).items())
        failed = sum(trial.status == "failed" for trial in self)
        return ", ".join(counts) + f"; {failed} of the new results failed or are empty" * bool(
            failed
        )


def add_dataframe(tracker: Tracker, table: Any) -> ImportedTrials:
    return _add(tracker, lambda missing: sheets.of_dataframe(table, missing))


def add_file(tracker: Tracker, path: Any, *options: Any) -> ImportedTrials:
    return _add(tracker, lambda missing: files.read(path, missing, *options))


def refuse_to_overwrite_results(tracker: Tracker, path: Any) -> None:
    """Of pending trials, which someone has typed into an earlier export."""
    (description, space, _), known = tracker.settings, tracker.store.records
    if not os.path.isfile(path) or all(record.outcome for record in known):
        return
    columns = Columns(description, known)
    try:
        sheet = files.read(path, columns.missing, None, None, None)
        rows = Reader(sheet, columns, space, description, known).rows()
    except (OSError, ValueError):  # it is some other file
        return
    if numbers := [
        one.number for one in Merger(known, columns, space, description).merged(rows).completed
    ]:
        raise FileExistsError(
            f"{path} has results of the trials {numbers}, which this study lacks. Call add_file "
            "first, or delete the file."
        )


def _add(tracker: Tracker, sheet: Callable[[Missing], Sheet]) -> ImportedTrials:
    with tracker.lock:
        tracker.catch_up()  # the sheet is read before the write lock, as others would wait
        table = sheet(Columns(tracker.settings.description, tracker.store.records).missing)
        with tracker.transaction(write=True) as transaction:
            (description, space, _), known = tracker.settings, tracker.store.records
            columns = Columns(description, known)
            if missing := columns.missing(table.header):
                raise ValueError(f"The space has just gained {missing}. Add those columns.")
            reader = Reader(table, columns, space, description, known)
            merged = Merger(known, columns, space, description).merged(reader.rows())
            if reader.ignored:  # before the commit, in case warnings are errors
                warnings.warn(f"These columns are ignored: {reader.ignored}", stacklevel=4)
            tracker.put(transaction, changed := merged.completed + merged.corrected + merged.added)
        imported = ImportedTrials(tracker.trials[n] for n in sorted(one.number for one in changed))
        for kind in ("added", "completed", "corrected", "passed_over"):
            setattr(imported, kind, [tracker.trials[one.number] for one in getattr(merged, kind)])
    if imported.corrected:
        numbers = [trial.number for trial in imported.corrected]
        warnings.warn(f"The table corrected the trials {numbers}.", stacklevel=4)
    if merged.outdated:
        warnings.warn(
            f"The rows of the trials {merged.outdated} are from before their last change, and were "
            "passed over. To go back to such a result, call correct.",
            stacklevel=4,
        )
    if merged.unnumbered:
        warnings.warn(
            f"{merged.unnumbered} rows repeat trials that the study has, and were not added again. "
            "For another evaluation with the very same result, call add.",
            stacklevel=4,
        )
    return imported
