"""Taking a table's rows into a study."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from jbo.spaces.axes import Interval
from jbo.spaces.space import Space
from jbo.storage.records import Outcome, Record
from jbo.storage.tables import files, sheets
from jbo.storage.tables.columns import Columns
from jbo.storage.tables.merging import Merger
from jbo.storage.tables.rows import Reader
from jbo.storage.tables.sheets import Missing, Sheet, listed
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


def add_result(tracker: Tracker, params: Any, outcome: Outcome, note: str) -> Trial:
    """Record one result that was not asked for, as a new trial."""
    with tracker.lock:
        with tracker.transaction(write=True) as transaction:
            space = tracker.settings.space
            point = space.point(params)
            if space.candidates:
                point = space.rows.matching(point) or point
            record = Record(len(tracker.trials), space.stored(point)).ended(outcome, note)
            transaction.put([record])
        trial = tracker.trials[record.number]
    # After the commit, so that the result is kept even where warnings are errors.
    for message in _outside_the_space([record], space):
        warnings.warn(message, stacklevel=3)
    return trial


def _outside_the_space(records: Sequence[Record], space: Space) -> list[str]:
    """A warning about those that the space does not contain, which may be typing mistakes."""
    found = [
        f"trial {record.number} has {values}"
        for record in records
        if (values := _values_outside(record, space))
    ]
    if not found:
        return []
    problem = "match no row of the candidates" if space.candidates else "lie outside the bounds"
    return [
        f"Some parameters {problem}: {listed(found)}. They are recorded as given. If they are a "
        "mistake, call abandon, and add the result again with the right ones."
    ]


def _values_outside(record: Record, space: Space) -> dict[str, Any]:
    codes = space.read(record.params)
    if space.candidates:
        is_whole = len(codes) == len(space.axes)
        is_row = is_whole and space.rows.matching(tuple(codes[name] for name in space.axes))
        return {} if is_row else dict(record.params)
    outside = {}
    for name, axis in space.axes.items():
        if isinstance(axis, Interval) and (value := codes.get(name)) is not None:
            nearest = min(max(value, axis.parameter.low), axis.parameter.high)
            if not math.isclose(value, nearest, rel_tol=1e-14):  # 0.1 + 0.2 is within [0, 0.3]
                outside[name] = value
    return outside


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
