"""What every call of `minimize` does: show progress, warn, and lose nothing to an exception."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from jbo import _checks
from jbo.algorithms.protocol import Algorithm
from jbo.compiled.arguments import check_problem
from jbo.compiled.result import Result

Catch = type[Exception] | tuple[type[Exception], ...]


@dataclasses.dataclass
class Request:
    """The arguments of `minimize` that every way of running it takes."""

    function: Callable[[Any], Any]
    budget: int
    algorithm: Algorithm
    seed: int | None
    noisy: bool
    catch: Any
    maximizing: bool

    def __post_init__(self) -> None:
        check_problem(self.algorithm, self.function)
        self.budget, catch = _checks.count("budget", self.budget), self.catch
        self.catch = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
        if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in self.catch):
            raise TypeError(f"catch must be an exception class or a tuple of them, not {catch!r}.")
        if self.maximizing and self.algorithm.objective.function is not None:
            raise ValueError(
                "maximize cannot flip an objective's function. Negate it, and call minimize."
            )


def as_returned(result: Result, signs: np.ndarray, xs: Any, ys: np.ndarray) -> Result:
    """From a padded result in terms of losses."""
    directions = np.ravel(signs)[: len(result.directions)].astype(int)
    if result.pareto is not None:
        result = result.replace(pareto=result.pareto[: len(ys)])
    else:
        result = result.replace(best_so_far=directions[0] * result.best_so_far[: len(ys)])
    return result.replace(y=signs * result.y, xs=xs, ys=ys, directions=directions)


class Driver:
    """Subclasses evaluate, and call `_note` for each result."""

    def __init__(self, request: Request) -> None:
        self.request, self.objective = request, request.algorithm.objective
        size = self.objective.size
        flipped = request.maximizing & (np.arange(size) < self.objective.outputs)  # no constraint
        self.sign = np.where(flipped, -1.0, 1.0).reshape(() if size == 1 else (size,))
        self.count, self.has_errors, self._lowest = 0, False, np.inf

    def run(self, progress: bool | None) -> Result:
        hidden = None if progress is None else not progress
        try:
            with tqdm(total=self.request.budget, disable=hidden) as self._bar:
                self._evaluate_all()
            result = self._result()
            if not result.success:
                warnings.warn(str(result), RuntimeWarning, stacklevel=4)
            elif self.has_errors and not self.request.noisy:
                advice = "function reports errors, so x may be a lucky value: pass noisy=True."
                warnings.warn(advice, RuntimeWarning, stacklevel=4)
        except BaseException as error:
            if self.count:
                vars(error)["partial_result"] = self._history_alone()
                error.add_note(
                    f"The {self.count} evaluations made are in this exception's partial_result "
                    "(at a prompt: sys.last_value.partial_result)."
                )
                # The recommendation needs compiled code, which could fail or be interrupted too.
                with contextlib.suppress(BaseException):
                    vars(error)["partial_result"] = self._result()
            raise
        return result

    def _evaluate_all(self) -> None:
        raise NotImplementedError

    def _result(self) -> Result:
        raise NotImplementedError

    def _history(self) -> tuple[Any, np.ndarray]:
        """The points and the values so far, as the function saw and returned them."""
        raise NotImplementedError

    def _history_alone(self) -> Result:
        (xs, ys), unknown = self._history(), np.full(self.sign.shape, np.nan)[()]
        return Result(
            x=None if isinstance(xs, list) else np.full(xs.shape[1], np.nan),
            y=unknown,
            replicates=0,
            standard_error=unknown,
            xs=xs,
            ys=ys,
            success=np.False_,
            evaluations=len(ys),
            failures=np.sum(~np.isfinite(ys).reshape(len(ys), -1).all(axis=1)),
            diagnostics={},
        )

    def _note(self, loss: Any) -> None:
        self.count += 1
        if not self._bar.disable:
            if self.objective.size == 1 and -np.inf < loss < self._lowest:
                self._lowest = loss
                self._bar.set_postfix(best=f"{self.sign * loss:.6g}", refresh=False)
            self._bar.update()

    def _warn_of(self, error: Exception) -> None:
        warnings.warn(f"Evaluation {self.count + 1} failed: {error!r}", RuntimeWarning, 2)
