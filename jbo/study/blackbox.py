"""Minimising or maximising any Python callable."""

import contextlib
import secrets
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.algorithms.auto import Auto
from jbo.algorithms.protocol import Algorithm
from jbo.compiled.arguments import (
    check_problem,
    checked_bounds,
    checked_seed,
    read_outcome,
    to_user_units,
)
from jbo.compiled.history import MARK_WIDTH, checked_history, kept_rows, marks
from jbo.compiled.loop import within_budget
from jbo.compiled.result import Result
from jbo.models.data import Dataset
from jbo.study.stepper import Stepper

Catch = type[Exception] | tuple[type[Exception], ...]


class _Optimisation:
    """One call of `minimize` or `maximize`, and its record of every evaluation."""

    def __init__(
        self,
        function: Callable[[np.ndarray], Any],
        bounds: Any,
        budget: int,
        algorithm: Algorithm | None,
        seed: int | None,
        noisy: bool,
        catch: Catch,
        keep_every: int,
        dtype: Any,
        maximizing: bool,
    ) -> None:
        algorithm = Auto() if algorithm is None else algorithm
        check_problem(algorithm, function)
        self.function, self.bounds = function, checked_bounds(bounds)
        self.budget, self.objective = _checks.count("budget", budget), algorithm.objective
        self.catch = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
        if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in self.catch):
            raise TypeError(f"catch must be an exception class or a tuple of them, not {catch!r}.")
        if maximizing and self.objective.function is not None:
            raise ValueError(
                "maximize cannot flip an objective's function. Negate it, and call minimize."
            )
        dim, size = len(self.bounds), self.objective.size
        self.keep_every = checked_history(self.budget, dim, self.objective, keep_every)
        domain = Domain(dim, noisy=bool(noisy), dtype=dtype)
        seed = secrets.randbits(32) if seed is None else checked_seed(seed)
        algorithm.check(domain, self.budget)
        self.stepper = Stepper(algorithm, domain, self.budget, seed)

        shape = () if size == 1 else (size,)
        flipped = maximizing & (np.arange(size) < self.objective.outputs)  # never a constraint
        self.sign = np.where(flipped, -1.0, 1.0).reshape(shape)
        self.unit_xs = np.zeros((kept_rows(self.budget, self.keep_every), dim), domain.dtype)
        self.marks = np.zeros((self.budget, MARK_WIDTH), domain.dtype)
        self.ys = np.full((self.budget, *shape), np.nan)
        self.errors, self.lowest = self.ys.copy(), np.inf
        self.count, self.has_errors, self.noisy = 0, False, domain.noisy

    def run(self, progress: bool | None) -> Result:
        try:
            with tqdm(total=self.budget, disable=None if progress is None else not progress) as bar:
                while self.count < self.budget and self._round(bar):
                    pass
            result = self._result()
            if not result.success:
                warnings.warn(str(result), RuntimeWarning, stacklevel=3)
            elif self.has_errors and not self.noisy:
                advice = "function reports errors, so x may be a lucky value: pass noisy=True."
                warnings.warn(advice, RuntimeWarning, stacklevel=3)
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

    def _round(self, bar: tqdm) -> bool:
        batch = within_budget(self.stepper.ask(), self.budget - self.count)
        y, errors = np.full((2, len(batch.x), *self.sign.shape), np.nan)
        told = np.zeros(len(batch.x), bool)
        try:
            for row in batch.active.nonzero()[0]:
                y[row], errors[row] = self._evaluate(batch.x[row])
                self._record(batch.x[row], y[row], errors[row])
                told[row] = True
                self._show(bar)
        finally:
            self.stepper.tell(Batch(batch.x, told), y, errors)  # type: ignore[arg-type]
        return bool(told.any())

    def _record(self, unit_x: Any, y: Any, error: Any) -> None:
        self.ys[self.count], self.errors[self.count] = y, error
        if self.count % self.keep_every == 0:
            self.unit_xs[self.count // self.keep_every] = unit_x
        if self.keep_every > 1:
            self.marks[self.count] = marks(unit_x[None])[0]
        self.count += 1
        if self.objective.size == 1 and -np.inf < y < self.lowest:
            self.lowest = y

    def _evaluate(self, unit_x: Any) -> tuple[Any, Any]:
        try:
            outcome = self.function(to_user_units(unit_x, self.bounds))
        except self.catch as error:
            message = f"Evaluation {self.count + 1} failed: {error!r}"
            warnings.warn(message, RuntimeWarning, stacklevel=5)
            return np.nan, np.nan
        if isinstance(outcome, float) and self.objective.size == 1:  # the usual case, quickly
            return self.sign * outcome, np.nan
        value, standard_error = read_outcome(outcome, self.objective.size, np, float)
        self.has_errors |= bool(np.any(standard_error > 0))
        return self.sign * value, standard_error

    def _show(self, bar: tqdm) -> None:
        if not bar.disable and self.lowest < np.inf:
            bar.set_postfix(best=f"{self.sign * self.lowest:.6g}", refresh=False)
        bar.update()

    def _history_alone(self) -> Result:
        ys = self.sign * self.ys[: self.count]
        return Result(
            x=np.full(len(self.bounds), np.nan),
            y=np.full(self.sign.shape, np.nan)[()],
            replicates=0,
            standard_error=np.full(self.sign.shape, np.nan)[()],
            xs=to_user_units(self.unit_xs[: kept_rows(self.count, self.keep_every)], self.bounds),
            ys=ys,
            success=np.False_,
            evaluations=self.count,
            failures=np.sum(~np.isfinite(ys).reshape(self.count, -1).all(axis=1)),
            diagnostics={},
            bounds=self.bounds,
        )

    def _result(self) -> Result:
        ys, errors = (values.astype(self.unit_xs.dtype) for values in (self.ys, self.errors))
        points = self.unit_xs if self.keep_every == 1 else self.marks
        history = Dataset(points, ys, errors, np.int32(self.count))  # type: ignore[arg-type]
        xs = to_user_units(self.unit_xs, self.bounds)
        result = self.stepper.conclude(history, xs, self.keep_every).replace(bounds=self.bounds)
        if self.keep_every > 1:
            result = result.replace(x=to_user_units(result.x, self.bounds))
        if result.pareto is not None:
            directions = self.sign[: self.objective.outputs].astype(int)
            result = result.replace(pareto=result.pareto[: self.count], directions=directions)
        return result.replace(
            y=self.sign * result.y,
            xs=xs[: kept_rows(self.count, self.keep_every)],
            ys=self.sign * self.ys[: self.count],
        )


def minimize(
    function: Callable[[np.ndarray], Any],
    bounds: Any,
    *,
    budget: int,
    algorithm: Algorithm | None = None,
    seed: int | None = None,
    noisy: bool = False,
    catch: Catch = (),
    progress: bool | None = None,
    keep_every: int = 1,
    dtype: Any = np.float64,
) -> Result:
    """Minimise any Python callable in exactly `budget` calls.

    If the function raises, or on Ctrl-C, the exception carries the evaluations made so far as
    its attribute `partial_result`.

    Args:
        function: takes a NumPy vector, and returns a number or a `Measurement`. NaN or an
            infinity marks a failure.
        bounds: one (low, high) pair per dimension.
        algorithm: by default `Auto()`.
        seed: makes the run repeatable.
        noisy: whether two calls at one point may differ. If so, the recommendation rests on the
            model, and not on the luckiest value.
        catch: exceptions that count as a failed evaluation, and do not stop the run.
        progress: whether to show a bar; by default, only on a terminal.
        keep_every: keep every value, but only every so many points and the recommended one.
        dtype: the precision of the algorithm's own computations.
    """
    settings = budget, algorithm, seed, noisy, catch, keep_every, dtype
    return _Optimisation(function, bounds, *settings, maximizing=False).run(progress)


def maximize(
    function: Callable[[np.ndarray], Any],
    bounds: Any,
    *,
    budget: int,
    algorithm: Algorithm | None = None,
    seed: int | None = None,
    noisy: bool = False,
    catch: Catch = (),
    progress: bool | None = None,
    keep_every: int = 1,
    dtype: Any = np.float64,
) -> Result:
    """As `minimize`, for the highest value. The result holds the values as they were returned."""
    settings = budget, algorithm, seed, noisy, catch, keep_every, dtype
    return _Optimisation(function, bounds, *settings, maximizing=True).run(progress)
