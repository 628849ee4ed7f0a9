"""Putting the generated passages and pictures in their places in a checkout.

A page marks the place of a passage with `<!-- generated: NAME -->` and `<!-- end -->`. A picture
holds a digest of the rows that it shows, since its pixels differ between versions of Matplotlib.
"""

import hashlib
import pathlib
import re

from PIL import Image

from jbo_benchmarks.manual.exhibits import PASSAGES, PICTURES
from jbo_benchmarks.peers import stored
from jbo_benchmarks.report import Report
from jbo_benchmarks.runner import BenchmarkError

PASSAGE = re.compile(r"^<!-- generated: ([^\n]*) -->\n.*?^<!-- end -->$", re.DOTALL | re.MULTILINE)
_DIGEST = "Digest of the rows"


def pages(checkout: pathlib.Path) -> list[pathlib.Path]:
    return [checkout / "README.md", *sorted((checkout / "docs").rglob("*.md"))]


def with_passages(page: str) -> str:
    """The text of a page, with each of its passages as the stored rows give it."""

    def passage(match: re.Match[str]) -> str:
        name = match[1]
        if "<!-- generated:" in match[0][1:]:
            raise BenchmarkError(f"The passage {name!r} has no <!-- end -->. Add one after it.")
        if name not in PASSAGES:
            raise BenchmarkError(f"There is no passage {name!r}. Add it to exhibits.PASSAGES.")
        return f"<!-- generated: {name} -->\n\n{PASSAGES[name]()}\n\n<!-- end -->"

    return PASSAGE.sub(passage, page)


def _digest_of_rows(picture: str) -> str:
    digest = hashlib.sha256()
    for pattern in PICTURES[picture].stored:
        for path in sorted(stored.DIRECTORY.glob(f"{pattern}.json")):
            digest.update(repr(stored.load(path.stem)).encode())
    return digest.hexdigest()


def shows_the_stored_rows(checkout: pathlib.Path, picture: str) -> bool:
    with Image.open(checkout / "docs" / "images" / f"{picture}.png") as image:
        return image.info.get(_DIGEST) == _digest_of_rows(picture)


def write(checkout: pathlib.Path) -> None:
    for path in pages(checkout):
        old = path.read_text(encoding="utf-8")
        if (new := with_passages(old)) != old:
            path.write_text(new, encoding="utf-8")
            print(f"Changed {path.relative_to(checkout)}. Check that its prose still holds.")
    images = Report(checkout / "docs" / "images")
    for name, picture in PICTURES.items():
        images.figure(name, picture.draw(), notes={_DIGEST: _digest_of_rows(name)})
