"""Changing cells of an existing workbook, and nothing else in it.

Loading and saving it with openpyxl would drop shapes, parts of charts and the stored values of
formulas. So the worksheet's XML is edited here, and the other parts are copied as they are.
"""

import bisect
import datetime
import io
import posixpath
import re
import zipfile
from typing import Any
from xml.dom import minidom

from jbo._optional import openpyxl
from jbo.storage.tables import cells, sheets, workbooks
from jbo.storage.tables.sheets import Edits, Sheet

_TEXT_FORMAT = "49"  # the built-in number format "@"


def edited(content: bytes, sheet: Sheet, edits: Edits) -> bytes:
    values = _changed_values(sheet, edits)
    if not values:
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    book_part, sheet_part, styles_part = _parts(archive, sheet.name)
    styles = _Styles(archive.read(styles_part)) if styles_part else None
    worksheet = _Worksheet(archive.read(sheet_part), styles)
    for (row, column), value in sorted(values.items()):
        worksheet.write(row, column, value)
    # Excel recalculates the formulas of a workbook that an older version has calculated.
    book = re.sub(rb'\bcalcId="\d+"', b'calcId="0"', archive.read(book_part))
    changed = {book_part: book, sheet_part: worksheet.to_bytes()}
    if styles_part and styles:
        changed[styles_part] = styles.to_bytes()
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as copy:
        for name in archive.namelist():
            copy.writestr(name, changed[name] if name in changed else archive.read(name))
    return file.getvalue()


def _changed_values(sheet: Sheet, edits: Edits) -> dict[tuple[int, int], Any]:
    """By Excel's row and column, from 1. A cell that is right already keeps its formatting."""
    values = {}
    for (index, place), cell in edits.items():
        old = sheets.cell_at(sheet, index, place)
        new = workbooks.value_of(cell)
        if new is None:
            is_same = cells.is_empty(old)
        elif isinstance(old, datetime.date | datetime.time | datetime.timedelta):
            is_same = str(old) == new  # a study holds a date as text
        else:
            is_same_kind = isinstance(old, bool) == isinstance(new, bool)
            is_same = is_same_kind and old == cells.as_text_in_a_spreadsheet(new)
        if not is_same:
            values[sheet.header_row + index - sheets.HEADER, place + 1] = new
    for row, column in values:
        workbooks.check_size(row, column)
    return values


def _parts(archive: zipfile.ZipFile, title: str | None) -> tuple[str, str, str | None]:
    """The names in the archive of the workbook, of one worksheet, and of any styles."""
    book_part = _related(archive, "")["officeDocument"]
    related = _related(archive, book_part)
    listed = minidom.parseString(archive.read(book_part)).getElementsByTagNameNS("*", "sheet")
    entry = next(one for one in listed if one.getAttribute("name") == title)
    identifier = next(value for (_, name), value in entry.attributes.itemsNS() if name == "id")
    return book_part, related[identifier], related.get("styles")


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, str]:
    """The parts that one refers to, both by their identifier and by their kind."""
    folder, name = posixpath.split(part)
    document = minidom.parseString(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    found = {}
    for link in document.getElementsByTagNameNS("*", "Relationship"):
        target = posixpath.normpath(posixpath.join(folder, link.getAttribute("Target"))).lstrip("/")
        found[link.getAttribute("Id")] = target
        found[posixpath.basename(link.getAttribute("Type"))] = target
    return found


def _children(parent: Any, name: str) -> list[Any]:
    return [child for child in parent.childNodes if child.localName == name]


def _new_child(parent: Any, name: str, before: Any = None) -> Any:
    tag = f"{parent.prefix}:{name}" if parent.prefix else name
    element = parent.ownerDocument.createElementNS(parent.namespaceURI, tag)
    return parent.insertBefore(element, before)


def _remove_attributes(element: Any, *names: str) -> None:
    for name in filter(element.hasAttribute, names):
        element.removeAttribute(name)


class _Styles:
    def __init__(self, xml: bytes) -> None:
        self._document = minidom.parseString(xml)
        self._lists = _children(self._document.documentElement, "cellXfs")
        self._formats = [one for parent in self._lists for one in _children(parent, "xf")]
        self._as_text: dict[int, int] = {}

    def as_text(self, style: int) -> int:
        """A style that looks like the given one, and keeps text from becoming a formula."""
        if style >= len(self._formats):
            return style
        if style not in self._as_text:
            wanted = self._formats[style].cloneNode(deep=True)
            if wanted.getAttribute("numFmtId") == _TEXT_FORMAT:
                return self._as_text.setdefault(style, style)
            wanted.setAttribute("numFmtId", _TEXT_FORMAT)
            wanted.setAttribute("applyNumberFormat", "1")
            existing = [one.toxml() for one in self._formats]
            if wanted.toxml() not in existing:
                existing.append(wanted.toxml())
                self._formats.append(self._lists[0].appendChild(wanted))
                self._lists[0].setAttribute("count", str(len(self._formats)))
            self._as_text[style] = existing.index(wanted.toxml())
        return self._as_text[style]

    def to_bytes(self) -> bytes:
        return self._document.toxml("UTF-8", standalone=True)


class _Numbered:
    """The rows of a worksheet, or the cells of a row, which must stay in order."""

    def __init__(self, parent: Any, name: str, row: int | None = None) -> None:
        self._parent = parent
        self._name = name
        self._row = row
        self.elements = _children(parent, name)
        self.numbers: list[int] = []
        for element in self.elements:
            if not element.hasAttribute("r"):  # it follows the one before it
                element.setAttribute("r", self._reference(self.last + 1))
            self.numbers.append(self._number(element.getAttribute("r")))

    @property
    def last(self) -> int:
        return self.numbers[-1] if self.numbers else 0

    def _reference(self, number: int) -> str:
        if self._row is None:
            return str(number)
        return f"{openpyxl().utils.get_column_letter(number)}{self._row}"

    def _number(self, reference: str) -> int:
        if self._row is None:
            return int(reference)
        return openpyxl().utils.coordinate_to_tuple(reference)[1]

    def element(self, number: int) -> Any:
        """It is created if it is absent."""
        place = bisect.bisect_left(self.numbers, number)
        if self.numbers[place : place + 1] != [number]:
            following = self.elements[place] if place < len(self.elements) else None
            self.numbers.insert(place, number)
            self.elements.insert(place, _new_child(self._parent, self._name, following))
            self.elements[place].setAttribute("r", self._reference(number))
        return self.elements[place]


class _Worksheet:
    def __init__(self, xml: bytes, styles: _Styles | None) -> None:
        self._document = minidom.parseString(xml)
        self._styles = styles
        (data,) = _children(self._document.documentElement, "sheetData")
        self._rows = _Numbered(data, "row")
        self._cells: dict[int, _Numbered] = {}

    def write(self, row: int, column: int, value: Any) -> None:
        if row not in self._cells:
            element = self._rows.element(row)
            _remove_attributes(element, "spans")  # a hint that new cells would make wrong
            self._cells[row] = _Numbered(element, "c", row)
        cell = self._cells[row].element(column)
        for child in list(cell.childNodes):
            cell.removeChild(child)
        _remove_attributes(cell, "t")
        if isinstance(value, str):
            self._write_text(cell, value)
        elif isinstance(value, bool):
            cell.setAttribute("t", "b")
            _new_child(cell, "v").appendChild(self._document.createTextNode(str(int(value))))
        elif value is not None:
            _new_child(cell, "v").appendChild(self._document.createTextNode(repr(value)))

    def _write_text(self, cell: Any, value: str) -> None:
        cell.setAttribute("t", "inlineStr")
        if self._styles:
            cell.setAttribute("s", str(self._styles.as_text(int(cell.getAttribute("s") or 0))))
        text = _new_child(_new_child(cell, "is"), "t")
        text.setAttribute("xml:space", "preserve")
        escaped = workbooks.xml_text(value, cell.getAttribute("r"))
        text.appendChild(self._document.createTextNode(escaped))

    def to_bytes(self) -> bytes:
        # Some readers go no further than the range that the worksheet says it uses.
        for dimension in _children(self._document.documentElement, "dimension"):
            stated = openpyxl().utils.range_boundaries(dimension.getAttribute("ref"))[2] or 1
            width = max(stated, *(row.last for row in self._cells.values()))
            letter = openpyxl().utils.get_column_letter(width)
            dimension.setAttribute("ref", f"A1:{letter}{self._rows.last}")
        return self._document.toxml("UTF-8", standalone=True)
