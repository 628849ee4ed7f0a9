"""jbo tunes an algorithm's numbers on the corpus, and the best candidates then race.

Every step is seeded and every run is stored. So a tuner that was stopped replays its finished
rounds from the store in seconds, and goes on from there.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import jbo
from jbo_benchmarks.corpus import candidates, score
from jbo_benchmarks.corpus.candidates import Losses
from jbo_benchmarks.corpus.catalogue import Problem

Settings = dict[str, float]
# The losses of each of several settings, on common problems and one common seed.
Measure = Callable[[Sequence[Settings], Sequence[Problem], int], list[Losses]]

_BATCH = 8
_FINALISTS = 4, 1  # in each stage of the race, beside the present settings
_GROWTH = 3  # of the number of problems, from one stage to the next
_CONVINCING = 2.0  # standard errors


class Verdict(NamedTuple):
    """The winner of the race, and its score less that of the present settings."""

    settings: Settings
    difference: float
    standard_error: float

    @property
    def is_better(self) -> bool:
        return self.difference < -_CONVINCING * self.standard_error


def space_around(present: Settings, factors: Mapping[str, float]) -> dict[str, Any]:
    return {
        name: jbo.Real(value / factors[name], value * factors[name], log=True)
        for name, value in present.items()
    }


def _sample(problems: Sequence[Problem], start: int, count: int) -> list[Problem]:
    """So many of each family, from a place in its random order. A small family wraps around."""
    chosen = []
    for family in dict.fromkeys(problem.family for problem in problems):
        own = [problem for problem in problems if problem.family == family]
        chosen += [own[(start + index) % len(own)] for index in range(min(count, len(own)))]
    return chosen


def _search(
    measure: Measure, space: dict[str, Any], sample: Sequence[Problem], rounds: int
) -> list[Settings]:
    """The candidates that were tried, in the order of the model's predictions for them."""
    study = jbo.Study(space, noisy=True, seed=0)
    for number in range(1, rounds + 1):
        trials = study.ask(_BATCH)
        found = measure([trial.params for trial in trials], sample, 0)
        scores = [score.score(losses)[0] for losses in found]
        for trial, value in zip(trials, scores, strict=True):
            study.tell(trial, value)
        print(f"Round {number} of {rounds}: median score {np.median(scores):.3f}", file=sys.stderr)
    tried = [trial.params for trial in study.trials]
    predicted = [study.predict(params)[0] for params in tried]
    return [tried[row] for row in np.argsort(predicted)]


def tune(
    measure: Measure,
    present: Settings,
    space: dict[str, Any],
    problems: Sequence[Problem],
    *,
    rounds: int,
    per_family: int,
) -> Verdict:
    """Each stage of the race has a new seed and further problems, so no luck carries over."""
    ranked = _search(measure, space, _sample(problems, 0, per_family), rounds)
    start = count = per_family
    for stage, finalists in enumerate(_FINALISTS, 1):
        count *= _GROWTH
        ranked = ranked[:finalists]
        baseline, *found = measure([present, *ranked], _sample(problems, start, count), stage)
        differences = [score.score(candidates.difference(own, baseline)) for own in found]
        verdicts = [Verdict(one, *pair) for one, pair in zip(ranked, differences, strict=True)]
        verdicts.sort(key=lambda verdict: verdict.difference)
        ranked = [verdict.settings for verdict in verdicts]
        start += count
    return verdicts[0]
