"""Running an objective that yields, wherever it is evaluated, until it ends or is hopeless."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from jbo.storage.curves import Curve, extended, next_step
from jbo.study.outcomes import reported_results
from jbo.study.pruning import Pruner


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

    def follow(self, generator: Any) -> Followed:
        """Steps count from 1."""
        curve: Curve = ()
        last = None
        with contextlib.closing(generator):
            while True:
                try:
                    last = next(generator)
                except StopIteration as end:
                    return Followed(last if end.value is None else end.value, curve, False)
                except Exception as error:  # its steps have been paid for
                    vars(error)["learning_curve"] = curve
                    raise
                try:
                    results = reported_results(last, len(self.pruner.signs), self.pruner.goals)
                except (TypeError, ValueError):  # the loop says why, when it reads the result
                    return Followed(last, curve, False)
                curve = extended(curve, next_step(curve), results)
                if self.pruner.stops(curve):
                    return Followed(last, curve, True)

    def call(self, function: Callable[[Any], Any], params: Any) -> Any:
        returned = function(params)
        return self.follow(returned) if inspect.isgenerator(returned) else returned
