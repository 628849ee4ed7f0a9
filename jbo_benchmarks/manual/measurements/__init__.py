"""Each measurement takes a runner, and returns the rows that the manual keeps."""

from collections.abc import Callable

from jbo_benchmarks.manual.measurements import default, papers, times
from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.runner import Runner

MEASUREMENTS: dict[str, Callable[[Runner], Rows]] = {
    "corpus": default.corpus,
    "yardsticks": default.yardsticks,
    "wide": default.wide,
    "rugged": default.rugged,
    "fidelity": default.fidelity,
    "related": default.related,
    "gradients": default.gradients,
    "pairs": default.pairs,
    "plates": default.plates,
    "summaries": default.summaries,
    "search_cv": default.search_cv,
    "precision": default.precision,
    "simopt": default.simopt,
    "noisy_hartmann": papers.noisy_hartmann,
    "sample_average": papers.sample_average,
    "composite": papers.composite,
    "hei": papers.hei,
    "mambo": papers.mambo,
    "bofip": papers.bofip,
    "mabo": papers.mabo,
    "look_ahead": papers.look_ahead,
    "speed": times.speed,
    "race": times.race,
    "cold_start": times.cold_start,
    "sweep": times.sweep,
    "asks": times.asks,
    "shell": times.shell,
}
