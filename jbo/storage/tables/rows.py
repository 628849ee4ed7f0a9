"""What a sheet's rows say. Every cell is checked before any row is returned."""

import contextlib
import datetime
import functools
import json
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jbo.spaces import gradients
from jbo.spaces.axes import Choice, Text
from jbo.spaces.choices import key_of, restored
from jbo.spaces.space import Space
from jbo.storage.description import Description
from jbo.storage.goals import storable
from jbo.storage.records import Curve, Record, as_curve, checked_amount, checked_note
from jbo.storage.tables import cells
from jbo.storage.tables.categories import Categories
from jbo.storage.tables.columns import Columns
from jbo.storage.tables.export import metric_text
from jbo.storage.tables.numerals import Numerals, typed_number, unambiguous
from jbo.storage.tables.sheets import Sheet

_FAULTS_SHOWN = 10
_OPTUNAS_STATES = {"running": "pending", "fail": "failed"}
_OPTUNAS_STATES |= {name: name for name in ("complete", "pruned", "waiting")}
_STATUSES = _OPTUNAS_STATES | {name: name for name in ("", "pending", "failed", "abandoned")}
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_SUMMARIES = "total", "sum", "mean", "average", "median", "min", "max"


class Row(NamedTuple):
    number: int  # −1 if it can be no trial's
    params: dict[str, Any]  # in their stored form
    status: str  # "" if the sheet does not say
    results: list[float]
    errors: list[float]
    extra: dict[str, Any]
    note: str
    asked_at: float | None
    told_at: float | None
    cost: float | None
    gradient: dict[str, float] | None
    curve: Curve

    @property
    def is_finished(self) -> bool:
        """Without a status, an empty result is a failure."""
        is_open = self.status in ("pending", "abandoned")
        return not is_open or not all(map(math.isnan, self.results))


def _word(cell: Any) -> str:
    return "" if cells.is_empty(cell) else str(cell).strip().casefold()


def _from_json(cell: Any) -> Any:
    if isinstance(cell, list | tuple | dict):
        return cell
    return None if cells.is_missing(cell) else json.loads(str(cell))


def _time(cell: Any) -> float | None:
    """Only one with a time zone says when it was."""
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        moment = datetime.datetime.fromisoformat(str(cell).strip())
        return moment.timestamp() if moment.tzinfo else None
    return None


class Reader:
    """`ignored` are the columns that it has no use for."""

    def __init__(
        self,
        sheet: Sheet,
        columns: Columns,
        space: Space,
        study: Description,
        known: Sequence[Record],
    ) -> None:
        self._sheet, self._columns, self._space, self._goals = sheet, columns, space, study.goals
        self._places = places = columns.places(sheet.header)
        texts = [cells.tidy(cells.heading(text)) for text in sheet.header]
        self._find_status(texts)
        others = {i: text for i, text in enumerate(texts) if i not in places.values() and text}
        others = {i: text for i, text in others.items() if not text.startswith("Unnamed: ")}
        self._extra = {columns.metric_of(text): i for i, text in others.items() if self._goals}
        self.ignored = [text for i, text in others.items() if i not in self._extra.values()]
        self._choices = {name: self._choices_of(name, known) for name in space.axes}
        numeric = [
            c for c, name in self._parameters() if not isinstance(space.axes[name], Choice | Text)
        ]
        used = [
            places[c]
            for c in (*numeric, *columns.results, *columns.errors, columns.cost)
            if c in places
        ]
        evidence = (row[place] for _, row in sheet.rows for place in used if place < len(row))
        self._number: Callable[[Any], float] = typed_number
        if not sheet.is_typed:
            self._number = Numerals(sheet.decimal, evidence, sheet.assumes_point)
        self._faults: list[str] = []
        depths = {name: len(condition) for name, condition in space.conditions.items()}
        self._parents_first = sorted(self._parameters(), key=lambda pair: depths.get(pair[1], 0))

    def rows(self) -> list[Row]:
        rows = [row for labelled in self._sheet.rows if (row := self._row(*labelled))]
        if faults := self._faults:
            more = [f"and {len(faults) - _FAULTS_SHOWN} more"] * (len(faults) > _FAULTS_SHOWN)
            start = "Nothing was added." + " By the table's index:" * self._sheet.is_typed
            raise ValueError("\n  ".join([start, *faults[:_FAULTS_SHOWN], *more]))
        return rows

    def _parameters(self) -> Any:
        return zip(self._columns.parameters, self._space.axes, strict=True)

    def _find_status(self, texts: list[str]) -> None:
        """A column of that name is the user's own, unless it holds statuses."""

        def words(place: int) -> set[str]:
            return {_word(row[place]) for _, row in self._sheet.rows if place < len(row)} - {""}

        places = self._places
        if "status" in places:
            found = words(places["status"])
            if not (found <= _STATUSES.keys() or found & {"complete", "pending"}):
                del places["status"]
        if "status" not in places and "state" in texts:
            place = texts.index("state")
            if place not in places.values() and words(place) <= _OPTUNAS_STATES.keys():
                places["status"] = place

    def _choices_of(self, name: str, known: Sequence[Record]) -> tuple[Categories, list[Any]]:
        """With the values that trials have from before a change of the space."""
        axis, stored = self._space.axes[name], {}
        choices: list[Any] = []
        if isinstance(axis, Choice):
            stored = dict(zip(axis.parameter._keys, axis.parameter._stored, strict=True))
            choices = list(axis.parameter.choices)
        for form in {
            repr(one.params[name]): one.params[name] for one in known if name in one.params
        }.values():
            try:
                axis.code(name, value := restored(form))
            except (TypeError, ValueError):
                if key_of(value) not in stored:
                    stored[key_of(value)] = form
                    choices.append(value)
        return Categories(choices, list(stored), self._sheet.is_typed), list(stored.values())

    def _row(self, label: Any, row: Sequence[Any]) -> Row | None:
        def cell(place: int | None) -> Any:
            return row[place] if place is not None and place < len(row) else None

        def read(column: str, parse: Callable[[Any], Any], place: int | None = None) -> Any:
            place = self._places.get(column) if place is None else place
            try:
                given = cell(place)
                if isinstance(given, cells.Unreadable):
                    if not given.is_empty or column in columns.required:
                        raise ValueError(given.reason)
                    given = None
                return parse(given)
            except (ValueError, TypeError, OverflowError) as error:
                where = self._sheet.where(label, place or 0)
                self._faults.append(f"{where}, column {column!r}: {error}")
                return math.nan

        columns, status = self._columns, _word(cell(self._places.get("status")))
        telling = columns.results if status == "waiting" else columns.required  # Optuna's queue
        if all(cells.is_empty(cell(self._places[column])) for column in telling):
            return None
        params: dict[str, Any] = {}
        for column, name in self._parents_first:
            if name not in self._space.conditions or name not in self._space.read(params):
                params[name] = read(column, functools.partial(self._parameter, name))
        params = {name: params[name] for name in self._space.axes if name in params}
        results = [
            read(c, functools.partial(self._result, i)) for i, c in enumerate(columns.results)
        ]
        errors = [read(column, self._error) for column in columns.errors]
        status = read("status", functools.partial(self._status, results))
        extra = {name: read(name, self._metric, place) for name, place in self._extra.items()}
        extra, note = {n: v for n, v in extra.items() if v is not None}, read("note", self._text)
        curve, cost = read(columns.curve, self._curve), read(columns.cost, self._cost)
        gradient = columns.gradient and read(columns.gradient, self._gradient)
        if status == "pruned" and curve and math.isfinite(results[0]):  # it was finished later
            status = "complete"
        elif status == "pruned":  # its value is only an intermediate one
            note = note or f"pruned at {results}" * (not curve)
            results = [math.nan] * len(results)
        asked, told = (
            _time(cell(self._places.get(c))) for c in (columns.asked_at, columns.told_at)
        )
        number = read("number", self._trial_number)
        return Row(
            number,
            params,
            status,
            results,
            errors,
            extra,
            note,
            asked,
            told,
            cost,
            gradient or None,
            curve,
        )

    def _parameter(self, name: str, cell: Any) -> Any:
        axis, (categories, stored) = self._space.axes[name], self._choices[name]
        if isinstance(axis, Choice):
            return stored[categories.index(cell, self._number)]
        if isinstance(axis, Text):
            return self._text(cell)
        try:
            if cells.is_missing(cell):
                raise ValueError("it is empty.")
            return axis.code(name, self._number(cell))
        except ValueError:
            with contextlib.suppress(ValueError):
                return stored[categories.index(cell, self._number)]
            raise

    def _result(self, place: int, cell: Any) -> float:
        if not self._goals or not self._goals.is_flag(self._goals.names[place]):
            return self._number(cell)
        flag = _FLAGS[_word(cell)] if _word(cell) in _FLAGS else self._number(cell)
        if flag not in (0, 1) and not math.isnan(flag):
            raise ValueError(f"{cell!r} is neither True nor False.")
        return flag

    def _error(self, cell: Any) -> float:
        if (error := self._number(cell)) < 0:
            raise ValueError(f"{error} is below 0.")
        return error

    def _cost(self, cell: Any) -> float | None:
        return None if cells.is_missing(cell) else checked_amount("cost", self._number(cell))

    def _curve(self, cell: Any) -> Curve:
        return as_curve(_from_json(cell) or ())

    def _gradient(self, cell: Any) -> dict[str, float] | None:
        return (given := _from_json(cell)) and gradients.by_name(self._space, given)

    def _status(self, results: list[float], cell: Any) -> str:
        if _word(cell) not in _STATUSES:
            raise ValueError(f"{cell!r} is none of {list(filter(None, _STATUSES))}.")
        if (status := _STATUSES[_word(cell)]) == "failed" and all(map(math.isfinite, results)):
            raise ValueError("it says failed, but the row has a result. Clear one of them.")
        return status

    def _trial_number(self, cell: Any) -> int:
        if _word(cell) in _SUMMARIES:
            raise ValueError(f"{cell!r} is no trial. Delete the row.")
        with contextlib.suppress(ValueError, OverflowError):
            if (number := self._number(cell)).is_integer():
                return int(number)
        return -1

    def _text(self, cell: Any) -> str:
        text = "" if cell is None or cells.is_empty(cell) else cells.unescaped(str(cell))
        return checked_note(text if self._sheet.is_typed else cells.tidy(text))

    def _metric(self, cell: Any) -> Any:
        """Of one that is only kept. Text stays text, unless a value would be written so."""
        if not isinstance(cell, str):
            return None if cells.is_empty(cell) else storable(cell)
        if (text := self._text(cell)) and not self._sheet.is_typed:
            if text in ("True", "TRUE", "False", "FALSE"):
                return text[0] == "T"
            with contextlib.suppress(ValueError, RecursionError):
                value = json.loads(text)
                if text == (unambiguous(value) if type(value) is float else metric_text(value)):
                    return value
        return text or None
