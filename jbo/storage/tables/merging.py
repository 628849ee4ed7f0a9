"""What rows do to the trials that a study has: add to them, complete, correct or repeat them."""

import collections
import decimal
import json
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from jbo.spaces.choices import key_of, restored
from jbo.spaces.parameters import Categorical
from jbo.storage.description import Description
from jbo.storage.records import Record
from jbo.storage.tables import cells
from jbo.storage.tables.columns import Columns
from jbo.storage.tables.export import metric_text
from jbo.storage.tables.rows import Row

# How a cell stands to a trial's own value.
_SAME, _ROUNDED, _COARSE, _OTHER = range(4)
_SAME_WITHIN = 1e-6  # relative; a spreadsheet keeps fewer digits than a float has


class Merged(NamedTuple):
    added: list[Record]
    completed: list[Record]
    corrected: list[Record]
    passed_over: list[Record]
    unnumbered: int  # of those passed over, the rows that did not say which trial they are


def _likeness(own: float, cell: float) -> int:
    """`_ROUNDED` keeps three digits or three decimals, and `_COARSE` fewer."""
    if math.isclose(own, cell, rel_tol=_SAME_WITHIN) or (own != own and cell != cell):
        return _SAME
    if not math.isfinite(gap := abs(own - cell) * (1 - 1e-9)):
        return _OTHER
    last = int(decimal.Decimal(repr(float(cell))).normalize().as_tuple().exponent)
    if gap > 10.0**last / 2:
        return _OTHER
    return _ROUNDED if gap <= max(5e-4, 5e-3 * abs(own)) else _COARSE


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _is_same_time(own: float | None, cell: float | None) -> bool:
    return own is not None and cell is not None and abs(own - cell) < 1e-3


def _is_repeated(own: Any, cell: Any) -> bool:
    """Of a note, or a metric that is only kept."""
    if _is_number(own) and _is_number(cell):
        return _likeness(own, cell) <= (_ROUNDED if type(own) is float else _SAME - (own != cell))
    return cells.tidy(metric_text(own)) == cells.tidy(metric_text(cell))


class Merger:
    def __init__(self, known: Sequence[Record], columns: Columns, study: Description) -> None:
        self._known, self._columns, self._parameters = known, columns, study.parameters

    def merged(self, rows: Sequence[Row]) -> Merged:
        """A trial answers for one row at most, so that replicates within a sheet stay."""
        self._claims: dict[int, Row] = {}
        unnumbered = 0
        rest = [row for row in rows if not self._claim(row, if_changed=False)]
        # Before corrections: a sheet from elsewhere has numbers of its own.
        alike = collections.defaultdict(list)
        for own in reversed(self._known):
            if own.number not in self._claims:
                results = own.outcome and self._columns.numbers(own.outcome)[0]
                alike[self._key(own.params, results)].append(own.number)
        rest = [row for row in rest if not self._take(row, alike, row.is_finished and row.results)]
        unnumbered = sum(row.number != number for number, row in self._claims.items())
        rest = [row for row in rest if not self._claim(row, if_changed=True)]
        rest = [row for row in rest if not self._take(row, alike, None)]
        added = [self._new(number, row) for number, row in enumerate(rest, len(self._known))]
        merged = Merged(added, [], [], [], unnumbered)
        for number, row in sorted(self._claims.items()):
            new = self._updated(own := self._known[number], row)
            is_completed = own.outcome is None and new.status != own.status
            kind = merged.completed if is_completed else merged.corrected
            (merged.passed_over if new == own else kind).append(new)
        return merged

    def _key(self, params: Any, results: Any) -> tuple[Any, ...]:
        values = [restored(params[name]) for name in self._parameters] + (results or [])
        return tuple(f"{v + 0.0:.12g}" if type(v) is float else key_of(v) for v in values)

    def _take(self, row: Row, alike: dict[Any, list[int]], results: Any) -> bool:
        """Claim a trial of the same parameters and `results`, whatever its number."""
        numbers = alike.get(self._key(row.params, results), [])
        while numbers and numbers[-1] in self._claims:
            numbers.pop()
        if numbers:
            self._claims[numbers.pop()] = row
            return True
        return False

    def _claim(self, row: Row, if_changed: bool) -> bool:
        """Claim the trial of its number, if it is that trial."""
        if not 0 <= row.number < len(self._known):
            return False
        own = self._known[row.number]
        if row.number in self._claims:
            return json.dumps(row) == json.dumps(self._claims[row.number])
        place, results = self._place(own, row), self._results(own, row)
        if _is_same_time(own.asked_at, row.asked_at):
            is_it = True
        elif own.outcome is None or not row.is_finished:
            is_it = place <= _COARSE
        elif if_changed:
            is_it = place <= _ROUNDED
        else:
            is_it = place <= _COARSE and results <= max(place, _ROUNDED)
        if is_it:
            self._claims[row.number] = row
        return is_it

    def _place(self, own: Record, row: Row) -> int:
        def likeness(name: str, parameter: Any) -> int:
            mine, cell = own.params[name], row.params[name]
            if _is_number(mine) and _is_number(cell) and not isinstance(parameter, Categorical):
                is_whole = type(cell) is int and mine != cell
                return max(_likeness(mine, cell), _COARSE * is_whole)
            return _SAME if key_of(restored(mine)) == key_of(restored(cell)) else _OTHER

        return max(likeness(*pair) for pair in self._parameters.items())

    def _results(self, own: Record, row: Row) -> int:
        return max(map(_likeness, self._columns.numbers(own.outcome)[0], row.results))

    def _new(self, number: int, row: Row) -> Record:
        outcome = self._columns.outcome(*row[3:6]) if row.is_finished else None
        is_abandoned = outcome is None and row.status == "abandoned"
        told_at = (row.told_at or time.time()) if outcome or is_abandoned else None
        return Record(number, row.params, outcome, row.note, row.asked_at, told_at, is_abandoned)

    def _updated(self, own: Record, row: Row) -> Record:
        note = own.note if not row.note or _is_repeated(own.note, row.note) else row.note
        is_blank = all(map(math.isnan, row.results))
        if own.outcome is not None and self._is_outdated(own, row):
            return own
        if row.status == "abandoned" and is_blank and not own.is_abandoned:
            return own.ended(None, note)
        if not row.is_finished or (is_blank and own.status != "pending" and row.status != "failed"):
            return own._replace(note=note)
        place = self._place(own, row)
        params = {**own.params, **row.params}  # the values that were run
        if own.outcome is None:
            outcome = self._columns.outcome(*row[3:6])
            return own.ended(outcome, note)._replace(
                params=own.params if place == _SAME else params
            )
        # What a sheet has only rounded keeps its digits.
        kept = _COARSE if place == _COARSE else _ROUNDED
        results, errors = self._columns.numbers(own.outcome)
        told = [
            a if _likeness(a, b) <= kept else b for a, b in zip(results, row.results, strict=True)
        ]
        spread = [
            a if math.isnan(b) or _likeness(a, b) <= kept else b
            for a, b in zip(errors, row.errors, strict=True)
        ]
        metrics = own.outcome.metrics
        extra = {n: v for n, v in row.extra.items() if not _is_repeated(metrics.get(n), v)}
        if told == results and spread == errors and place != _OTHER:
            outcome = own.outcome._replace(metrics={**metrics, **extra})
            return own._replace(outcome=outcome, note=note)
        old = {name: value for name, value in metrics.items() if name in self._columns.extra}
        new = own.ended(self._columns.outcome(told, spread, old | extra), note)
        return new._replace(params=params) if place == _OTHER else new

    def _is_outdated(self, own: Record, row: Row) -> bool:
        """Whether the sheet was written before a correction, and must not undo it."""
        return any(
            _is_same_time(old.told_at, row.told_at)
            and not _is_same_time(own.told_at, row.told_at)
            and self._results(old, row) <= _ROUNDED
            for old in own.earlier
        )
