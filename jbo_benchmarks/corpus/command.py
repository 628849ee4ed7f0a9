"""The commands `corpus` and `tune`. Their modules are imported only when they run."""

import argparse
from collections.abc import Callable
from typing import Any

from jbo_benchmarks.isolation import require
from jbo_benchmarks.runner import BenchmarkError, Runner


def _checked(option: str, given: list[str] | None, known: Any) -> list[str]:
    if unknown := [name for name in given or () if name not in known]:
        raise BenchmarkError(f"{option}: no {', '.join(unknown)}. Choose from {', '.join(known)}.")
    return given or list(known)


def corpus(options: argparse.Namespace, runner_for: Callable[..., Runner]) -> None:
    require("families", "ioh", "sklearn", "hpo_benchmarks", "pymoo", "moocore", "pandas")
    from jbo_benchmarks.corpus import catalogue, peers

    families = _checked("--only", options.only, catalogue.FAMILIES)
    if options.store:
        for peer in _checked("--store", options.store, peers.PEERS):
            peers.store(runner_for(options, commit=[peer]), peer, families)
        return
