"""Taking results from elsewhere into a study: a single one, or a table's rows."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from jbo.spaces.axes import Interval
from jbo.spaces.space import Space
from jbo.storage.records import Outcome, Record
from jbo.storage.tables import cells, files, sheets
from jbo.storage.tables.columns import Columns
from jbo.storage.tables.merging import Merged, Merger
from jbo.storage.tables.rows import Reader, known_texts
from jbo.storage.tables.sheets import Missing, Sheet, listed
from jbo.study.exchanges import exchanges_of
from jbo.study.tracker import Tracker
from jbo.study.trial import Trial


class ImportedTrials(list[Trial]):
    """The list of trials that `Study.add_file` or `Study.add_dataframe` added or changed.

    The trials are in order of their numbers. Print the list to see how many there are of each kind.

    Attributes:
        added: the trials that are new to the study.
        completed: the trials that had no result, and have now got one or been abandoned.
        corrected: the trials whose result, note or other metrics were changed.
        passed_over: the trials whose rows were skipped, as they held nothing new. These are not in
            the list itself.
    """

    added: list[Trial]
    completed: list[Trial]
    corrected: list[Trial]
    passed_over: list[Trial]

    def __str__(self) -> str:
        counts = (f"{len(own)} {kind.replace('_', ' ')}" for kind, own in vars(self).items())
        failed = sum(trial.status == "failed" for trial in self)
        text = ", ".join(counts)
        return f"{text}; {failed} of the new results failed or are empty" if failed else text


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
    imported, messages = _add(tracker, lambda missing, _: sheets.of_dataframe(table, missing))
    for message in messages:
        warnings.warn(message, stacklevel=3)
    return imported


def add_file(
    tracker: Tracker, path: Any, sheet: str | None, decimal: str | None, encoding: str | None
) -> ImportedTrials:
    options = files.ReadOptions(sheet, decimal, encoding)

    def read(missing: Missing, known: Iterable[str]) -> Sheet:
        return files.read(path, missing, options, known)

    with tracker.lock:
        imported, messages = _add(tracker, read)
        exchanges = exchanges_of(tracker)
        exchanges.remember(tracker.store.records)
        exchanges.options[files.as_path(path).resolve()] = options
    for message in messages:
        warnings.warn(message, stacklevel=3)
    return imported


def _add(
    tracker: Tracker, read: Callable[[Missing, Iterable[str]], Sheet]
) -> tuple[ImportedTrials, list[str]]:
    """Also returns the warnings to give, now that the trials are safe."""
    with tracker.lock:
        tracker.catch_up()  # the sheet is read before the write lock, as others would wait
        description, space, _ = tracker.settings
        columns = Columns(description, tracker.store.records)
        sheet = read(columns.missing, known_texts(columns, space, tracker.store.records))
        with tracker.transaction(write=True) as transaction:
            description, space, _ = tracker.settings
            known = list(tracker.store.records)
            columns = Columns(description, known)
            if missing := columns.missing(sheet.header):
                raise ValueError(f"The space has just gained {missing}. Add those columns.")
            reader = Reader(sheet, columns, space, description, known)
            merged = Merger(known, columns, space, description).merged(reader.rows())
            if reader.ignored:  # before the commit, in case warnings are errors
                warnings.warn(f"These columns are ignored: {reader.ignored}", stacklevel=4)
            tracker.put(transaction, changed := merged.completed + merged.corrected + merged.added)
        imported = ImportedTrials(tracker.trials[n] for n in sorted(one.number for one in changed))
        for kind in ("added", "completed", "corrected", "passed_over"):
            setattr(imported, kind, [tracker.trials[one.number] for one in getattr(merged, kind)])
    revised = merged.completed + merged.corrected
    moved = [record for record in revised if record.params != known[record.number].params]
    return imported, [
        *sheet.remarks,
        *(_about_units(sheet, position) for position in reader.unit_rows),
        *_about_known_trials(merged),
        *_outside_the_space(moved + merged.added, space),
    ]


def _about_units(sheet: Sheet, position: int) -> str:
    _, row = sheet.rows[position]
    words = [cells.heading(cell) for cell in row if not cells.is_empty(cell)]
    return (
        f"The table's {sheets.row_name(sheet, position)} was passed over, as it seems to hold "
        f"units or types, not a trial: {words}. No value was converted."
    )


def _about_known_trials(merged: Merged) -> list[str]:
    messages = []
    # A trial without a result can only have got a note, and that corrects nothing.
    if numbers := [record.number for record in merged.corrected if _has_had_result(record)]:
        messages.append(f"The table corrected the trials {numbers}.")
    if merged.outdated:
        messages.append(
            f"The rows of the trials {merged.outdated} are from before their last change, and were "
            "passed over. To go back to such a result, call correct."
        )
    if merged.unnumbered:
        messages.append(
            f"{merged.unnumbered} rows repeat trials that the study has, and were not added again. "
            "For another evaluation with the very same result, call add."
        )
    return messages


def _has_had_result(record: Record) -> bool:
    return record.outcome is not None or bool(record.earlier)
