"""Running an objective that yields, wherever it is evaluated, until it ends or is hopeless."""

import contextlib
import inspect
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

from jbo.storage.records import Curve
from jbo.study.outcomes import reported_value
from jbo.study.pruning import Pruner, extended


def yields(function: Any) -> bool:
    return inspect.isgeneratorfunction(function) or inspect.isgeneratorfunction(
        type(function).__call__
    )


class Followed(NamedTuple):
    last: Any  # what was yielded last, or returned
    curve: Curve
    is_pruned: bool


class Follower(NamedTuple):
    """It holds only data, so an executor can send it to another process."""

    pruner: Pruner
    metric: str | None

    def follow(self, generator: Generator[Any, None, Any]) -> Followed:
        """Steps count from 1."""
        curve: Curve = ()
        last = None
        with contextlib.closing(generator):
            while True:
                try:
                    last = next(generator)
                except StopIteration as end:
                    return Followed(last if end.value is None else end.value, curve, False)
                try:
                    value = reported_value(last, self.metric)
                except (TypeError, ValueError):  # the loop says why, when it reads the result
                    return Followed(last, curve, False)
                curve = extended(curve, curve[-1][0] + 1 if curve else 1, value)
                if self.pruner.stops(curve):
                    return Followed(last, curve, True)

    def call(self, function: Callable[[Any], Any], params: Any) -> Followed:
        return self.follow(function(params))
