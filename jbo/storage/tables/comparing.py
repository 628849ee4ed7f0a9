"""Whether one cell of a row says anything that a version of its trial does not."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

from jbo.storage.curves import series_of
from jbo.storage.description import Description
from jbo.storage.records import Outcome, Record, is_attempt_note
from jbo.storage.tables import cells, likeness
from jbo.storage.tables.columns import Columns
from jbo.storage.tables.likeness import Likeness, is_repeated
from jbo.storage.tables.revising import Reviser
from jbo.storage.tables.rows import Reader, Row


def _is_part(pairs: Iterable[Any], whole: Iterable[Any]) -> bool:
    """By text, as NaN equals nothing."""
    return set(map(json.dumps, pairs)) <= set(map(json.dumps, whole))


class Comparer:
    """It forgives the rounding that an import forgives, so that an imported sheet agrees."""

    def __init__(
        self, columns: Columns, study: Description, records: Sequence[Record], reader: Reader
    ) -> None:
        self._columns = columns
        self._parameters = study.parameters
        self._records = records
        self._reader = reader
        self._reviser = Reviser(columns, study)
        self._parameter_names = {column: name for name, column in columns.by_parameter.items()}
        self._former_names = {column: name for name, column in columns.former.items()}
        self._metric_names = {columns.of_metric(name): name for name in reader.metric_places}

    def agrees(self, column: str, row: Row, cell: Any, version: Record) -> bool:
        """Whether replacing the cell loses nothing that this version of the trial lacks."""
        columns = self._columns
        outcome = version.outcome or Outcome([])
        if isinstance(cell, cells.Unreadable):
            return False
        if column in self._parameter_names:
            return self._parameter_agrees(self._parameter_names[column], row, version)
        if column in self._former_names:
            name = self._former_names[column]
            stored = self._reader.former_parameter(name, cell)
            own = version.params.get(name)
            return likeness.of_parameter(None, own, stored) <= Likeness.COARSE
        if column in columns.results or column in columns.errors:
            return self._number_agrees(column, row, version)
        if column in self._metric_names:
            name = self._metric_names[column]
            return name in row.extra and is_repeated(outcome.metrics.get(name), row.extra[name])
        if column == "number":
            # An export's numbers are the study's to give. Those of another sheet are the user's.
            is_export = columns.asked_at in self._reader.places
            return row.number == version.number or (is_export and row.number >= 0)
        if column == "status":
            return self._status_agrees(row, self._records[version.number])
        if column == "note":
            return is_attempt_note(row.note) or is_repeated(version.note, row.note)
        if column == columns.cost:
            return row.cost is None or is_repeated(outcome.cost, row.cost)
        if column in columns.curves:
            index = columns.curves.index(column)
            return _is_part(series_of(row.curve, index), series_of(version.curve, index))
        if column == columns.gradient:
            return _is_part((row.gradient or {}).items(), (outcome.gradient or {}).items())
        if column == columns.feasible:  # it follows from the results
            return str(cell).strip().casefold() in ("true", "false", "1", "0")
        return (row.asked_at if column == columns.asked_at else row.told_at) is not None

    def is_current(self, column: str, row: Row, cell: Any, own: Record) -> bool:
        """Whether the cell can stand for what the trial has now."""
        if cells.is_missing(cell):
            return False
        if column == "number":
            return row.number == own.number
        if column == "status":
            return row.status == own.status
        return self.agrees(column, row, cell, own)

    def number_in(self, column: str, row: Row) -> float | None:
        """The cell's value, if it is a finite real number."""
        columns = self._columns
        numbers: dict[str, Any] = {columns.cost: row.cost}
        numbers |= zip(columns.errors, row.errors, strict=True)
        numbers |= {own: row.params.get(name) for name, own in columns.by_parameter.items()}
        number = numbers.get(column)
        return number if type(number) is float and math.isfinite(number) else None

    def _parameter_agrees(self, name: str, row: Row, version: Record) -> bool:
        if name not in row.params:  # it is inactive in this row
            return name in version.params
        own = version.params.get(name)
        found = likeness.of_parameter(self._parameters[name], own, row.params[name])
        # Until there is a result, rounded parameters are those that the user means to run.
        is_finished = self._records[version.number].outcome is not None
        return found <= (Likeness.COARSE if is_finished else Likeness.SAME)

    def _number_agrees(self, column: str, row: Row, version: Record) -> bool:
        place = (self._columns.results + self._columns.errors).index(column)
        results, errors = self._columns.numbers(version.outcome)
        given = (row.results + row.errors)[place]
        rounding = self._reviser.rounding(version, row)
        own = (results + errors)[place]
        return math.isnan(given) or likeness.of_numbers(own, given) <= rounding

    def _status_agrees(self, row: Row, own: Record) -> bool:
        """An import would leave the status as it is, or change it only because of a result."""
        if row.status in ("", "pending") or self._reviser.is_outdated(own, row):
            return True
        return self._reviser.revised(own, row).status == own.status
