"""`minimize` through a `Study`: for named spaces, input constraints, a file or an executor."""

import concurrent.futures
import contextlib
import functools
import math
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from jbo import _checks
from jbo.algorithms.bofip.algorithm import BOFiP
from jbo.compiled.result import Result
from jbo.study import findings
from jbo.study.admission import SpaceExhausted
from jbo.study.attendance import attending
from jbo.study.driver import Driver, Request
from jbo.study.study import Study
from jbo.study.trial import Trial, finished, read_result


class _BudgetedStudy(Study):
    _pending_note = "asked for by minimize"

    def __init__(self, budget: int, space: Any, **options: Any) -> None:
        self._budget = budget
        super().__init__(space, **options)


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
            raise TypeError(
                "For a process pool, define function at a module's top level."
            ) from error
    if workers is None and (workers := getattr(executor, "_max_workers", None)) is None:
        raise ValueError("Pass workers=, the number of evaluations to run at once.")
    return _checks.count("workers", workers)


class Campaign(Driver):
    def __init__(
        self, request: Request, space: Any, constraints: Any, path: Any, executor: Any, workers: Any
    ) -> None:
        super().__init__(request)
        self._executor, self._workers = (
            executor,
            _checked_workers(request.function, executor, workers),
        )
        options = {name: getattr(request, name) for name in ("algorithm", "noisy", "seed")}
        options |= {"constraints": constraints, "maximize": request.maximizing, "path": path}
        self._study = _BudgetedStudy(request.budget, space, **options)
        self._running: dict[concurrent.futures.Future[Any], Trial] = {}
        self._orphans: list[Trial] = []
        self._done: dict[int, Trial] = {}  # kept here too, in case the file cannot be written

    def _evaluate_all(self) -> None:
        journal = self._study._journal
        with contextlib.ExitStack() as stack:
            with journal.current(write=True):
                is_alone = stack.enter_context(attending(journal.database.path))
            for trial in journal.trials:
                if trial.status != "pending":
                    self._keep(trial)
                elif is_alone and trial.note == self._study._pending_note:
                    self._orphans.append(trial)
            if self._executor is None:
                while trial := self._next():  # type: ignore[assignment]
                    self._finish(trial, functools.partial(self.request.function, trial.params))
            else:
                self._in_parallel()

    def _next(self) -> Trial | None:
        if self._orphans:
            is_paid_for = self.count + len(self._running) < self.request.budget
            return self._orphans.pop(0) if is_paid_for else None
        plan, most_pending = self._study._plan[1], self._workers - 1
        if isinstance(self.request.algorithm, BOFiP):  # a reply needs every value of its batch
            if self._running and (plan is None or not len(plan.queue)):
                return None
            most_pending = 0
        with contextlib.suppress(SpaceExhausted):
            return next(iter(self._study._ask(1, most_pending)), None)
        return None

    def _in_parallel(self) -> None:
        try:
            while True:
                self._collect(timeout=0)
                if len(self._running) < self._workers and (trial := self._next()):
                    future = self._executor.submit(self.request.function, trial.params)
                    if not isinstance(future, concurrent.futures.Future):
                        raise TypeError("executor.submit must return a concurrent.futures.Future.")
                    self._running[future] = trial
                elif self._running:
                    self._collect(timeout=None)
                else:
                    return
        except BaseException as error:
            # What is under way has been paid for. Only Ctrl-C does not wait for it.
            self._running = {f: trial for f, trial in self._running.items() if not f.cancel()}
            for future in [future for future in self._running if future.done()]:
                with contextlib.suppress(Exception):
                    self._finish(self._running.pop(future), future.result)
            while self._running and isinstance(error, Exception):
                with contextlib.suppress(Exception):
                    self._collect(timeout=None)
            raise

    def _collect(self, timeout: float | None) -> None:
        done, _ = concurrent.futures.wait(self._running, timeout, "FIRST_COMPLETED")
        for future in sorted(done, key=lambda future: self._running[future].number):
            self._finish(self._running.pop(future), future.result)

    def _finish(self, trial: Trial, evaluate: Callable[[], Any]) -> None:
        try:
            outcome, note = evaluate(), ""
        except self.request.catch as error:
            if isinstance(error, concurrent.futures.BrokenExecutor):
                raise  # it says nothing about the point, which stays pending
            self._warn_of(error)
            outcome, note = math.nan, repr(error)
        values, errors = read_result(outcome, None, self.objective.size)
        self._keep(finished(trial, self.objective, values, errors, note))
        self._study.tell(trial, values, standard_error=errors, note=note)

    def _keep(self, trial: Trial) -> None:
        self._done[trial.number] = trial
        self.has_errors |= bool(np.any(np.array(trial.standard_error, float) > 0))
        self._note(self.sign * trial.value)

    def _finished(self) -> list[Trial]:
        """With those of other processes, as far as they have been read."""
        known = {t.number: t for t in self._study._journal.trials if t.status != "pending"}
        return [trial for _, trial in sorted((self._done | known).items())]

    def _history(self) -> tuple[Any, np.ndarray]:
        return findings.history(self._study._planner, self._finished())

    def _result(self) -> Result:
        planner, plan, done = self._study._planner, self._study._snapshot()[1], self._finished()
        return findings.result_of(planner, planner.conclude(plan, done), done)
