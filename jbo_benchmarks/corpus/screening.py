"""The effects of many changes at once, from a fold-over design.

Each problem and seed gets a pair of runs. One has a random half of the changes, and the other has
the rest. Every pair then tells of every change, so twenty of them cost no more runs than one.
"""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.corpus import candidates
from jbo_benchmarks.corpus.catalogue import Problem
from jbo_benchmarks.runner import BenchmarkError, Runner

Change = Mapping[str, Any]


def effects(signs: np.ndarray, differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By least squares, each change's effect on the loss, and its standard error."""
    estimates = np.linalg.lstsq(signs, differences)[0]
    residuals = differences - signs @ estimates
    variance = residuals @ residuals / (len(differences) - len(estimates))
    return estimates, np.sqrt(variance * np.diag(np.linalg.pinv(signs.T @ signs)))


def _check(changes: Mapping[str, Change], problems: Sequence[Problem], seeds: int) -> None:
    names = [name for change in changes.values() for name in change]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise BenchmarkError(f"Two crossed variants both set {repeated[0]}. Leave one out.")
    families = [problem.family for problem in problems]
    if seeds * min(map(families.count, families)) < 2 * len(changes):
        raise BenchmarkError(
            f"To cross {len(changes)} variants, each family needs twice as many runs. "
            "Raise --seeds or --problems."
        )


def table(
    runner: Runner,
    algorithm: jbo.Algorithm,
    changes: Mapping[str, Change],
    problems: Sequence[Problem],
    seeds: Sequence[int],
) -> str:
    """What each change adds to the score and to each family's mean loss, and to the lost runs."""
    _check(changes, problems, len(seeds))
    pairs = [(problem, seed) for problem in problems for seed in seeds]
    random = np.random.default_rng(zlib.crc32(" ".join(changes).encode()))
    signs = random.choice([-1, 1], (len(pairs), len(changes)))

    def with_changes(is_made: np.ndarray) -> jbo.Algorithm:
        made = (one for one, flag in zip(changes.values(), is_made, strict=True) if flag)
        return candidates.with_settings(algorithm, {k: v for one in made for k, v in one.items()})

    runs = [
        candidates.Run(with_changes(row == side), problem, [seed])
        for (problem, seed), row in zip(pairs, signs, strict=True)
        for side in (1, -1)
    ]
    losses = np.concatenate(candidates.losses_of(runner, runs)).reshape(-1, 2)
    differences = losses[:, 0] - losses[:, 1]
    families = np.array([problem.family for problem, _ in pairs])
    mean_losses = {one: f"{losses[families == one].mean():.3f}" for one in dict.fromkeys(families)}
    on_loss = _rows(changes, signs, differences, families)
    on_loss.append({"change": "mean loss", "score": ""} | mean_losses)
    on_defeats = _rows(changes, signs, np.sign(differences), families)
    return candidates.two_tables(on_loss, on_defeats)


def _rows(
    names: Iterable[str], signs: np.ndarray, differences: np.ndarray, families: np.ndarray
) -> list[dict[str, str]]:
    by_family = {
        str(family): effects(signs[families == family], differences[families == family])
        for family in dict.fromkeys(families)
    }
    estimates, errors = np.moveaxis(np.array(list(by_family.values())), 0, -1)
    overall_errors = np.linalg.norm(errors, axis=1) / len(by_family)
    rows = [
        {"change": name, "score": f"{own.mean():+.3f} ± {error:.3f}"}
        | {family: f"{one:+.3f}" for family, one in zip(by_family, own, strict=True)}
        for name, own, error in zip(names, estimates, overall_errors, strict=True)
    ]
    typical = zip(by_family, errors.mean(axis=0), strict=True)
    cells = {family: f"{error:.3f}" for family, error in typical}
    return [*rows, {"change": "standard error", "score": ""} | cells]
