"""The command `manual`."""

import pathlib
import time
from collections.abc import Sequence

from jbo_benchmarks.isolation import require
from jbo_benchmarks.runner import BenchmarkError, Runner

CHECKOUT = pathlib.Path(__file__).parents[2]


def main(runner: Runner, measured: Sequence[str] | None) -> None:
    """Write the manual, after making the `measured` rows again. An empty list means all of them."""
    if not (CHECKOUT / "mkdocs.yml").exists():
        raise BenchmarkError("This command edits the manual, so run it in a clone of jbo.")
    require("plot", "matplotlib")
    from jbo_benchmarks.manual import pages

    if measured is not None:
        _measure(runner, measured)
    pages.write(CHECKOUT)


def _measure(runner: Runner, names: Sequence[str]) -> None:
    # Only measuring needs the peers and the problems' packages.
    from jbo_benchmarks.manual.measurements import MEASUREMENTS

    if unknown := [name for name in names if name not in MEASUREMENTS]:
        raise BenchmarkError(
            f"--measure: no {', '.join(unknown)}. Choose from {', '.join(MEASUREMENTS)}."
        )
    for name in dict.fromkeys(names or MEASUREMENTS):
        start = time.perf_counter()
        MEASUREMENTS[name](runner).save(name)
        print(f"{name} took {time.perf_counter() - start:.0f} s", flush=True)
