"""A space that is the rows of a table."""

import base64
import collections
import functools
import json
import numbers
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jbo.spaces.choices import is_scalar
from jbo.spaces.parameters import (
    MAX_CHOICES,
    MAX_LEVELS,
    Categorical,
    Integer,
    Label,
    Parameter,
    Real,
)

MAX_ROWS, _MAX_CELLS = 10**6, 5 * 10**7
_LOGARITHMIC = 1_000  # a positive column whose ends have this ratio


def _check_size(rows: int, columns: int) -> None:
    if not 0 < rows <= MAX_ROWS or not 0 < rows * columns <= _MAX_CELLS:
        raise ValueError(
            f"Candidates takes 1 to {MAX_ROWS:,} rows and up to {_MAX_CELLS:,} cells, not "
            f"{rows:,} rows of {columns:,} columns."
        )


def _columns(table: Any) -> dict[str, list[Any]]:
    if hasattr(table, "columns") and hasattr(table, "iloc"):
        _check_size(*table.shape)
        if twice := [name for name, n in collections.Counter(table.columns).items() if n > 1]:
            raise ValueError(f"The table has two columns called {twice[0]!r}. Keep one.")
        return {n: own.astype(object).where(own.notna(), None).tolist() for n, own in table.items()}
    if not isinstance(table, Sequence) or not all(isinstance(row, Mapping) for row in table):
        raise TypeError(
            f"table must be a DataFrame or a list of dicts, not {type(table).__name__}."
        )
    _check_size(len(table), len(table[0]) if table else 0)
    names = table[0].keys()
    if (odd := next((i for i, row in enumerate(table) if row.keys() != names), None)) is not None:
        raise ValueError(f"Row {odd} has {list(table[odd])}, but row 0 has {list(names)}.")
    return {name: [row[name] for row in table] for name in names}


def _numeric(cells: list[Any], is_whole: bool) -> tuple[Parameter, np.ndarray]:
    codes = np.array(cells, float)
    if not (is_finite := np.isfinite(codes)).all():
        raise ValueError(f"row {is_finite.argmin()} has no finite number. Fill it in, or drop it.")
    low, high = codes.min().item(), codes.max().item()
    if is_whole and (high - low > MAX_LEVELS or max(high, -low) >= 2**53):
        raise ValueError("its whole numbers are too large. Convert them to text or to floats.")
    parameter = (Integer if is_whole else Real)(low, high, log=0 < _LOGARITHMIC * low <= high)
    return parameter, codes.astype(np.int64) if is_whole else codes + 0.0


def _read(cells: list[Any]) -> tuple[Parameter, np.ndarray]:
    """A column's parameter, and its codes."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds and all(issubclass(kind, numbers.Real) and kind is not bool for kind in kinds):
        return _numeric(cells, all(issubclass(kind, numbers.Integral) for kind in kinds))
    if kinds - {str, bool}:
        cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
        if odd := [cell for cell in cells if not is_scalar(cell)]:
            raise TypeError(f"{odd[0]!r} is neither a number nor text. Convert the column.")
    keys = list(zip(map(type, cells), cells, strict=True)) if len(kinds) > 1 else cells
    distinct = dict(zip(keys, cells, strict=True))
    if len(distinct) <= MAX_CHOICES:
        places = {key: place for place, key in enumerate(distinct)}
        return Categorical(distinct.values()), np.array([places[key] for key in keys])
    if not all(isinstance(cell, str) for cell in distinct.values()):
        raise TypeError(f"it has over {MAX_CHOICES} values, so make them all numbers or all text.")
    return Label(), np.array(cells, object)


class Candidates:
    """A search space given as a table of candidates. Every suggestion is one row, as a dict.

    Every column is a parameter, so leave results out of the table. The model treats numeric columns
    as numbers, and text columns as categories. A study's file stores the whole table.

    A positive column whose largest value is at least 1,000 times its smallest is modelled on a
    logarithmic scale. A text column with over 1,000 different values, such as a name, is included
    in the suggestions but not modelled.

    Args:
        table: a pandas DataFrame, or a list of dicts with the same keys, of up to a million rows.

    Examples:
        >>> import jbo
        >>> rows = [{"solvent": s, "heat": t} for s in ("water", "ethanol") for t in (20, 60)]
        >>> study = jbo.Study(jbo.Candidates(rows), algorithm=jbo.RandomSearch())
        >>> study.ask().params in rows
        True
    """

    def __init__(self, table: Any) -> None:
        self._take(_columns(table))

    def _take(self, columns: Mapping[str, list[Any]]) -> None:
        self._parameters: dict[str, Parameter] = {}
        self._codes: dict[str, np.ndarray] = {}
        for name, cells in columns.items():
            if not isinstance(name, str):
                raise TypeError(f"A column's name must be text, not {name!r}.")
            try:
                self._parameters[name], self._codes[name] = _read(cells)
            except (TypeError, ValueError, OverflowError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"The column {name!r}: {error}") from error

    @functools.cached_property
    def _packed(self) -> str:
        """As text for a file: the columns in JSON, compressed."""
        columns = {}
        for name, codes in self._codes.items():
            choices = getattr(self._parameters[name], "choices", None)
            columns[name] = (
                codes if choices is None else np.array(choices, object)[codes]
            ).tolist()
        return base64.b64encode(zlib.compress(json.dumps(columns).encode(), 1)).decode()

    @classmethod
    def _unpacked(cls, text: str) -> "Candidates":
        candidates = cls.__new__(cls)
        try:
            candidates._take(json.loads(zlib.decompress(base64.b64decode(text))))
        except zlib.error as error:
            raise ValueError(f"its candidates cannot be read: {error}") from error
        vars(candidates)["_packed"] = text
        return candidates

    def __len__(self) -> int:
        return len(next(iter(self._codes.values())))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Candidates)
            and list(self._parameters.items()) == list(other._parameters.items())
            and all(map(np.array_equal, self._codes.values(), other._codes.values()))
        )

    def __hash__(self) -> int:
        return hash(tuple(self._parameters))

    def __repr__(self) -> str:
        return f"<Candidates: {len(self):,} rows of {', '.join(self._codes)}>"
