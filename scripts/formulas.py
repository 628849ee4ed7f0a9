"""A MkDocs hook that turns $formulas$ into MathML, which browsers draw without a script."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **_: Any) -> str:
    def drawn(found: re.Match[str]) -> str:
        tag, display = found[1], "block" if found[1] == "div" else "inline"
        mathml = convert(html.unescape(found[2]), display=display)
        # The converter prints a command that it does not know, and raises no error.
        if unknown := re.search(r"\\[a-zA-Z]+", mathml):
            raise ValueError(f"{unknown[0]} cannot be drawn. Write {found[2]!r} without it.")
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return _MARKED.sub(drawn, content)
