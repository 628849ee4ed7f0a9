"""Finding the encoding of a text file."""

import codecs
import contextlib
import re
import unicodedata
from collections.abc import Iterable

_BYTE_ORDER_MARKS = {
    "utf-8": (codecs.BOM_UTF8,),
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
# Those in which Excel saves a plain CSV file, the most widely used first.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gbk", "cp949", "cp950", "mac_roman", "cp850"),
)
_WORD = re.compile("[0-9a-z\x80-\U0010ffff]+")


def declared(content: bytes) -> str | None:
    """The encoding that a byte order mark names."""
    marked = (name for name, marks in _BYTE_ORDER_MARKS.items() if content.startswith(marks))
    return next(marked, None)


def decoded(content: bytes, encoding: str | None, known: Iterable[str]) -> tuple[str, list[str]]:
    """The text, and any warning about it. `known` are the study's own names, choices and notes."""
    stated = encoding or declared(content)
    encoding = stated or _unicode_form(content)
    try:
        return content.decode(encoding).lstrip("\ufeff"), []
    except LookupError as error:
        raise ValueError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from error
    except UnicodeDecodeError as error:
        if stated is None and (found := _in_a_code_page(content, known)):
            return found
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} is not in the encoding {encoding}. Save it as UTF-8, or pass encoding=, "
            "such as 'cp1252' for Excel's plain CSV in Western languages."
        ) from error


def _unicode_form(content: bytes) -> str:
    """In UTF-16, every other byte of Latin text is zero."""
    start = content[:400]
    for first, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[first::2].count(0) > len(start) / 8:
            return encoding
    return "utf-8"


def _telling_words(text: str) -> set[str]:
    """Those that encodings disagree about."""
    words = _WORD.findall(unicodedata.normalize("NFKC", text).casefold())
    return {word for word in words if not word.isascii()}


def _in_a_code_page(content: bytes, known: Iterable[str]) -> tuple[str, list[str]] | None:
    """As read in the code page that finds the most known words, if that settles them."""
    words = _telling_words(" ".join(text for text in known if not text.isascii()))
    if not words:
        return None
    found: dict[str, frozenset[str]] = {}
    for encoding in _CODE_PAGES:
        with contextlib.suppress(UnicodeDecodeError):
            found[encoding] = frozenset(words & _telling_words(content.decode(encoding)))
    most = max(map(len, found.values()))
    best = [encoding for encoding in found if len(found[encoding]) == most]
    if not most or len({found[encoding] for encoding in best}) > 1:
        return None
    text = content.decode(best[0])
    if rivals := [encoding for encoding in best if content.decode(encoding) != text]:
        return text, [
            f"The file was read in the encoding {best[0]}, but it could also be {rivals[0]}. If "
            "a note or a label came out wrong, call add_file again with encoding=."
        ]
    return text, []
