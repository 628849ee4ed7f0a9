"""Running replications on this host's devices."""

import concurrent.futures
import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec
from jax.tree_util import Partial

from jbo._domain import Domain
from jbo.compiled import compiler
from jbo.compiled.loop import optimise
from jbo.compiled.result import Result
from jbo.compiled.sweeps.grid import Case
from jbo.compiled.sweeps.rows import Arrays, flattened
from jbo.compiled.threads import OneBlasThread, cores

Job = tuple[int, int]  # a case and a replication

_MOST_LANES, _ASSUMED_MEMORY = 256, 8 * 2**30


def _with_parameter(function: Partial, parameter: tuple[Any, ...], *arguments: Array) -> Any:
    return function(*arguments, *parameter)


def _run_chunk(
    cases: Case, indices: Array, shared: Any, domain: Domain, budget: int, keep_every: int
) -> Result:
    """The leading axis of `cases` and `indices` is dealt out to the devices."""

    def one(shared: Any, case: Case, index: Array) -> Result:
        function, bounds, seed = shared
        function = Partial(_with_parameter, function, case.parameter)
        key = jax.random.fold_in(jax.random.key(seed), index)
        return optimise(case.algorithm, function, bounds, key, domain, budget, keep_every)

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
    bounds: np.ndarray
    seed: int
    domain: Domain
    budget: int
    keep_every: int
    chunk_size: int | None

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Sequence[Job], Arrays | Exception]]:
        """Chunks of jobs as they end, with a row for each job, or the error that one raised."""
        groups: dict[Any, list[Job]] = {}
        shapes = [case.shape() for case in self.cases]
        for job in jobs:
            groups.setdefault(shapes[job[0]], []).append(job)
        devices = jax.local_device_count()
        # XLA gives a CPU one device, whatever its cores. So threads each run a chunk.
        threads = math.ceil(cores() / devices) if jax.default_backend() == "cpu" else 1
        pool = concurrent.futures.ThreadPoolExecutor(threads)
        try:
            with OneBlasThread(0 if len(jobs) > 1 else self.budget):
                for group in groups.values():
                    size = devices * self._lanes(math.ceil(len(group) / devices))
                    self.outputs(group[0][0], size)  # so that a faulty function raises here
                    chunks = (group[start : start + size] for start in range(0, len(group), size))
                    running: set[Any] = set()
                    for chunk in chunks:
                        running.add(pool.submit(self._attempt, chunk, size))
                        if len(running) > threads:
                            done, running = concurrent.futures.wait(
                                running, None, "FIRST_COMPLETED"
                            )
                            yield from (part for future in done for part in future.result())
                    for future in concurrent.futures.as_completed(running):
                        yield from future.result()
        finally:
            pool.shutdown(cancel_futures=True)

    def outputs(self, case: int, size: int) -> Arrays:
        """Their shapes and types, by tracing alone."""
        with self._precision():
            traced = self._compiled().trace(*self._arguments([(case, 0)], size))
        return flattened(traced.out_info)

    def _lanes(self, wanted: int) -> int:
        """How many runs a device takes under one `vmap`."""
        if self.chunk_size is not None:
            return min(self.chunk_size, wanted)
        if jax.default_backend() == "cpu":
            return 1  # the lanes of a vmap wait for each other's loops
        rows, dim = min(self.budget, 5000), self.domain.dim
        numbers = 32 * rows**2 + 2**15 * (rows + dim) + 4 * self.budget * dim // self.keep_every
        memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
        most = min(_MOST_LANES, max(1, memory // 2 // (numbers * self.domain.dtype.itemsize)))
        return math.ceil(wanted / math.ceil(wanted / most))  # so that the last chunk is full too

    def _precision(self) -> Any:
        return jax.enable_x64(self.domain.dtype == np.float64)  # each thread has its own setting

    def _compiled(self) -> Any:
        return compiler.jit(_run_chunk, "budget", "keep_every")

    def _arguments(self, chunk: Sequence[Job], size: int) -> tuple[Any, ...]:
        padded = [*chunk, *[chunk[-1]] * (size - len(chunk))]
        cases = jax.tree.map(lambda *leaves: np.stack(leaves), *(self.cases[c] for c, _ in padded))
        indices = np.array([replication for _, replication in padded], np.uint32)
        shared = self.function, self.bounds.astype(self.domain.dtype), np.uint32(self.seed)
        return cases, indices, shared, self.domain, self.budget, self.keep_every

    def _attempt(self, chunk: Sequence[Job], size: int) -> list[Any]:
        try:
            with self._precision():
                result = jax.device_get(self._compiled()(*self._arguments(chunk, size)))
        except (jax.errors.JaxRuntimeError, ValueError) as error:  # as a callback raises them
            if "RESOURCE_EXHAUSTED" in str(error):
                error.add_note("Lower chunk_size, the runs that a device takes at once.")
                raise
            if len(chunk) == 1:
                return [(chunk, error)]
            return [part for job in chunk for part in self._attempt([job], size)]
        return [(chunk, flattened(result))]
