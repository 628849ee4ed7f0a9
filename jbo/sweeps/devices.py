"""Running replications on this host's devices."""

import concurrent.futures
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec
from jax.tree_util import Partial

from jbo._compat import enable_x64
from jbo.compiled import compiler
from jbo.compiled.result import Result
from jbo.compiled.threads import OneBlasThread, cores
from jbo.sweeps.functions import with_parameter
from jbo.sweeps.grid import Case
from jbo.sweeps.loop import optimise
from jbo.sweeps.problem import Problem
from jbo.sweeps.rows import Arrays, flattened

Job = tuple[int, int]  # a case and a replication

RUN_TIME_ERRORS = jax.errors.JaxRuntimeError, ValueError  # how JAX passes on a callback's
_MOST_LANES, _ASSUMED_MEMORY = 256, 8 * 2**30


def _run_chunk(cases: Case, indices: Array, shared: Any, stamp: str) -> Result:
    """The leading axis of `cases` and `indices` is dealt out to the devices.

    A new `stamp` makes JAX trace again, and so see a change in what the function reads.
    """

    def one(shared: Any, case: Case, index: Array) -> Result:
        function, problem, seed = shared
        key = jax.random.fold_in(jax.random.key(seed), index)
        return optimise(case.algorithm, with_parameter(function, case.parameter), problem, key)

    def on_a_device(shared: Any, cases: Case, indices: Array) -> Result:
        if len(indices) > 1:
            return jax.vmap(functools.partial(one, shared))(cases, indices)
        # Outside a vmap, a cond runs only the branch that it takes.
        alone = one(shared, *jax.tree.map(lambda leaf: leaf[0], (cases, indices)))
        return jax.tree.map(lambda leaf: leaf[None], alone)

    if jax.local_device_count() == 1:
        return on_a_device(shared, cases, indices)
    mesh, dealt = Mesh(np.array(jax.local_devices()), "runs"), PartitionSpec("runs")
    specs: Any = {"in_specs": (PartitionSpec(), dealt, dealt), "out_specs": dealt}
    return jax.shard_map(on_a_device, mesh=mesh, check_vma=False, **specs)(shared, cases, indices)


@dataclasses.dataclass(frozen=True)
class Runner:
    cases: Sequence[Case]
    function: Partial
    problem: Problem
    seed: int
    chunk_size: int | None
    stamp: str = ""
    _jitted: dict[int, Any] = dataclasses.field(default_factory=dict)  # by case; held to the end

    def check(self, jobs: Sequence[Job]) -> None:
        """Trace every case, so that a faulty one raises before any has run."""
        for group, size in self._groups(jobs):
            self.outputs(group[0][0], size)

    def run(self, jobs: Sequence[Job], patience: float) -> Iterator[tuple[Sequence[Job], Any]]:
        """Chunks of jobs as they end, with arrays of their rows or the error that one raised.

        An empty chunk says that none has ended for `patience` seconds.
        """
        # XLA gives a CPU one device, whatever its cores. So threads each run a chunk.
        is_cpu = jax.default_backend() == "cpu"
        threads = math.ceil(cores() / jax.local_device_count()) if is_cpu else 1
        chunks = (
            (group[start : start + size], size)
            for group, size in self._groups(jobs)
            for start in range(0, len(group), size)
        )
        pool = concurrent.futures.ThreadPoolExecutor(threads)
        running: set[Any] = set()
        try:
            with OneBlasThread(0 if len(jobs) > 1 else self.problem.budget):
                while True:
                    more = itertools.islice(chunks, threads + 1 - len(running))
                    running |= {pool.submit(self._attempt, *chunk) for chunk in more}
                    if not running:
                        return
                    done, running = concurrent.futures.wait(running, patience, "FIRST_COMPLETED")
                    yield from [part for future in done for part in future.result()] or [((), {})]
        finally:
            pool.shutdown(cancel_futures=True)

    def _groups(self, jobs: Sequence[Job]) -> list[tuple[list[Job], int]]:
        """The jobs that share a compilation, and how many of them make a chunk."""
        groups: dict[Any, list[Job]] = {}
        shapes, devices = [case.shape() for case in self.cases], jax.local_device_count()
        leaders = [shapes.index(shape) for shape in shapes]
        for job in jobs:
            groups.setdefault(leaders[job[0]], []).append(job)
        return [(g, devices * self._lanes(math.ceil(len(g) / devices))) for g in groups.values()]

    def outputs(self, case: int, size: int) -> Arrays:
        """Their shapes and types, by tracing alone."""
        with self._precision():
            traced = self._compiled(case).trace(*self._arguments([(case, 0)], size))
        return flattened(traced.out_info)

    def _lanes(self, wanted: int) -> int:
        """How many runs a device takes under one `vmap`."""
        if self.chunk_size is not None:
            return min(self.chunk_size, wanted)
        if jax.default_backend() == "cpu":
            return 1  # the lanes of a vmap wait for each other's loops
        budget, domain = self.problem.budget, self.problem.domain
        rows, kept = min(budget, 5000), budget // self.problem.keep_every
        numbers = 32 * rows**2 + 2**15 * (rows + domain.dim) + 4 * kept * domain.dim
        memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
        most = min(_MOST_LANES, max(1, memory // 2 // (numbers * domain.dtype.itemsize)))
        return math.ceil(wanted / math.ceil(wanted / most))  # so that the last chunk is full too

    def _precision(self) -> Any:
        # Each thread has its own setting.
        return enable_x64(self.problem.domain.dtype == np.float64)

    def _compiled(self, case: int) -> Any:
        if case not in self._jitted:
            holding = self.cases[case], self.function, self.problem
            self._jitted[case] = compiler.jit(_run_chunk, holding, "stamp")
        return self._jitted[case]

    def _arguments(self, chunk: Sequence[Job], size: int) -> tuple[Any, ...]:
        padded = [*chunk, *[chunk[-1]] * (size - len(chunk))]
        cases = jax.tree.map(lambda *leaves: np.stack(leaves), *(self.cases[c] for c, _ in padded))
        indices = np.array([replication for _, replication in padded], np.uint32)
        shared = self.function, self.problem, np.uint32(self.seed)
        return cases, indices, shared, self.stamp

    def _attempt(self, chunk: Sequence[Job], size: int) -> list[Any]:
        try:
            with self._precision():
                result = jax.device_get(self._compiled(chunk[0][0])(*self._arguments(chunk, size)))
        except RUN_TIME_ERRORS as error:
            if "RESOURCE_EXHAUSTED" in str(error):
                error.add_note("Lower chunk_size, the runs that a device takes at once.")
                raise
            if len(chunk) == 1:
                return [(chunk, error)]
            return [part for job in chunk for part in self._attempt([job], size)]
        return [(chunk, flattened(result))]
