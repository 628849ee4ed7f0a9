"""An algorithm beside its peers, on the reported part."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

import jbo
from jbo_benchmarks.corpus import catalogue, methods, peers, score
from jbo_benchmarks.corpus.catalogue import Problem
from jbo_benchmarks.corpus.subjects import Subject
from jbo_benchmarks.report import markdown
from jbo_benchmarks.runner import Case, Runner, by_method

Scores = Mapping[str, Sequence[float]]  # of each seed, by problem

_RANKED = peers.RELEASE, "GPSampler", "TPE", "CMA-ES"
_SIGNIFICANT = 0.01
_TIE = 1e-9  # relative; medians that agree so far are the same optimum


def _common_seeds(*scores: Sequence[float]) -> list[np.ndarray]:
    count = min(map(len, scores))
    return [np.array(own[:count], float) for own in scores]


def _medians(*scores: Sequence[float]) -> np.ndarray:
    """Over the seeds that all have. Those that differ only by rounding are made equal."""
    medians = np.array([np.median(own) for own in _common_seeds(*scores)])
    return medians[np.isclose(medians[:, None], medians, rtol=_TIE, atol=0).argmax(axis=1)]


def record(ours: Scores, theirs: Scores, names: Sequence[str]) -> tuple[int, int, int]:
    """On how many of the problems that the peer has run our median is better, equal and worse."""
    pairs = np.reshape([_medians(ours[n], theirs[n]) for n in names if n in theirs], (-1, 2))
    better = int(np.sum(pairs[:, 0] < pairs[:, 1]))
    worse = int(np.sum(pairs[:, 0] > pairs[:, 1]))
    return better, len(pairs) - better - worse, worse


def clearly_worse(ours: Scores, theirs: Scores) -> list[str]:
    """The problems on which a one-sided rank test finds us worse."""

    def p_value(name: str) -> float:
        pair = _common_seeds(ours[name], theirs[name])
        return stats.mannwhitneyu(*pair, alternative="greater").pvalue

    return [name for name in theirs if p_value(name) < _SIGNIFICANT]


def mean_ranks(found: Mapping[str, Scores], names: Sequence[str]) -> dict[str, float]:
    """Of the medians, on the problems that every one of these methods has run."""
    entered = {method: own for method, own in found.items() if set(names) & set(own)}
    common = [name for name in names if all(name in own for own in entered.values())]
    medians = [_medians(*(own[name] for own in entered.values())) for name in common]
    return dict(zip(entered, stats.rankdata(medians, axis=1).mean(axis=0), strict=True))


def _records_table(ours: Scores, rivals: Mapping[str, Scores], groups: Mapping[str, Any]) -> str:
    def cell(theirs: Scores, names: Sequence[str]) -> str:
        counts = record(ours, theirs, names)
        return "–".join(map(str, counts)) if any(counts) else ""

    return markdown(
        [
            {"family": family} | {peer: cell(theirs, names) for peer, theirs in rivals.items()}
            for family, names in groups.items()
        ]
    )


def _losses_table(runner: Runner, found: Mapping[str, Scores], problems: Sequence[Problem]) -> str:
    """Of the methods that have run every problem."""
    yardsticks = score.yardsticks(runner, problems)
    columns = {}
    for method, own in found.items():
        if all(problem.name in own for problem in problems):
            losses = {one: yardsticks[one.name].losses(own[one.name]) for one in problems}
            columns[method] = score.family_means(losses) | {"score": score.score(losses)[0]}
    families = next(iter(columns.values()))
    rows = ({method: f"{own[one]:.3f}" for method, own in columns.items()} for one in families)
    return markdown([{"family": one} | row for one, row in zip(families, rows, strict=True)])


def reported(families: Sequence[str]) -> list[Problem]:
    return [one for family in families for one in catalogue.problems(family, "reported")]


def cases(algorithm: jbo.Algorithm, problems: Sequence[Problem]) -> list[Case]:
    name = type(algorithm).__name__
    seeds = range(peers.SEEDS)
    return [Case(name, one.name, methods.run_of(algorithm, one.make), seeds) for one in problems]


def _scores(runner: Runner, algorithm: jbo.Algorithm, problems: Sequence[Problem]) -> Scores:
    return by_method(runner.run(cases(algorithm, problems)))[type(algorithm).__name__]


def beside_rival(runner: Runner, subject: Subject) -> None:
    """A specialist on its own family, beside its rival and the default."""
    assert subject.rival is not None
    problems = reported(subject.families)
    names = [problem.name for problem in problems]
    algorithms = subject.algorithm, subject.rival, jbo.Auto()
    found = {type(one).__name__: _scores(runner, one, problems) for one in algorithms}
    print(f"Mean losses:\n\n{_losses_table(runner, found, problems)}\n")
    specialist, *others = found
    for other in others:
        ranks = mean_ranks({one: found[one] for one in (specialist, other)}, names)
        better, equal, worse = record(found[specialist], found[other], names)
        print(
            f"Against {other}, its median is better on {better} problems, equal on {equal} and "
            f"worse on {worse}. The mean ranks are {ranks[specialist]:.2f} and {ranks[other]:.2f}."
        )


def beside_peers(runner: Runner, subject: Subject) -> None:
    algorithm, families = type(subject.algorithm).__name__, subject.families
    groups = {one: [problem.name for problem in reported([one])] for one in families}
    problems = reported(families)
    ours = _scores(runner, subject.algorithm, problems)
    rivals = by_method(runner.run(case for one in families for case in peers.stored_cases(one)))

    print(f"Mean losses:\n\n{_losses_table(runner, {algorithm: ours} | rivals, problems)}\n")
    records = _records_table(ours, rivals, groups | {"all": list(ours)})
    print(f"Problems on which {algorithm}'s median is better, equal and worse:\n\n{records}\n")
    ranked = {algorithm: ours} | {peer: rivals[peer] for peer in _RANKED if peer in rivals}
    rows = [
        {"family": family} | {one: f"{rank:.2f}" for one, rank in mean_ranks(ranked, names).items()}
        for family, names in groups.items()
    ]
    print(f"Mean ranks, on the problems and seeds that all have run:\n\n{markdown(rows)}\n")
    for peer in ("random", "BO", peers.RELEASE):
        if peer in rivals:
            worse = clearly_worse(ours, rivals[peer])
            print(f"Worse than {peer} at 1 %, on {len(worse)} of {len(rivals[peer])} problems.")
            print("".join(f"  {name}\n" for name in worse))
