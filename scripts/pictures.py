"""Draw the guides' pictures by running their own code: python scripts/pictures.py [PAGE ...]

The other pictures come from `python -m jbo_benchmarks manual`.
"""

import pathlib
import re
import sys
from typing import Any

import matplotlib.pyplot as plt

from jbo_benchmarks.report import Report

DOCS = pathlib.Path(__file__).parents[1] / "docs"
_BLOCK = re.compile(r"```python\n(.*?)```\s*(?:!\[[^]]*]\(\S+/images/([\w-]+)\.png\))?", re.DOTALL)


def main() -> None:
    plt.switch_backend("agg")
    plt.rcParams["figure.figsize"] = 6.4, 3.4
    pages = [DOCS.parent / "README.md", *DOCS.glob("start/*.md"), *DOCS.glob("guides/*.md")]
    for page in map(pathlib.Path, sys.argv[1:]) if sys.argv[1:] else sorted(pages):
        blocks, names = _BLOCK.findall(page.read_text(encoding="utf-8")), dict[str, Any]()
        for code, picture in blocks if any(picture for _, picture in blocks) else ():
            exec(code, names)
            if picture:
                Report(DOCS / "images").figure(picture, plt.gcf())
                plt.close("all")


if __name__ == "__main__":
    main()
