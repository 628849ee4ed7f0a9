"""Draw the guides' pictures by running their own code: python scripts/pictures.py

The other pictures come from the benchmarks' commands `reproduce` and `race`.
"""

import pathlib
import re
from typing import Any

import matplotlib.pyplot as plt

from jbo_benchmarks.report import Report

DOCS = pathlib.Path(__file__).parents[1] / "docs"
_BLOCK = re.compile(r"```python\n(.*?)```\s*(?:!\[[^]]*]\(\.\./images/([\w-]+)\.png\))?", re.DOTALL)


def main() -> None:
    plt.switch_backend("agg")
    plt.rcParams["figure.figsize"] = 6.4, 3.4
    for page in sorted([*DOCS.glob("start/*.md"), *DOCS.glob("guides/*.md")]):
        blocks, names = _BLOCK.findall(page.read_text(encoding="utf-8")), dict[str, Any]()
        for code, picture in blocks if any(picture for _, picture in blocks) else ():
            exec(code, names)
            if picture:
                Report(DOCS / "images").figure(picture, plt.gcf())
                plt.close("all")


if __name__ == "__main__":
    main()
