"""Every generated passage and picture of the manual. They read stored rows, and run nothing."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jbo_benchmarks.manual.exhibits import corpus, features, papers, times


class Picture(NamedTuple):
    draw: Callable[[], Any]  # returns a Matplotlib figure
    stored: tuple[str, ...]  # patterns for the names of the files in `stored` that it shows


HEADLINES = {
    "corpus.md#results": corpus.headline,
    "benchmarks.md#one-point-at-a-time": times.speed_headline,
    "benchmarks.md#a-new-process": times.cold_start_headline,
    "benchmarks.md#sweeps": times.sweep_headline,
}


def _headlines() -> str:
    return "\n".join(f"- {text()} ([How](docs/{place}))" for place, text in HEADLINES.items())


PASSAGES: dict[str, Callable[[], str]] = {
    "headlines": _headlines,
    "corpus headline": corpus.headline,
    "corpus": corpus.whole,
    "corpus sample": corpus.sample,
    "corpus beside CMA-ES": corpus.beside_cma,
    "corpus beside Ax": corpus.beside_ax,
    "where it loses": corpus.where_it_loses,
    "wide": corpus.wide,
    "rugged": corpus.rugged,
    "race": times.race,
    "speed headline": times.speed_headline,
    "speed": times.speed,
    "cold start headline": times.cold_start_headline,
    "cold start": times.cold_start,
    "sweep headline": times.sweep_headline,
    "sweep": times.sweep,
    "asks": times.asks,
    "shell": times.shell,
    "fidelity": features.fidelity,
    "related": features.related,
    "gradients": features.gradients,
    "pairs": features.pairs,
    "plates": features.plates,
    "intervals": features.intervals,
    "chances": features.chances,
    "search cv": features.search_cv,
    "precision": features.precision,
    "simopt": features.simopt,
    "noisy hartmann": papers.noisy_hartmann,
    "sample average": papers.sample_average,
    "composite": papers.composite,
    "hei": papers.hei,
    "mambo": papers.mambo,
    "bofip": papers.bofip,
    "bofip early": papers.bofip_early,
    "mabo": papers.mabo,
    "look ahead": papers.look_ahead,
}

PICTURES = {
    "corpus": Picture(corpus.picture, ("manual_corpus", "manual_yardsticks", "corpus_*")),
    "race": Picture(times.race_picture, ("manual_race",)),
    "simopt": Picture(features.simopt_picture, ("manual_simopt",)),
    "monte-carlo": Picture(papers.noisy_hartmann_picture, ("manual_noisy_hartmann",)),
    "hei": Picture(papers.hei_picture, ("manual_hei",)),
    "mambo": Picture(papers.mambo_picture, ("manual_mambo",)),
    "bofip": Picture(papers.bofip_picture, ("manual_bofip",)),
    "mabo": Picture(papers.mabo_picture, ("manual_mabo",)),
}
