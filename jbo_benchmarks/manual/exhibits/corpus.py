"""The default beside its peers on the corpus, and MamBO and MABO on their own families."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from jbo_benchmarks.corpus import standings
from jbo_benchmarks.corpus.score import Yardstick
from jbo_benchmarks.manual.exhibits.cells import percent, seeds_of
from jbo_benchmarks.manual.rows import Rows
from jbo_benchmarks.peers import stored
from jbo_benchmarks.report import markdown, panels

_LABELS = {
    "Auto": "`Auto`",
    "c380079": "`Auto` in jbo 0.1.0",
    "BO": "`BO` in jbo 0.1.0",
    "GPSampler": "Optuna's `GPSampler`",
    "TPE": "Optuna's TPE",
    "Ax": "Ax",
    "CMA-ES": "CMA-ES",
    "random": "Random search",
}
_COLOURS = dict(zip(_LABELS, ["C0", "C9", "C4", "C1", "C2", "C3", "C5", "0.5"], strict=True))


@functools.cache
def _beside(*peers: str) -> Rows:
    """`Auto` and these peers, on the problems and the seeds that all of them have run."""
    ours = Rows.load("corpus")
    found = {"Auto": {problem: entry for (_, problem), entry in ours.entries.items()}}
    found |= {peer: stored.entries(f"corpus_{peer}") for peer in peers}
    problems = [one for one in ours.problems if all(one in own for own in found.values())]
    entries = {(method, one): own[one] for method, own in found.items() for one in problems}
    count = min(len(entry.results) for entry in entries.values())
    return Rows({name: one._replace(results=one.results[:count]) for name, one in entries.items()})


def _whole() -> Rows:
    return _beside("c380079", "BO", "TPE", "random")


def _sample() -> Rows:
    return _beside("c380079", "GPSampler", "TPE", "random")


@functools.cache
def _yardsticks() -> dict[str, Yardstick]:
    rows = Rows.load("yardsticks")
    return {one: Yardstick(*rows.values("yardstick", one)[0]) for one in rows.problems}


def _family(problem: str) -> str:
    return problem.partition(":")[0]


def _family_losses(rows: Rows, method: str) -> dict[str, float]:
    losses: dict[str, list[float]] = {}
    for problem in rows.problems:
        own = _yardsticks()[problem].losses(rows.values(method, problem))
        losses.setdefault(_family(problem), []).append(own.mean())
    return {family: float(np.mean(own)) for family, own in losses.items()}


def _scores(rows: Rows, method: str) -> standings.Scores:
    return {problem: rows.entries[method, problem].results for problem in rows.problems}


def _record(rows: Rows, rival: str) -> tuple[int, int, int]:
    return standings.record(_scores(rows, rows.methods[0]), _scores(rows, rival), rows.problems)


def _standings(rows: Rows, labels: Mapping[str, str]) -> str:
    ours, *rivals = rows.methods
    lines = {}
    for method in rows.methods:
        score = np.mean(list(_family_losses(rows, method).values()))
        lines[method] = {"Method": labels[method], "Score": f"{score:.3f}"}
    headings = f"{labels[ours]} is better on", "Level on", "Worse on"
    for rival in rivals:
        lines[rival] |= dict(zip(headings, map(str, _record(rows, rival)), strict=True))
    caption = (
        f"On each of {len(rows.problems)} problems, each method has {seeds_of(rows)}. "
        "A lower score is better. The other columns count the problems on which the median regret "
        f"of {labels[ours]} is lower than the other method's, equal to it, or higher."
    )
    return f"{caption}\n\n{markdown(list(lines.values()))}"


def whole() -> str:
    return _standings(_whole(), _LABELS)


def sample() -> str:
    return _standings(_sample(), _LABELS)


def beside_cma() -> str:
    return _standings(_beside("CMA-ES"), _LABELS)


def beside_ax() -> str:
    return _standings(_beside("Ax"), _LABELS)


def wide() -> str:
    rows = Rows.load("wide")
    return _standings(rows, {method: f"`{method}`" for method in rows.methods})


def rugged() -> str:
    rows = Rows.load("rugged")
    return _standings(rows, {method: f"`{method}`" for method in rows.methods})


def headline() -> str:
    def share(rows: Rows, peer: str) -> str:
        return f"**{percent(_record(rows, peer)[0] / len(rows.problems))}** of {len(rows.problems)}"

    return (
        f"The default has a lower median regret than Optuna's TPE on {share(_whole(), 'TPE')} "
        "problems that it was not tuned on. It beats Optuna's `GPSampler` on "
        f"{share(_sample(), 'GPSampler')} such problems."
    )


def where_it_loses() -> str:
    """The families in which a rival has the lower mean loss, and the problems of clear defeats."""
    rows_by_rival = {"GPSampler": _sample()} | dict.fromkeys(_whole().methods[1:], _whole())
    lines = []
    for rival, rows in rows_by_rival.items():
        ours, theirs = _family_losses(rows, "Auto"), _family_losses(rows, rival)
        families = [f"`{one}`" for one in ours if theirs[one] < ours[one]]
        defeats = standings.clearly_worse(_scores(rows, "Auto"), _scores(rows, rival))
        lines.append(
            {
                "Method": _LABELS[rival],
                "Families in which its mean loss is lower": ", ".join(families) or "None",
                "Problems on which it is clearly better": f"{len(defeats)} of {len(rows.problems)}",
            }
        )
    return markdown(lines)


def picture() -> Any:
    figure, plots = panels(2)
    figure.set_size_inches(10, 5.6)
    handles = {}
    for rows, axes in zip((_whole(), _sample()), plots, strict=True):
        for method in rows.methods:
            losses = _family_losses(rows, method)
            style = {"s": 60, "marker": "D", "zorder": 3} if method == "Auto" else {"s": 28}
            dots = axes.scatter(losses.values(), losses.keys(), color=_COLOURS[method], **style)
            handles[_LABELS[method].replace("`", "")] = dots
        title = f"{len(rows.problems)} problems, {len(rows.seeds())} seeds"
        axes.set(title=title, xlabel="mean loss (lower is better)", xlim=(0, None))
        axes.invert_yaxis()
        axes.grid(axis="y", color="0.9")
        axes.set_axisbelow(True)
    plots[1].tick_params(labelleft=False)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=3, frameon=False)
    return figure
