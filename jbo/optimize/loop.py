"""The one loop behind `minimize`: budget, failures, executor, progress and stopping."""

import concurrent.futures
import contextlib
import functools
import math
import pickle
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from tqdm.auto import tqdm

from jbo import _checks
from jbo.compiled import programs
from jbo.compiled.arguments import read_outcome
from jbo.compiled.result import Result

Catch = type[Exception] | tuple[type[Exception], ...]


class Source(Protocol):
    """Where points come from and results go. Values are as the function returned them."""

    def resumed(self) -> contextlib.AbstractContextManager[list[tuple[Any, Any]]]:
        """Holds for the whole run. It gives the values and errors that count already."""

    def ask(self, is_busy: bool) -> tuple[Any, Any] | None:
        """A ticket and the function's argument; None if there is none before another `tell`."""

    def tell(self, ticket: Any, value: Any, standard_error: Any, note: str) -> None: ...

    def history(self) -> tuple[Any, np.ndarray]:
        """The points and the values so far. It must not fail."""

    def result(self) -> Result: ...


def _checked_workers(function: Any, executor: Any, workers: Any) -> int:
    if executor is None:
        if workers is not None:
            raise ValueError("workers needs an executor, such as ThreadPoolExecutor(workers).")
        return 1
    _checks.has_methods("executor", executor, ("submit",), "ThreadPoolExecutor()")
    if hasattr(executor, "get_executor"):
        raise TypeError("executor is a Dask client. Pass client.get_executor(pure=False).")
    if isinstance(executor, concurrent.futures.ProcessPoolExecutor):
        try:
            pickle.dumps(function)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            advice = "For a process pool, define function at a module's top level."
            raise TypeError(advice) from error
    if workers is None and (workers := getattr(executor, "_max_workers", None)) is None:
        raise ValueError("Pass workers=, the number of evaluations to run at once.")
    return _checks.count("workers", workers)


class Loop:
    """`signs` turn the function's values into losses."""

    def __init__(
        self, function: Any, budget: int, signs: np.ndarray, catch: Any, executor: Any, workers: Any
    ) -> None:
        self._function, self._signs, self._executor = function, signs, executor
        self.budget = _checks.count("budget", budget)
        self.workers = _checked_workers(function, executor, workers)
        self._catch: Any = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
        if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in self._catch):
            raise TypeError(f"catch must be an exception class or a tuple of them, not {catch!r}.")
        self._running: dict[concurrent.futures.Future[Any], Any] = {}
        self._count, self._has_errors, self._lowest = 0, False, math.inf

    def run(self, source: Source, progress: bool | None, heeds_noise: bool) -> Result:
        self._source, hidden = source, None if progress is None else not progress
        token = programs.while_waiting.set(self._compiling)
        try:
            with tqdm(total=self.budget, disable=hidden) as self._bar, source.resumed() as earlier:
                for value, standard_error in earlier:
                    self._note(value, standard_error)
                self._evaluate_all()
                result = source.result()
            if not result.success:
                warnings.warn(str(result), RuntimeWarning, stacklevel=4)
            elif self._has_errors and not heeds_noise:
                advice = "function reports errors, so x may be a lucky value: pass noisy=True."
                warnings.warn(advice, RuntimeWarning, stacklevel=4)
        except BaseException as error:
            if self._count:
                self._attach_partial_result(error)
            raise
        finally:
            programs.while_waiting.reset(token)
        return result

    @contextlib.contextmanager
    def _compiling(self) -> Iterator[None]:
        self._bar.set_description("waiting for the compiler")
        try:
            yield
        finally:
            self._bar.set_description("")

    def _evaluate_all(self) -> None:
        try:
            while True:
                busy = len(self._running)
                has_room = busy < min(self.workers, self.budget - self._count)
                if has_room and (asked := self._source.ask(busy > 0)):
                    self._begin(*asked)
                elif busy:
                    self._collect(timeout=None)
                else:
                    return
        except BaseException as error:
            # What is under way has been paid for. Only Ctrl-C does not wait for it.
            self._running = {f: ticket for f, ticket in self._running.items() if not f.cancel()}
            for future in [future for future in self._running if future.done()]:
                with contextlib.suppress(Exception):
                    self._finish(self._running.pop(future), future.result)
            while self._running and isinstance(error, Exception):
                with contextlib.suppress(Exception):
                    self._collect(timeout=None)
            raise

    def _begin(self, ticket: Any, params: Any) -> None:
        if self._executor is None:
            return self._finish(ticket, functools.partial(self._function, params))
        future = self._executor.submit(self._function, params)
        if not isinstance(future, concurrent.futures.Future):
            raise TypeError("executor.submit must return a concurrent.futures.Future.")
        self._running[future] = ticket
        self._collect(timeout=0)

    def _collect(self, timeout: float | None) -> None:
        done, _ = concurrent.futures.wait(self._running, timeout, "FIRST_COMPLETED")
        for future in [future for future in self._running if future in done]:
            self._finish(self._running.pop(future), future.result)

    def _finish(self, ticket: Any, evaluate: Callable[[], Any]) -> None:
        try:
            outcome, note = evaluate(), ""
        except self._catch as error:
            if self._executor is not None and isinstance(error, concurrent.futures.BrokenExecutor):
                raise  # it says nothing about the point, which stays pending
            warnings.warn(f"Evaluation {self._count + 1} failed: {error!r}", RuntimeWarning, 2)
            outcome, note = math.nan, repr(error)
        value, standard_error = outcome, None  # the usual case, quickly
        if not isinstance(outcome, float) or len(self._signs) > 1:
            value, standard_error = read_outcome(outcome, len(self._signs), np, float)
        try:
            self._source.tell(ticket, value, standard_error, note)
        finally:
            self._note(value, standard_error)

    def _note(self, value: Any, error: Any) -> None:
        self._count += 1
        self._has_errors |= error is not None and bool(np.any(np.greater(error, 0)))
        if not self._bar.disable:
            if len(self._signs) == 1 and -math.inf < self._signs[0] * value < self._lowest:
                self._lowest = self._signs[0] * value
                self._bar.set_postfix(best=f"{value:.6g}", refresh=False)
            self._bar.update()

    def _attach_partial_result(self, error: BaseException) -> None:
        (xs, ys), unknown = self._source.history(), (np.nan * self._signs).squeeze()[()]
        vars(error)["partial_result"] = Result(
            x=None if isinstance(xs, list) else np.full(xs.shape[1], np.nan),
            y=unknown,
            replicates=0,
            standard_error=unknown,
            xs=xs,
            ys=ys,
            success=np.False_,
            evaluations=len(ys),
            failures=np.sum(~np.isfinite(ys).reshape(len(ys), len(self._signs)).all(axis=1)),
            diagnostics={},
        )
        error.add_note(
            f"The {self._count} evaluations made are in this exception's partial_result "
            "(at a prompt: sys.last_value.partial_result)."
        )
        # The recommendation needs compiled code, which could fail or be interrupted too.
        with contextlib.suppress(BaseException):
            vars(error)["partial_result"] = self._source.result()
