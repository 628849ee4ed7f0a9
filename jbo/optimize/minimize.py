"""Minimising or maximising any Python callable."""

import concurrent.futures
import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jbo.algorithms.auto import Auto
from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled.arguments import fidelities_in
from jbo.compiled.result import Result
from jbo.optimize.box import BoxSource, NeedsTrials
from jbo.optimize.curves import yields
from jbo.optimize.loop import Loop
from jbo.optimize.options import Catch, Options
from jbo.optimize.study import StudySource
from jbo.programs.command import Command
from jbo.spaces.space import is_named
from jbo.study.trial import Trial


class _LeftOut:
    """A default that reads as False, but can be told from a False that was passed."""

    def __bool__(self) -> bool:
        return False

    def __repr__(self) -> str:
        return "False"


_AS_STORED: Any = _LeftOut()


def _needs_study(options: Options) -> bool:
    """Whether the call asks for more than `BoxSource`, which is much quicker, can give."""
    study_arguments = (
        options.path,
        options.executor,
        options.objectives,
        options.limits,
        options.x0,
        options.related,
    )
    return (
        is_named(options.space)
        or options.budget is None
        or isinstance(options.function, Command)
        or options.jac
        or yields(options.function)
        or options.constraints not in ((), [])
        or any(argument is not None for argument in study_arguments)
        or fidelities_in(options.space, np.float64) is not None
    )


def _optimise(options: Options) -> Result:
    if not _needs_study(options):
        # A wrapper, such as a lambda, hides a generator until its first call. No step of the
        # generator has run by then, so nothing is lost by starting again with a study.
        with contextlib.suppress(NeedsTrials):
            return Loop(options, BoxSource(options)).run()
    return Loop(options, StudySource(options)).run()


def minimize(
    function: Callable[[Any], Any],
    space: Any,
    *,
    budget: int | None = None,
    algorithm: Algorithm | None = None,
    constraints: Any = (),
    objectives: Mapping[str, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    x0: Any = None,
    timeout: float | None = None,
    target: Any = None,
    patience: int | None = None,
    max_cost: float | None = None,
    max_failures: int | None = None,
    trial_timeout: float | None = None,
    callback: Callable[[Trial], Any] | None = None,
    seed: int | None = None,
    noisy: bool = _AS_STORED,
    prune: bool = True,
    jac: bool = False,
    related: Sequence[Any] | None = None,
    catch: Catch = (),
    path: str | os.PathLike[str] | None = None,
    executor: concurrent.futures.Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    recommend_every: int | None = None,
    keep_every: int = 1,
    dtype: Any = np.float64,
) -> Result:
    """Minimise a Python callable, or a `Command`, in `budget` evaluations.

    The run uses exactly `budget` evaluations, unless a stopping rule such as `timeout` or `target`
    ends it earlier, or the space runs out of points. It then waits for any evaluations that are
    still running, and the result's `stopped` gives the reason.

    If the function raises an exception, or you press Ctrl-C, the evaluations made so far are in the
    exception's attribute `partial_result`.

    Args:
        function: the objective. It takes a dict of parameter values, or a NumPy vector if the space
            is plain bounds. It returns a number, a `Measurement` or, with `objectives`, a dict of
            metrics. Return NaN or an infinity to mark a failed evaluation. If it is a generator,
            the values that it yields form a learning curve, and its result is the value that it
            returns, or else the last one that it yields.
        space: the search space: a dict of parameters by name, `Candidates`, or plain bounds, which
            are a list with one (low, high) pair per dimension.
        budget: the number of evaluations. You may leave it out if you give `timeout` or `max_cost`,
            but the algorithm can plan its last steps only if it knows the budget.
        algorithm: the algorithm that chooses the points. The default is `Auto()`.
        constraints: constraints on the parameters, as in `Study`.
        objectives: the metrics to optimise and their directions, as in `Study`.
        limits: outcome constraints on the metrics, as in `Study`.
        related: earlier studies or results of similar tasks to learn from, as in `Study`.
        x0: a point, or a list of points, to evaluate first. A dict may leave parameters out.
        timeout: start no new evaluation once this many seconds have passed since the call began.
            The run makes at least one evaluation, however short the time.
        target: stop as soon as a feasible value is at least this good. With several objectives,
            give a list with one value for each, all of which one evaluation must reach.
        patience: stop after this many evaluations in a row without an improvement. An improvement
            is a better feasible value, a new point on the Pareto front or, while no point is
            feasible, a smaller constraint violation. With a `Fidelity`, only evaluations at the
            highest fidelity are counted.
        max_cost: start no new evaluation once the finished ones have cost this much in total. An
            evaluation's cost is its metric "cost", provided that this is in neither `objectives`
            nor `limits`. Otherwise it is the value of the `Fidelity`, the number of steps of the
            learning curve, or 1.
        max_failures: stop, with a warning, once this many evaluations in a row have failed.
        trial_timeout: the number of seconds that one run of a `Command` may take. After that, the
            program and all its child processes are ended, and the trial fails. A Python function
            cannot be stopped in this way, so using this option with one raises `TypeError`.
        callback: a function that is called with each `Trial` once its result is recorded. If it
            returns a true value, the run stops.
        seed: the random seed. Set it to make the run repeatable.
        noisy: whether two evaluations of the same point may give different values. If True, the
            model chooses the recommended point, as the best observed value may be due to luck. If
            you leave it out when resuming from `path`, the stored setting is used.
        prune: whether to stop a generator early once its learning curve shows no promise.
        jac: whether the function returns the pair (value, gradient), as in SciPy.
        catch: an exception class, or a tuple of them. If the function raises one of these, the
            evaluation is recorded as failed and the run continues.
        path: a `Study` file in which to store the trials. If it exists, the run resumes from it,
            and its finished trials count towards `budget`, `target`, `patience` and `max_cost`.
        executor: a `concurrent.futures.Executor` on which to evaluate points in parallel. A new
            point is chosen as soon as any evaluation ends.
        workers: how many evaluations run at once. The default is the size of the executor, if that
            is a thread or process pool. A `Command` runs in parallel without an executor.
        progress: whether to show a progress bar. By default, it is shown only on a terminal.
        recommend_every: after every this many evaluations, and at the end, record the point that
            the run would return, in the result's `recommendations`. For a named space, that holds a
            list for each parameter, with None where the parameter is inactive or there is no point
            to recommend yet.
        keep_every: to save memory, keep only every k-th point in the result's `xs`. All the values
            and the recommended point are still kept. This works only for an ordinary function over
            plain bounds, without options that need a study, such as `path`, `executor`, `x0`,
            `objectives` or `constraints`.
        dtype: the floating-point precision of the algorithm's own computations. You can change it
            only in the cases in which `keep_every` works.

    Returns:
        A `Result` with the recommended point `x`, its value `y`, and the history of the run.

    Examples:
        >>> import jbo
        >>> result = jbo.minimize(lambda x: (x[0] - 2) ** 2, [(-5, 10)], budget=15, seed=0)
        >>> print(result.x.round(1))
        [2.]
    """
    options = Options(
        maximize=False,
        function=function,
        space=space,
        budget=budget,
        algorithm=Auto() if algorithm is None else algorithm,
        constraints=constraints,
        objectives=objectives,
        limits=limits,
        x0=x0,
        timeout=timeout,
        target=target,
        patience=patience,
        max_cost=max_cost,
        max_failures=max_failures,
        trial_timeout=trial_timeout,
        callback=callback,
        seed=seed,
        noisy=None if isinstance(noisy, _LeftOut) else noisy,
        prune=prune,
        jac=jac,
        related=related,
        catch=catch,
        path=path,
        executor=executor,
        workers=workers,
        progress=progress,
        recommend_every=recommend_every,
        keep_every=keep_every,
        dtype=dtype,
    )
    return _optimise(options)


def maximize(
    function: Callable[[Any], Any],
    space: Any,
    *,
    budget: int | None = None,
    algorithm: Algorithm | None = None,
    constraints: Any = (),
    objectives: Mapping[str, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    x0: Any = None,
    timeout: float | None = None,
    target: Any = None,
    patience: int | None = None,
    max_cost: float | None = None,
    max_failures: int | None = None,
    trial_timeout: float | None = None,
    callback: Callable[[Trial], Any] | None = None,
    seed: int | None = None,
    noisy: bool = _AS_STORED,
    prune: bool = True,
    jac: bool = False,
    related: Sequence[Any] | None = None,
    catch: Catch = (),
    path: str | os.PathLike[str] | None = None,
    executor: concurrent.futures.Executor | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    recommend_every: int | None = None,
    keep_every: int = 1,
    dtype: Any = np.float64,
) -> Result:
    """Maximise a Python callable, or a `Command`. The arguments are those of `minimize`.

    The result holds the values as the function returned them, with their signs unchanged.
    """
    options = Options(
        maximize=True,
        function=function,
        space=space,
        budget=budget,
        algorithm=Auto() if algorithm is None else algorithm,
        constraints=constraints,
        objectives=objectives,
        limits=limits,
        x0=x0,
        timeout=timeout,
        target=target,
        patience=patience,
        max_cost=max_cost,
        max_failures=max_failures,
        trial_timeout=trial_timeout,
        callback=callback,
        seed=seed,
        noisy=None if isinstance(noisy, _LeftOut) else noisy,
        prune=prune,
        jac=jac,
        related=related,
        catch=catch,
        path=path,
        executor=executor,
        workers=workers,
        progress=progress,
        recommend_every=recommend_every,
        keep_every=keep_every,
        dtype=dtype,
    )
    return _optimise(options)
