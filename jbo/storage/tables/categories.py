"""A category's choices as cells, and the choice that a cell means."""

import ast
import collections
import json
from collections.abc import Callable, Sequence
from typing import Any

from jbo.spaces.choices import is_data, is_scalar, key_of, plain
from jbo.storage.tables import cells
from jbo.storage.tables.numerals import readings


def labels(choices: Sequence[Any], keys: Sequence[str]) -> list[str]:
    """A text of its own for each. Text that reads like another choice stands in quotes."""
    texts = [str(c) if is_data(c) else key for c, key in zip(choices, keys, strict=True)]
    counts = collections.Counter(map(cells.tidy, texts))
    return [
        json.dumps(text) if isinstance(choice, str) and counts[cells.tidy(text)] > 1 else text
        for choice, text in zip(choices, texts, strict=True)
    ]


def _as_number(choice: Any) -> Any:
    if isinstance(choice, str):
        return readings(choice).get(".")
    return choice if isinstance(choice, int | float) else None


class Categories:
    """In a file, all that is text is read as text first. A DataFrame's cells have types."""

    def __init__(self, choices: Sequence[Any], keys: Sequence[str], is_typed: bool) -> None:
        self._choices, self._labels = list(choices), labels(choices, keys)
        self._by_key = {key: index for index, key in enumerate(keys)}
        self._by_identity = {id(c): i for i, c in enumerate(choices) if not is_scalar(c)}
        self._by_label = {cells.tidy(label): index for index, label in enumerate(self._labels)}
        self._is_typed = is_typed

    def index(self, cell: Any, number: Callable[[Any], float]) -> int:
        if id(cell) in self._by_identity:
            return self._by_identity[id(cell)]
        if cells.is_empty(cell := plain(cell)):
            return self._of_nothing(cell)
        if isinstance(cell, str):
            return self._of_text(cell, number)
        if (index := self._by_key.get(key_of(cell))) is not None:
            return index
        # A number has lost its spelling: 3.1 may have been "3.10".
        is_it = [_as_number(choice) == cell for choice in self._choices]
        spelt = [cells.tidy(label).casefold() == str(cell).casefold() for label in self._labels]
        return self._one(cell, is_it, spelt)

    def _of_text(self, cell: str, number: Callable[[Any], float]) -> int:
        spellings = cells.unescaped(cell), cell
        for text in spellings if self._is_typed else ():
            if repr(text) in self._by_key:
                return self._by_key[repr(text)]
        for text in map(cells.tidy, spellings):
            if text in self._by_label:
                return self._by_label[text]
        text = cells.tidy(spellings[0])
        shown = [cells.tidy(c if isinstance(c, str) else label) for c, label in self._pairs()]
        if text[:1] in "([{":
            try:
                key = key_of(ast.literal_eval(text))
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                key = None
            alike = [own == key for own in self._by_key]
        else:
            value = number(text) if readings(text) else None
            alike = [value is not None and _as_number(c) == value for c in self._choices]
        loosely = [own.casefold() == text.casefold() for own in shown]
        return self._one(cell, [own == text for own in shown], alike, loosely)

    def _of_nothing(self, cell: Any) -> int:
        """pandas reads text such as None as a missing value."""
        blanks = [i for i, label in enumerate(self._labels) if _is_blank(self._choices[i], label)]
        exact = [i for i in blanks if self._choices[i] is cell or self._choices[i] == str(cell)]
        if not self._is_typed:  # there, the word None would be in the cell
            blanks = [i for i in blanks if not str(self._choices[i] or "").strip()]
        if len(exact or blanks) != 1:
            advice = " Try keep_default_na=False." * self._is_typed
            raise ValueError(f"it is empty, not one of {self._choices}.{advice}")
        return (exact or blanks)[0]

    def _pairs(self) -> Any:
        return zip(self._choices, self._labels, strict=True)

    def _one(self, cell: Any, *tests: list[bool]) -> int:
        """By the first of ever looser tests that any choice passes."""
        for test in tests:
            if len(found := [index for index, passes in enumerate(test) if passes]) > 1:
                raise ValueError(
                    f"{cell!r} could be any of {[self._choices[i] for i in found]}. Keep the "
                    "column as text."
                )
            if found:
                return found[0]
        raise ValueError(f"{cell!r} is none of {self._choices}.")


def _is_blank(choice: Any, label: str) -> bool:
    return (choice if isinstance(choice, str) else label).strip().casefold() in cells.MISSING
