"""The one loop behind `minimize`: budget, failures, executor, progress and stopping."""

import concurrent.futures
import contextlib
import functools
import inspect
import math
import pickle
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from tqdm.auto import tqdm

from jbo import _checks
from jbo.acquisition.objectives import Objective
from jbo.compiled import programs
from jbo.compiled.result import Result
from jbo.optimize.curves import Followed, Follower, yields
from jbo.optimize.stopping import Stopping
from jbo.storage.goals import Goals
from jbo.storage.records import Curve, Outcome, checked_note
from jbo.study.reports import pruned
from jbo.study.trial import Trial

Catch = type[Exception] | tuple[type[Exception], ...]


class Source(Protocol):
    """Where points come from and results go. Values are as the function returned them."""

    objective: Objective
    goals: Goals | None
    signs: np.ndarray  # they turn values into losses
    is_exhausted: bool  # whether the last `ask` found no point

    def resumed(self) -> contextlib.AbstractContextManager[list[Trial]]:
        """Holds for the whole run. It gives the trials that count already."""

    def ask(self, is_busy: bool) -> tuple[Any, Any] | None:
        """A ticket and the function's argument; None if there is none before another `tell`."""

    def follower(self) -> Follower:
        """For an objective that yields."""

    def read(self, returned: Any) -> Outcome: ...

    def tell(self, ticket: Any, outcome: Outcome, note: str, curve: Curve) -> None: ...

    def standing(self, ticket: Any) -> tuple[float, bool]:
        """Of the one that was told last: its cost, and whether it is below the top fidelity."""

    def trial(self, ticket: Any, outcome: Outcome, note: str) -> Trial:
        """The one that was told last."""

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
    """`call` holds the arguments of `minimize`."""

    def __init__(self, call: Any) -> None:
        self._function, self._executor, catch = call.function, call.executor, call.catch
        self.budget, self._stopping = _checks.count("budget", call.budget), Stopping(call)
        self.workers = _checked_workers(call.function, call.executor, call.workers)
        self._catch: Any = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
        if not all(isinstance(kind, type) and issubclass(kind, Exception) for kind in self._catch):
            raise TypeError(f"catch must be an exception class or a tuple of them, not {catch!r}.")
        self._running: dict[concurrent.futures.Future[Any], Any] = {}
        self._yields = yields(call.function)
        self._refusal: Exception | None = None
        self._unread: list[tuple[Any, Any]] = []
        self._count, self._has_errors, self._lowest = 0, False, math.inf

    def run(self, source: Source, progress: bool | None, heeds_noise: bool) -> Result:
        self._source, hidden = source, None if progress is None else not progress
        self._stopping.aim(source.objective, source.signs)
        token = programs.while_waiting.set(self._compiling)
        try:
            with tqdm(total=self.budget, disable=hidden) as self._bar, source.resumed() as earlier:
                for trial in earlier:
                    self._note(
                        trial._record.outcome or Outcome([]), trial.cost, trial._is_below_top
                    )
                self._evaluate_all()
                is_short = source.is_exhausted and self._count < self.budget
                ended = "exhausted" if is_short else "budget"
                result = source.result().replace(stopped=self._stopping.reason(True) or ended)
            if not result.success:
                warnings.warn(str(result), RuntimeWarning, stacklevel=4)
            elif self._has_errors and not heeds_noise:
                advice = "function reports errors, so x may be a lucky value: pass noisy=True."
                warnings.warn(advice, RuntimeWarning, stacklevel=4)
        except BaseException as error:
            if self._unread:
                vars(error)["unread"] = self._unread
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
                # A result needs one evaluation, however short the time.
                may_begin = has_room and not (self._count + busy and self._stopping.reason())
                if may_begin and (asked := self._source.ask(busy > 0)):
                    self._begin(*asked)
                elif busy:
                    self._collect(timeout=None)
                else:
                    return
        except BaseException as error:
            # What is under way has been paid for. Only Ctrl-C does not wait for it.
            self._running = {f: asked for f, asked in self._running.items() if not f.cancel()}
            for future in [future for future in self._running if future.done()]:
                with contextlib.suppress(Exception):
                    self._finish(self._running.pop(future), future.result)
            while self._running and isinstance(error, Exception):
                with contextlib.suppress(Exception):
                    self._collect(timeout=None)
            raise

    def _begin(self, ticket: Any, params: Any) -> None:
        if self._executor is None:
            return self._finish((ticket, params), functools.partial(self._function, params))
        follow = [self._source.follower().call] if self._yields else []
        future = self._executor.submit(*follow, self._function, params)
        if not isinstance(future, concurrent.futures.Future):
            raise TypeError("executor.submit must return a concurrent.futures.Future.")
        self._running[future] = ticket, params
        self._collect(timeout=0)

    def _collect(self, timeout: float | None) -> None:
        done, _ = concurrent.futures.wait(self._running, timeout, "FIRST_COMPLETED")
        for future in [future for future in self._running if future in done]:
            self._finish(self._running.pop(future), future.result)

    def _finish(self, asked: tuple[Any, Any], evaluate: Callable[[], Any]) -> None:
        ticket, params = asked
        try:
            returned, note = evaluate(), ""
            if inspect.isgenerator(returned):
                returned = self._followed(returned)
        except self._catch as error:
            if error is self._refusal:
                raise
            if self._executor is not None and isinstance(error, concurrent.futures.BrokenExecutor):
                raise  # it says nothing about the point, which stays pending
            warnings.warn(f"Evaluation {self._count + 1} failed: {error!r}", RuntimeWarning, 2)
            curve = vars(error).get("learning_curve", ())
            returned, note = Followed(math.nan, curve, False), checked_note(repr(error))
        last, curve, is_pruned = (
            returned if isinstance(returned, Followed) else (returned, (), False)
        )
        outcome, callback = self._read(params, last), self._stopping.callback
        if is_pruned:  # what it cost, and any other metrics, still hold
            outcome = pruned(outcome, self._source.goals)
        try:
            self._source.tell(ticket, outcome, note, curve)
        finally:
            self._note(outcome, *self._source.standing(ticket))
        if callback is not None and callback(self._source.trial(ticket, outcome, note)):
            self._stopping.stop("callback")

    def _followed(self, generator: Any) -> Followed:
        try:
            follower = self._source.follower()
        except Exception as error:
            self._refusal = error  # jbo's own, and so no failure of the evaluation
            raise
        self._yields = True  # a wrapper hid that; from now on the workers follow the curves
        return follower.follow(generator)

    def _read(self, params: Any, returned: Any) -> Outcome:
        try:
            return self._source.read(returned)
        except (TypeError, ValueError) as error:
            self._unread.append((params, returned))
            error.add_note(
                f"function returned {returned!r} at {params}. That pair is in this exception's "
                "list unread. In a file the trial stays pending, and a Study can tell it."
            )
            raise

    def _note(self, outcome: Outcome, cost: float, is_below_top: bool) -> None:
        self._count += 1
        self._has_errors |= any(error > 0 for error in outcome.errors or ())
        self._stopping.spend(cost)
        if not is_below_top:
            self._stopping.note(outcome.values)
        if not self._bar.disable:
            (value, *limits), sign = outcome.values, self._source.signs[0]
            is_ranked = self._source.objective._is_plain and all(one <= 0 for one in limits)
            if is_ranked and not is_below_top and -math.inf < sign * value < self._lowest:
                self._lowest = sign * value
                self._bar.set_postfix(best=f"{value:.6g}", refresh=False)
            self._bar.update()

    def _attach_partial_result(self, error: BaseException) -> None:
        xs, ys = self._source.history()
        unknown = np.full(ys.shape[1:], np.nan)[()]
        vars(error)["partial_result"] = Result(
            x=None if isinstance(xs, list) else np.full(xs.shape[1], np.nan),
            y=unknown,
            replicates=0,
            standard_error=unknown,
            xs=xs,
            ys=ys,
            success=np.False_,
            evaluations=len(ys),
            failures=np.sum(~np.isfinite(ys).reshape(len(ys), unknown.size).all(axis=1)),
            diagnostics={},
        )
        error.add_note(
            f"The {self._count} evaluations made are in this exception's partial_result "
            "(at a prompt: sys.last_value.partial_result)."
        )
        # The recommendation needs compiled code, which could fail or be interrupted too.
        with contextlib.suppress(BaseException):
            vars(error)["partial_result"] = self._source.result()
