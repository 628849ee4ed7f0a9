"""The commands `corpus`, `ablate` and `tune`. Their modules are imported only when they run."""

import argparse
import ast
from collections.abc import Callable, Collection
from typing import Any

from jbo_benchmarks.isolation import require
from jbo_benchmarks.runner import BenchmarkError, Runner


def _checked(option: str, given: list[str] | None, known: Collection[str]) -> list[str]:
    if unknown := [name for name in given or () if name not in known]:
        raise BenchmarkError(f"{option}: no {', '.join(unknown)}. Choose from {', '.join(known)}.")
    return list(dict.fromkeys(given or known))


def _families(options: argparse.Namespace) -> list[str]:
    require("families", "ioh", "sklearn", "hpo_benchmarks", "pymoo", "moocore", "pandas")
    from jbo_benchmarks.corpus import catalogue, data

    data.check_installed()
    return _checked("--only", options.only, catalogue.FAMILIES)


def _problems_to_tune_on(options: argparse.Namespace, most: int | None = None) -> list[Any]:
    families = _families(options)
    from jbo_benchmarks.corpus import catalogue

    return [one for family in families for one in catalogue.problems(family, "tuning")[:most]]


def _settings(text: str) -> dict[str, Any]:
    try:
        pairs = (pair.split("=") for pair in text.split(",") if pair)
        return {name.strip(): ast.literal_eval(value) for name, value in pairs}
    except (ValueError, SyntaxError):
        raise BenchmarkError(f"Write a variant as NAME=0.5,OTHER=2.0, not {text!r}.") from None


def corpus(options: argparse.Namespace, runner_for: Callable[..., Runner]) -> None:
    families = _families(options)
    from jbo_benchmarks.corpus import peers

    if options.store:
        for peer in _checked("--store", options.store, peers.PEERS):
            peers.store(runner_for(options, commit=[peer]), peer, families)
        return
    from jbo_benchmarks.corpus import standings

    standings.main(runner_for(options), "Auto", families)


def ablate(options: argparse.Namespace, runner_for: Callable[..., Runner]) -> None:
    problems = _problems_to_tune_on(options, options.problems)
    import jbo
    from jbo_benchmarks.corpus import candidates, screening

    usual = candidates.with_settings(jbo.Auto(), _settings(options.base))
    changes = {variant: _settings(variant) for variant in options.variants}
    variants = {name: candidates.with_settings(usual, own) for name, own in changes.items()}
    seeds = range(options.seeds)
    if options.crossed:
        print(screening.table(runner_for(options), usual, changes, problems, seeds))
        return
    algorithms = {options.base or "Auto": usual} | variants
    found = candidates.losses(runner_for(options), list(algorithms.values()), problems, seeds)
    print(candidates.comparison(dict(zip(algorithms, found, strict=True))))


def tune(options: argparse.Namespace, runner_for: Callable[..., Runner]) -> None:
    problems = _problems_to_tune_on(options)
    import jbo
    from jbo_benchmarks.corpus import candidates, tuner

    runner = runner_for(options)

    def measure(settings: Any, sample: Any, seed: int) -> list[candidates.Losses]:
        algorithms = [candidates.with_settings(jbo.Auto(), one) for one in settings]
        return candidates.losses(runner, algorithms, sample, [seed])

    names = _checked("--constants", options.constants, tuner.AUTO_FACTORS)
    present = {name: candidates.setting(jbo.Auto(), name) for name in names}
    space = tuner.space_around(present, tuner.AUTO_FACTORS)
    sizes = {"rounds": options.rounds, "per_family": options.problems}
    verdict = tuner.tune(measure, present, space, problems, **sizes)
    print(f"The winner's score, less today's: {verdict.difference:+.3f}", end=" ")
    print(f"± {verdict.standard_error:.3f}. Its constants:\n")
    print("".join(f"    {name}: float = {value:.3g}\n" for name, value in verdict.settings.items()))
    if verdict.is_better:
        print("Put them in jbo.algorithms.parts.auto_constants.py.")
    else:
        print("It is not better by two standard errors, so keep today's.")
