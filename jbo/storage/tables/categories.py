"""A category's choices as cells, and the choice that a cell means."""

import ast
import collections
import contextlib
import functools
import json
import math
from collections.abc import Callable, Sequence
from typing import Any

from jbo.spaces.axes import Axis, Choice
from jbo.spaces.choices import is_data, is_scalar, key_of, plain, restored
from jbo.storage.records import Record
from jbo.storage.tables import cells
from jbo.storage.tables.numerals import readings, unambiguous


def known_choices(
    name: str, axis: Axis | None, records: Sequence[Record]
) -> tuple[list[Any], list[str], list[Any]]:
    """A parameter's choices, their keys and their stored forms.

    Values that trials have from before a change of the space count too. `axis` is None for a
    parameter that has been removed.
    """
    choices: list[Any] = []
    stored: dict[str, Any] = {}
    if isinstance(axis, Choice):
        choices = list(axis.parameter.choices)
        stored = dict(zip(axis.parameter._keys, axis.parameter._stored, strict=True))
    forms = {repr(one.params[name]): one.params[name] for one in records if name in one.params}
    for form in forms.values():
        value = restored(form)
        if key_of(value) not in stored and not _can_express(axis, name, value):
            stored[key_of(value)] = form
            choices.append(value)
    return choices, list(stored), list(stored.values())


def _can_express(axis: Axis | None, name: str, value: Any) -> bool:
    if axis is None:
        return False
    try:
        axis.code(name, value)
    except (TypeError, ValueError):
        return False
    return True


def labels(choices: Sequence[Any], keys: Sequence[str]) -> list[str]:
    """A text of its own for each. Blank text, or text like another choice, stands in quotes."""
    texts = [str(c) if is_data(c) else key for c, key in zip(choices, keys, strict=True)]
    padded = {unambiguous(choice) for choice in choices if isinstance(choice, float)}
    unquoted = {place for place, choice in enumerate(choices) if isinstance(choice, str)}
    while True:  # text in quotes can in turn be like another choice
        tidied = list(map(cells.tidy, texts))
        counts = collections.Counter([*tidied, *padded, ""])
        clashing = {place for place in unquoted if counts[tidied[place]] > 1}
        if not clashing:
            return texts
        unquoted -= clashing
        for place in clashing:
            texts[place] = json.dumps(texts[place])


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
        for index, choice in enumerate(choices):
            if isinstance(choice, float):  # as a text file has it
                self._by_label.setdefault(unambiguous(choice), index)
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
        return self._one(cell, is_it, spelt, self._near(cell))

    def _of_text(self, cell: str, number: Callable[[Any], float]) -> int:
        spellings = cells.unescaped(cell), cell
        for text in spellings if self._is_typed else ():
            if repr(text) in self._by_key:
                return self._by_key[repr(text)]
        for text in map(cells.tidy, spellings):
            if text in self._by_label:
                return self._by_label[text]
        text = cells.tidy(spellings[0])
        with contextlib.suppress(ValueError):  # it was in quotes until the space was changed
            if text.startswith('"') and repr(json.loads(text)) in self._by_key:
                return self._by_key[repr(json.loads(text))]
        shown = [cells.tidy(c if isinstance(c, str) else label) for c, label in self._pairs()]
        value = None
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
        # Some programs write _x0010_ to a workbook as it is, where it reads as one character.
        escaped = cells.tidy(cells.with_xml_escapes(spellings[0]))
        literally = [own == escaped for own in shown]
        exactly = [own == text for own in shown]
        return self._one(cell, exactly, alike, loosely, literally, self._near(value))

    def _near(self, number: Any) -> list[bool]:
        """Which choices are that number, to the 15 digits that a spreadsheet keeps."""
        return [
            type(number) in (int, float)
            and (type(choice) is float or cells.is_long_integer(choice))
            and math.isclose(choice, number, rel_tol=1e-14)
            for choice in self._choices
        ]

    def _of_nothing(self, cell: Any) -> int:
        """pandas reads text such as None as a missing value."""
        blanks = [i for i, label in enumerate(self._labels) if _is_blank(self._choices[i], label)]
        exact = [i for i in blanks if self._choices[i] is cell or self._choices[i] == str(cell)]
        if not self._is_typed:  # there, the word None would be in the cell
            blanks = [i for i in blanks if not str(self._choices[i] or "").strip()]
        if len(exact or blanks) != 1:
            advice = " Try keep_default_na=False." if self._is_typed else ""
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


class Labels:
    """The texts of a column of candidates that is not modelled, such as their names."""

    def __init__(self, labels: Any) -> None:
        self._exact = set(labels)

    @functools.cached_property
    def _by_tidy_text(self) -> dict[str, str | None]:
        """None for a text that could be several."""
        found: dict[str, str | None] = {}
        for label in self._exact:
            text = cells.tidy(label)
            found[text] = None if text in found else label
        return found

    def find(self, text: str) -> str | None:
        return text if text in self._exact else self._by_tidy_text.get(cells.tidy(text))
