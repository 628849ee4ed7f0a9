"""The commands `corpus`, `ablate` and `tune`. Their modules are imported only when they run."""

import argparse
import ast
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

from jbo_benchmarks.isolation import require
from jbo_benchmarks.runner import BenchmarkError, Runner

if TYPE_CHECKING:
    from jbo_benchmarks.corpus.subjects import Subject

ALGORITHMS = "Auto", "MamBO", "MABO"


def _checked(option: str, given: list[str] | None, known: Collection[str]) -> list[str]:
    if unknown := [name for name in given or () if name not in known]:
        raise BenchmarkError(f"{option}: no {', '.join(unknown)}. Choose from {', '.join(known)}.")
    return list(dict.fromkeys(given or known))


def _subject(options: argparse.Namespace) -> "Subject":
    """The chosen algorithm, with only the chosen families."""
    require("families", "ioh", "sklearn", "hpo_benchmarks", "pymoo", "moocore", "pandas")
    from jbo_benchmarks.corpus import data, subjects

    data.check_installed()
    subject = subjects.SUBJECTS[options.algorithm]
    return subject._replace(families=tuple(_checked("--only", options.only, subject.families)))


def _problems_to_tune_on(subject: "Subject", most: int | None = None) -> list[Any]:
    from jbo_benchmarks.corpus import catalogue

    samples = (catalogue.problems(family, "tuning")[:most] for family in subject.families)
    return [problem for sample in samples for problem in sample]


def _settings(text: str) -> dict[str, Any]:
    try:
        pairs = (pair.split("=") for pair in text.split(",") if pair)
        return {name.strip(): ast.literal_eval(value) for name, value in pairs}
    except (ValueError, SyntaxError):
        raise BenchmarkError(f"Write a variant as NAME=0.5,OTHER=2.0, not {text!r}.") from None


def corpus(options: argparse.Namespace, runner_for: Callable[..., Runner]) -> None:
    subject = _subject(options)
    from jbo_benchmarks.corpus import peers

    if options.store:
        if subject.rival is not None:
            raise BenchmarkError("Only Auto has stored peers. Leave out --store or --algorithm.")
        for peer in _checked("--store", options.store, peers.PEERS):
            peers.store(runner_for(options, commit=[peer]), peer, subject.families)
        return
    from jbo_benchmarks.corpus import standings

    report = standings.beside_peers if subject.rival is None else standings.beside_rival
    report(runner_for(options), subject)


def ablate(options: argparse.Namespace, runner_for: Callable[..., Runner]) -> None:
    subject = _subject(options)
    from jbo_benchmarks.corpus import candidates, screening

    problems = _problems_to_tune_on(subject, options.problems)
    usual = candidates.with_settings(subject.algorithm, _settings(options.base))
    changes = {variant: _settings(variant) for variant in options.variants}
    variants = {name: candidates.with_settings(usual, own) for name, own in changes.items()}
    seeds = range(options.seeds)
    if options.crossed:
        print(screening.table(runner_for(options), usual, changes, problems, seeds))
        return
    algorithms = {options.base or options.algorithm: usual} | variants
    if subject.rival is not None:
        algorithms[type(subject.rival).__name__] = subject.rival
    found = candidates.losses(runner_for(options), list(algorithms.values()), problems, seeds)
    print(candidates.comparison(dict(zip(algorithms, found, strict=True))))


def tune(options: argparse.Namespace, runner_for: Callable[..., Runner]) -> None:
    subject = _subject(options)
    from jbo_benchmarks.corpus import candidates, tuner

    problems = _problems_to_tune_on(subject)
    runner = runner_for(options)

    def measure(settings: Any, sample: Any, seed: int) -> list[candidates.Losses]:
        algorithms = [candidates.with_settings(subject.algorithm, one) for one in settings]
        return candidates.losses(runner, algorithms, sample, [seed])

    names = _checked("--constants", options.constants, subject.factors)
    present = {name: candidates.setting(subject.algorithm, name) for name in names}
    space = tuner.space_around(present, subject.factors)
    sizes = {"rounds": options.rounds, "per_family": options.problems}
    verdict = tuner.tune(measure, present, space, problems, **sizes)
    print(f"The winner's score, less today's: {verdict.difference:+.3f}", end=" ")
    print(f"± {verdict.standard_error:.3f}. Its constants:\n")
    print("".join(f"    {name}: float = {value:.3g}\n" for name, value in verdict.settings.items()))
    if verdict.is_better:
        print(f"Put them in {subject.constants_file}.")
    else:
        print("It is not better by two standard errors, so keep today's.")
