"""Algorithms that differ in their numbers, and their losses on common problems and seeds."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import jbo
from jbo_benchmarks.corpus import methods, score
from jbo_benchmarks.corpus.catalogue import Problem
from jbo_benchmarks.report import markdown
from jbo_benchmarks.runner import BenchmarkError, Case, Runner

Losses = dict[Problem, np.ndarray]  # of each seed


def _owners(config: Any, name: str) -> list[tuple[str, ...]]:
    """The paths to every setting of that name, through nested settings."""
    if not isinstance(config, jbo.Config):
        return []
    fields = {one: getattr(config, one) for one in config.__dataclass_fields__}  # type: ignore[attr-defined]
    nested = [(field, *path) for field, value in fields.items() for path in _owners(value, name)]
    return [(name,)] * (name in fields) + nested


def _path(algorithm: jbo.Algorithm, name: str) -> tuple[str, ...]:
    *start, last = name.split(".")
    paths = [path for path in _owners(algorithm, last) if set(start) <= set(path)]
    # A tuned constant comes before any other setting of the same name.
    paths = [path for path in paths if path[0] == "_constants"] or paths
    if len(paths) != 1:
        found = ", ".join(".".join(path) for path in paths) or "none"
        raise BenchmarkError(
            f"{name!r} must name one setting of {type(algorithm).__name__}, and it names: {found}."
        )
    return paths[0]


def setting(algorithm: jbo.Algorithm, name: str) -> Any:
    value: Any = algorithm
    for field in _path(algorithm, name):
        value = getattr(value, field)
    return value


def with_settings(algorithm: jbo.Algorithm, settings: Mapping[str, Any]) -> jbo.Algorithm:
    """A name may be that of a part's setting, such as "last_radius"."""

    def replaced(config: Any, path: Sequence[str], value: Any) -> Any:
        field, *rest = path
        new = replaced(getattr(config, field), rest, value) if rest else value
        return config.replace(**{field: new})

    for name, value in settings.items():
        algorithm = replaced(algorithm, _path(algorithm, name), value)
    return algorithm


class Run(NamedTuple):
    algorithm: jbo.Algorithm
    problem: Problem
    seeds: Sequence[int]


def _first_seed(problem: Problem) -> int:
    """With the same seeds, all problems would share their designs, and so their luck."""
    return zlib.crc32(problem.name.encode()) % 10**6 * 1000


def losses_of(runner: Runner, runs: Sequence[Run]) -> list[np.ndarray]:
    """For each seed of each. The runner stores every run, so none is made twice."""
    yardsticks = score.yardsticks(runner, dict.fromkeys(run.problem for run in runs))
    cases = [
        Case(
            type(algorithm).__name__,
            problem.name,
            methods.run_of(algorithm, problem.make),
            [_first_seed(problem) + seed for seed in seeds],
        )
        for algorithm, problem, seeds in runs
    ]
    found = zip(cases, runner.run_in_order(cases), strict=True)
    return [yardsticks[case.problem].losses(scores) for case, scores in found]


def losses(
    runner: Runner,
    algorithms: Sequence[jbo.Algorithm],
    problems: Sequence[Problem],
    seeds: Sequence[int],
) -> list[Losses]:
    """Of each algorithm, on the same problems and seeds."""
    runs = [Run(algorithm, problem, seeds) for problem in problems for algorithm in algorithms]
    found = losses_of(runner, runs)
    count = len(algorithms)
    return [dict(zip(problems, found[index::count], strict=True)) for index in range(count)]


def difference(losses: Losses, baseline: Losses) -> Losses:
    return {problem: own - baseline[problem] for problem, own in losses.items()}


def two_tables(on_loss: list[dict[str, str]], on_defeats: list[dict[str, str]]) -> str:
    """The loss hardly sees the last digits of a good run, and so defeats are counted too."""
    return (
        f"The mean loss:\n\n{markdown(on_loss)}\n\n"
        f"The share of runs that are worse, less the share that are better:\n\n"
        f"{markdown(on_defeats)}"
    )


def _row(name: str, values: Losses, sign: str = "+") -> dict[str, str]:
    mean, error = score.score(values)
    means = {family: f"{one:{sign}.3f}" for family, one in score.family_means(values).items()}
    return {"candidate": name, "score": f"{mean:{sign}.3f} ± {error:.3f}"} | means


def comparison(named: Mapping[str, Losses]) -> str:
    """The first candidate's losses, and how each other differs from it."""
    (first, baseline), *others = named.items()
    on_loss = [_row(first, baseline, sign="")]
    on_defeats = []
    for name, own in others:
        differences = difference(own, baseline)
        on_loss.append(_row(name, differences))
        on_defeats.append(_row(name, {one: np.sign(gap) for one, gap in differences.items()}))
    return two_tables(on_loss, on_defeats) if others else markdown(on_loss)
