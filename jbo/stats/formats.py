"""A table of marked cells, written as text, Markdown, LaTeX or HTML."""

import html
import re
import textwrap
from collections.abc import Callable
from typing import Literal, NamedTuple

from jbo import _html

_NARROWEST_CAPTION = 80  # characters of a line of text


class Cell(NamedTuple):
    text: str
    mark: Literal["best", "tied"] | None = None
    is_number: bool = False  # rather than a label, which a user may have written


class Layout(NamedTuple):
    """The caption has "{best}" and "{tied}" where it says what the marks look like."""

    caption: str
    header: list[Cell]
    body: list[list[Cell]]
    footer: list[list[Cell]]

    @property
    def rows(self) -> list[list[Cell]]:
        return [self.header, *self.body, *self.footer]


class Table(str):
    """Text that shows itself without quotes in a console, and as HTML in a notebook."""

    _page: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._page


def written(layout: Layout, format: str) -> Table:
    table = Table(WRITERS[format](layout))
    table._page = _as_html(layout)
    return table


def _one_line(text: str) -> str:
    """A line break or another control character in a label would break the table's rows."""
    return "".join(character if character.isprintable() else " " for character in text)


def _marked(text: str, cell: Cell, best: str, tied: str) -> str:
    return {"best": best, "tied": tied, None: "{}"}[cell.mark].format(text)


def _caption_with_fonts(layout: Layout) -> str:
    return layout.caption.format(best="Bold", tied="italic")


def _padded(rows: list[list[str]]) -> list[list[str]]:
    # Markdown needs three dashes under each heading.
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    return [list(map(str.ljust, row, widths)) for row in rows]


def _as_text(layout: Layout) -> str:
    def shown(cell: Cell) -> str:
        return _marked(_one_line(cell.text), cell, "{} *", "{} ~")

    rows = _padded([list(map(shown, row)) for row in layout.rows])
    lines = ["  ".join(row).rstrip() for row in rows]
    width = max(map(len, lines))
    if layout.footer:
        lines.insert(-len(layout.footer), "-" * width)
    lines.insert(1, "-" * width)
    caption = layout.caption.format(best="*", tied="~")
    return "\n".join([*lines, "", *textwrap.wrap(caption, max(width, _NARROWEST_CAPTION))])


# Dialects of Markdown differ in what a backslash escapes, but all of them read HTML's entities.
_MARKDOWN_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "*_`"}
    | {character: f"&#{ord(character)};" for character in "\\|<>&[]{}$~^"}
)


def _as_markdown(layout: Layout) -> str:
    def shown(cell: Cell) -> str:
        text = cell.text if cell.is_number else _one_line(cell.text).translate(_MARKDOWN_ESCAPES)
        return _marked(text, cell, "**{}**", "*{}*")

    rows = _padded([list(map(shown, row)) for row in layout.rows])
    rows.insert(1, ["-" * len(heading) for heading in rows[0]])
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([*lines, "", _caption_with_fonts(layout)])


_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "_%&$#{}"}
    # At the start of a row, [ and * would be read as options of the \\ that ends the row above.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
    }
)
_LATEX_NUMBERS = str.maketrans({"-": "$-$", "±": r"$\pm$"})


def _latex_label(text: str) -> str:
    escaped = _one_line(text).translate(_LATEX_ESCAPES)
    return re.sub("-(?=-)", "-{}", escaped)  # LaTeX would join two hyphens into a dash


def _as_latex(layout: Layout) -> str:
    """It needs no package."""

    def shown(cell: Cell) -> str:
        text = _latex_label(cell.text)
        if cell.is_number:
            text = cell.text.translate(_LATEX_NUMBERS).replace("inf", r"$\infty$")
        return _marked(text, cell, r"\textbf{{{}}}", r"\textit{{{}}}")

    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_latex_label(_caption_with_fonts(layout))}}}",
        rf"\begin{{tabular}}{{l{'c' * (len(layout.header) - 1)}}}",
        r"\hline",
    ]
    for rows in ([layout.header], layout.body, layout.footer):
        if rows:
            lines += [" & ".join(map(shown, row)) + r" \\" for row in rows]
            lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}"])


def _as_html(layout: Layout) -> str:
    def shown(cell: Cell) -> str:
        return _marked(html.escape(_one_line(cell.text)), cell, "<b>{}</b>", "<i>{}</i>")

    def line(tag: str, row: list[Cell]) -> str:
        return f"<tr>{''.join(f'<{tag}>{shown(cell)}</{tag}>' for cell in row)}</tr>"

    lines = [line("th", layout.header), *(line("td", row) for row in layout.rows[1:])]
    caption = html.escape(_caption_with_fonts(layout))
    return _html.framed(caption, "".join(lines))


WRITERS: dict[str, Callable[[Layout], str]] = {
    "text": _as_text,
    "markdown": _as_markdown,
    "latex": _as_latex,
}
