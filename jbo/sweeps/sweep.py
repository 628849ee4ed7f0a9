"""Methods × problems × replications, in one call."""

import contextlib
import dataclasses
import functools
import itertools
import json
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from tqdm.auto import tqdm

from jbo import _checks, _placement
from jbo.algorithms.parts.blindness import BLIND_SEARCHES, warn_of_blind_searches
from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled.arguments import check_call, check_problem, checked_seed
from jbo.compiled.result import Origin
from jbo.sweeps.configuration import configuration, differences
from jbo.sweeps.devices import Job, Runner
from jbo.sweeps.functions import as_pytree
from jbo.sweeps.grid import Labels, cases_of
from jbo.sweeps.hosts import all_gather
from jbo.sweeps.problem import Arguments, problem_of
from jbo.sweeps.rows import DIAGNOSTIC, Rows, from_bytes, to_bytes
from jbo.sweeps.store import SweepStore

_SAVE_INTERVAL = 2.0  # seconds


class _Sweep:
    """`describe` gives its configuration, which is needed only to store it or to share it."""

    def __init__(
        self,
        runner: Runner,
        labels: Labels,
        replications: int,
        path: Any,
        describe: Callable[[], dict[str, Any]],
    ) -> None:
        self.runner, self.labels = runner, labels
        self.tables = [Rows(replications) for _ in runner.cases]
        self.store = None if path is None else SweepStore(path)
        self.errors: dict[Job, Exception] = {}
        turns = np.arange(replications) + np.arange(len(self.tables))[:, None] * replications
        self.is_own = turns % jax.process_count() == jax.process_index()
        if self.store is not None or jax.process_count() > 1:
            self._agree(describe)
        self.is_saved = [table.is_done.copy() for table in self.tables]

    def run(self, progress: bool | None) -> Any:
        self.runner.check(jobs := self._due())
        hidden, total = None if progress is None else not progress, int(self.is_own.sum())
        try:
            with tqdm(total=total, initial=total - len(jobs), unit="run", disable=hidden) as bar:
                self._compute(jobs, bar)
            if jax.process_count() > 1:
                self._save()
                self._share()
        except BaseException as error:
            vars(error)["partial_result"] = self._results()
            error.add_note("The runs that had ended are in this exception's partial_result.")
            raise
        finally:
            self._save()
        if self.errors and not any(table.is_done.any() for table in self.tables):
            raise next(iter(self.errors.values()))
        for case, table in enumerate(self.tables):
            if not table.arrays:
                table.allocate(self.runner.outputs(case))
            self._report(case, np.flatnonzero(~table.arrays["success"]).tolist())
            blind = table.arrays.get(DIAGNOSTIC + BLIND_SEARCHES, 0)
            warn_of_blind_searches(blind, f" of sweep(...){self.labels.of_case(case)}")
        return self._results()

    def _results(self) -> Any:
        problem = self.runner.problem
        origins = (Origin(case.parameter) for case in self.runner.cases)
        pairs = zip(self.tables, origins, strict=True)
        return self.labels.nest(
            [table.result(problem.terms, problem.checkpoints, origin) for table, origin in pairs]
        )

    def _due(self) -> list[Job]:
        """By replication, so that a sweep stopped early has some of each case that shares code."""
        is_due = self.is_own & ~np.array([table.is_done for table in self.tables])
        return [(case, replication) for replication, case in np.argwhere(is_due.T).tolist()]

    def _agree(self, describe: Callable[[], dict[str, Any]]) -> None:
        try:
            own = describe()
        except TypeError:
            self.runner.check(self._due())  # which explains a function that cannot be traced
            raise
        self.runner = dataclasses.replace(self.runner, stamp=json.dumps(own))
        if jax.process_count() > 1:
            counted = own | {"replications": len(self.tables[0].is_done)}
            for process, text in enumerate(all_gather(json.dumps(counted).encode())):
                if found := differences(json.loads(text), counted):
                    raise ValueError(f"Process {process} runs another sweep: {'; '.join(found)}.")
        if self.store is not None:
            if self.store.is_new:  # a sweep that cannot run must not claim the directory
                self.runner.check(self._due())
            self.store.open(own)
            self.store.fill(self.tables)

    def _compute(self, jobs: Sequence[Job], bar: tqdm) -> None:
        saved_at = -np.inf
        with contextlib.closing(self.runner.run(jobs, _SAVE_INTERVAL)) as chunks:  # type: ignore[type-var]
            for chunk, outcome in chunks:
                for row, (case, replication) in enumerate(chunk):
                    if isinstance(outcome, Exception):
                        self.errors[case, replication] = outcome
                    else:
                        arrays = {name: array[row : row + 1] for name, array in outcome.items()}
                        self.tables[case].put(np.array([replication]), arrays)
                bar.update(len(chunk))
                if time.monotonic() - saved_at > _SAVE_INTERVAL:
                    self._save()
                    saved_at = time.monotonic()

    def _save(self) -> None:
        if self.store is None:
            return
        for case, table in enumerate(self.tables):
            if len(new := np.flatnonzero(table.is_done & ~self.is_saved[case])):
                self.store.write(case, new, table.take(new))
                self.is_saved[case][new] = True

    def _share(self) -> None:
        """Process 0 then stores everything, in case the hosts have no disk in common."""
        for case, table in enumerate(self.tables):
            own = np.flatnonzero(self.is_own[case] & table.is_done)
            for message in all_gather(to_bytes(table.take(own) | {"replication": own})):
                arrays = from_bytes(message)
                if len(replications := arrays.pop("replication")):
                    table.put(replications, arrays)
        if jax.process_index():
            self.store = None
        elif self.store is not None:
            on_disk = [Rows(len(table.is_done)) for table in self.tables]
            self.store.fill(on_disk)
            self.is_saved = [table.is_done for table in on_disk]

    def _report(self, case: int, failed: list[int]) -> None:
        if failed:
            raised = [self.errors[case, index] for index in failed if (case, index) in self.errors]
            cause = "They found no finite, feasible value."
            warnings.warn(
                f"{len(failed)} replications of sweep(...){self.labels.of_case(case)} failed, such "
                f"as {failed[:10]}; see its success. "
                + (f"{len(raised)} raised, the first: {raised[0]}" if raised else cause),
                RuntimeWarning,
                stacklevel=4,
            )


def _supported(dtype: Any) -> Any:
    if _placement.platform() != "tpu" or np.dtype(dtype) != np.float64:
        return dtype
    warnings.warn(
        "A TPU has no float64, so this sweep is in float32. Pass dtype=np.float32 to say so.",
        RuntimeWarning,
        stacklevel=3,
    )
    return np.float32


def sweep(
    algorithm: Algorithm | Mapping[Any, Algorithm],
    function: Callable[..., Any],
    bounds: Any,
    *,
    budget: int,
    replications: int,
    parameters: Any = None,
    seed: int = 0,
    constraints: Any = (),
    objectives: Mapping[str, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    x0: Any = None,
    stochastic: bool = False,
    common_noise: bool = False,
    gradients: bool = False,
    recommend_every: int | None = None,
    path: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    chunk_size: int | None = None,
    keep_every: int = 1,
    dtype: Any = np.float64,
) -> Any:
    """Run many replications of `run`, in parallel across all cores, devices and hosts.

    A sweep can cover several algorithms and several values of a problem parameter. Each combination
    of the two is a case. Replication i uses the key `jax.random.fold_in(jax.random.key(seed), i)`
    in every case, so the results suit paired comparisons. Cases that differ only in real-valued
    settings, or in the value of the parameter, share one compilation.

    Args:
        algorithm: one algorithm, or a dict of algorithms by name.
        function, bounds, budget, constraints, objectives, limits, x0: as in `run`.
        stochastic, common_noise, gradients, recommend_every, keep_every: as in `run`.
        replications: the number of independent runs of each case.
        seed: the seed from which the keys of all runs are derived.
        dtype: the floating-point precision of the whole computation. A TPU always uses float32.
        parameters: a list or dict of problem parameters, each a number or a pytree of arrays. The
            sweep is repeated for each, and passes it to `function` as an extra last argument.
        path: a directory in which to store finished runs. Repeat the call to resume the sweep from
            there. You may ask for more replications when you do.
        progress: whether to show a progress bar. By default, it is shown only on a terminal.
        chunk_size: how many runs a device computes at once, under `vmap`. The default is one on a
            CPU and, on an accelerator, as many as fit, up to 256. It is halved if memory runs out.

    Returns:
        A `Result` whose arrays have a leading axis of replications. A dict of algorithms gives a
            dict of such results. `parameters` adds an outer list or dict, so that with both you
            write `results[parameter][algorithm]`.

    Examples:
        >>> import jbo
        >>> method = jbo.RandomSearch()
        >>> runs = jbo.sweep(method, lambda x: x @ x, [(-1, 1)], budget=9, replications=3)
        >>> runs.ys.shape
        (3, 9)
    """
    cases, labels = cases_of(algorithm, parameters)
    check_problem(cases[0].algorithm, function)
    check_call(function, stochastic=stochastic, has_parameter=parameters is not None)
    seed = checked_seed(seed)
    replications = _checks.count("replications", replications)
    chunk_size = None if chunk_size is None else _checks.count("chunk_size", chunk_size)
    given = Arguments(
        bounds=bounds,
        budget=budget,
        constraints=constraints,
        objectives=objectives,
        limits=limits,
        x0=x0,
        stochastic=stochastic,
        common_noise=common_noise,
        gradients=gradients,
        recommend_every=recommend_every,
        keep_every=keep_every,
    )
    problem, space = problem_of(given, _supported(dtype))
    algorithms = [case.algorithm for case in cases[: len(labels.algorithms or [None])]]
    adapted = [problem.adapted(one, replications * len(cases)) for one in algorithms]
    cases = [case._replace(algorithm=one) for case, one in zip(cases, itertools.cycle(adapted))]
    runner = Runner(cases, as_pytree(function), problem, seed, chunk_size)
    describe = functools.partial(configuration, runner, labels, space, x0)
    return _Sweep(runner, labels, replications, path, describe).run(progress)
