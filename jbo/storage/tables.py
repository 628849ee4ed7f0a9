"""Trials to and from a pandas DataFrame."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jbo._optional import pandas
from jbo.spaces.axes import Choice
from jbo.spaces.space import Space
from jbo.storage import cells
from jbo.storage.description import Description
from jbo.storage.records import Record

_FAULTS_SHOWN = 10
_STATUSES = {"": "", "pending": "pending", "complete": "complete", "failed": "failed"}
_STATUSES |= {"running": "pending", "fail": "failed", "pruned": "pruned"}
_SAME = 1e-6  # relative; a spreadsheet keeps fewer digits than a float has


class _Columns:
    """The names of a table's columns. A parameter that would clash is prefixed with params_."""

    def __init__(self, study: Description) -> None:
        outputs, names = [f"value_{index}" for index in range(study.outputs)], study.parameters
        self.values = ["value"] if study.outputs == 1 else outputs
        self.values += [f"constraint_{index}" for index in range(study.outcome_constraints)]
        self.errors = [
            "standard_error" if name == "value" else f"{name}_standard_error"
            for name in self.values
        ]
        self.own = ["number", "status", *self.values, *self.errors, "note"]
        self.parameters: list[str] = []
        for name in names:
            column = name
            while column in self.own + self.parameters or (column != name and column in names):
                column = f"params_{column}"
            self.parameters.append(column)


def to_dataframe(
    trials: Sequence[Record], space: Space, study: Description, spreadsheet: bool
) -> Any:
    pd, columns = pandas(), _Columns(study)
    safe = cells.as_text_in_a_spreadsheet if spreadsheet else lambda cell: cell

    def numbers(names: list[str], field: str) -> dict[str, Any]:
        rows = np.full((len(trials), len(names)), np.nan)
        for row, trial in enumerate(trials):
            rows[row] = getattr(trial, field)
        return dict(zip(names, rows.T, strict=True))

    table = {"number": [t.number for t in trials], "status": [t.status for t in trials]}
    for place, (column, axis) in enumerate(
        zip(columns.parameters, space.axes.values(), strict=True)
    ):
        kinds = set(map(type, axis.parameter.choices)) if isinstance(axis, Choice) else ()
        values = [safe(axis.value(trial.point[place])) for trial in trials]
        table[safe(column)] = pd.Series(values, dtype=object if len(kinds) > 1 else None)
    table |= numbers(columns.values, "values") | numbers(columns.errors, "errors")
    return pd.DataFrame(table | {"note": [safe(trial.note) for trial in trials]})


def _places(headers: Sequence[Any], columns: _Columns) -> dict[str, int]:
    """Where each column is. Spaces and case are forgiven, and so are Optuna's names."""
    texts = [cells.unescaped(str(header).lstrip("\ufeff")) for header in headers]
    loose, places = [text.strip().casefold() for text in texts], {}
    wanted = columns.parameters + columns.own
    for name in wanted:
        found = [place for place, text in enumerate(texts) if text == name]
        optunas = f"params_{name}", name.replace("value_", "values_")
        for spelling in (name, *optunas, "state" if name == "status" else name):
            is_it = [text == spelling.strip().casefold() for text in loose]
            found = found or [i for i, text in enumerate(texts) if is_it[i] and text not in wanted]
        if len(found) > 1:
            raise ValueError(f"The table has {len(found)} columns called {name!r}. Keep one.")
        if found:
            places[name] = found[0]
    if missing := [name for name in columns.parameters + columns.values if name not in places]:
        raise ValueError(
            f"The table lacks the columns {missing}; it has {texts}. Rename them or, if the file "
            "was misread, pass its sep=, header= or encoding= to pandas."
        )
    unused = [text for place, text in enumerate(texts) if place not in places.values()]
    if unused := [text for text in unused if not text.startswith("Unnamed: ")]:
        warnings.warn(f"These columns are ignored: {unused}", stacklevel=4)
    return places


def _code(name: str, axis: Any, cell: Any) -> Any:
    if isinstance(axis, Choice):
        return cells.category(cell, axis)
    if cells.is_empty(cell):
        raise ValueError("it is empty.")
    return axis.code(name, cells.number(cell))


def _error(cell: Any) -> float:
    if (error := cells.number(cell)) < 0:
        raise ValueError(f"{error} is below 0.")
    return error


def _number(cell: Any) -> int:
    """−1 if it can be no trial's."""
    try:
        return int(cells.number(cell))
    except (ValueError, OverflowError):
        return -1


def _status(has_values: bool, cell: Any) -> str:
    status = "" if cells.is_empty(cell) else str(cell).strip().casefold()
    if status not in _STATUSES:
        raise ValueError(f"{cell!r} is none of {list(filter(None, _STATUSES))}.")
    if _STATUSES[status] == "failed" and has_values:
        raise ValueError("it says failed, but the row has a result. Clear one of them.")
    return _STATUSES[status]


def _trial(read: Callable[..., Any], columns: _Columns, space: Space) -> Any:
    """None if a cell is faulty, for which `read` gives None."""
    pairs = zip(columns.parameters, space.axes.items(), strict=True)
    point = tuple(read(column, functools.partial(_code, *axis)) for column, axis in pairs)
    values = [read(column, cells.number) for column in columns.values]
    errors = [read(column, _error) for column in columns.errors]
    has_values = None not in values and all(map(math.isfinite, values))
    status = read("status", functools.partial(_status, has_values))
    note = read("note", lambda cell: "" if cells.is_empty(cell) else cells.unescaped(str(cell)))
    if None in (*point, *values, *errors, status):
        return None
    number = read("number", _number)
    if status == "pruned":  # its value is only an intermediate one
        values, note = [math.nan] * len(values), note or f"pruned at {values}"
    if status == "pending" and np.isnan(values).all():
        return Record(number, point)
    return Record(number, point, values, None if np.isnan(errors).all() else errors, note)


def from_dataframe(table: Any, space: Space, study: Description) -> list[Record]:
    """Every row is checked before any is returned."""
    if not isinstance(table, pandas().DataFrame):
        raise TypeError(f"table must be a pandas DataFrame, not a {type(table).__name__}.")
    columns, trials, faults = _Columns(study), [], []
    places = _places(table.columns, columns)

    def read(label: Any, row: Sequence[Any], column: str, parse: Callable[[Any], Any]) -> Any:
        try:
            return parse(row[places[column]] if column in places else None)
        except (ValueError, TypeError, OverflowError) as error:
            faults.append(f"row {label!r}, column {column!r}: {error}")
            return None

    for label, *row in table.itertuples(name=None):
        is_blank = all(cells.is_empty(row[place]) for place in places.values())
        if not is_blank and str(row[places.get("status", 0)]) != "WAITING":
            trials.append(_trial(functools.partial(read, label, row), columns, space))
    if faults:
        more = [f"and {len(faults) - _FAULTS_SHOWN} more"] * (len(faults) > _FAULTS_SHOWN)
        lines = ["Nothing was added. By the table's index:", *faults[:_FAULTS_SHOWN], *more]
        raise ValueError("\n  ".join(lines))
    return trials


def _is_close(own: Any, other: Any) -> bool:
    return bool(np.allclose(own, other, rtol=_SAME, atol=0, equal_nan=True))


def merged(known: Sequence[Record], rows: Sequence[Record]) -> list[Record]:
    """What to write: results of pending trials under their own numbers, and new trials after."""
    told: dict[int, Record] = {}
    new: list[Record] = []
    for row in rows:
        own = told.get(row.number, known[row.number]) if 0 <= row.number < len(known) else None
        if own is not None and _is_close(own.point, row.point):
            if row.status == "pending" or (own.values and _is_close(own.values, row.values)):
                continue
            if own.status == "pending":
                told[own.number] = row._replace(point=own.point)
                continue
        new.append(row._replace(number=len(known) + len(new)))
    return [*told.values(), *new]
