"""An algorithm's compiled steps, driven from Python.

A step of a small problem takes under a millisecond, so the cost of calling it matters, and that
cost grows with the number of arrays that go in and out. So a round is one call that tells and then
asks, on a few flat arrays.
"""

import concurrent.futures
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo._compat import enable_x64
from jbo._domain import Batch, Domain
from jbo.algorithms.protocol import Algorithm
from jbo.compiled import compiler, traces
from jbo.compiled.result import Result, conclude
from jbo.compiled.threads import OneBlasThread
from jbo.models.data import Dataset
from jbo.study.layout import Layout


def start(algorithm: Algorithm, seed: Array, domain: Domain, budget: int) -> Any:
    """The layout, the first state's buffers, and a batch's worth of empty rows for `told`."""
    state = algorithm.init(jax.random.key(seed), domain, budget)
    batch = jax.eval_shape(_ask, algorithm, state)[0]
    layout = Layout((algorithm, state), domain.dtype)
    columns = 1 + domain.dim + 2 * algorithm.objective.size
    rows = jnp.zeros((len(batch.x), columns), domain.dtype)
    return layout, layout.pack((algorithm, state)), rows


@jax.jit  # only so that finding the batch's shape and compiling the step share one trace
def _ask(algorithm: Algorithm, state: Any) -> tuple[Batch, Any]:
    return traces.ask(algorithm, state)


def told(algorithm: Algorithm, state: Any, rows: Array) -> Any:
    """Each row holds whether it is active, its point, its values and their standard errors."""
    size = algorithm.objective.size
    batch = Batch(rows[:, 1 : -2 * size], rows[:, 0] > 0)
    y, error = rows[:, -2 * size : -size], rows[:, -size:]
    y, error = (y[:, 0], error[:, 0]) if size == 1 else (y, error)
    return jax.lax.cond(
        batch.active.any(),
        lambda: algorithm.tell(state, batch, y, standard_error=error),
        lambda: state,
    )


def _step(layout: Layout, buffers: list[Array], rows: Array) -> tuple[list[Array], Array]:
    algorithm, state = layout.unpack(buffers)
    batch, state = _ask(algorithm, told(algorithm, state, rows))
    asked = jnp.column_stack([batch.active.astype(rows.dtype), batch.x])
    return layout.pack((algorithm, state)), asked


def _finish(
    layout: Layout, buffers: Any, rows: Array, history: Dataset, xs: Array, keep_every: int
) -> Result:
    algorithm, state = layout.unpack(buffers)
    return conclude(algorithm, told(algorithm, state, rows), history, xs, keep_every)


def compiled_finish() -> Any:
    return compiler.jit(_finish, "keep_every", once=True)


class Stepper:
    """No step depends on the objective, so problems of one shape share their compiled code.

    JAX's precision is changed only inside these methods, and never reaches the objective.
    """

    def __init__(self, algorithm: Algorithm, domain: Domain, budget: int, seed: int) -> None:
        self._is_double, self._threads = domain.dtype == np.float64, OneBlasThread(budget)
        with enable_x64(self._is_double):
            begin = compiler.jit(start, "budget", once=True)
            self._layout, buffers, rows = begin(algorithm, np.uint32(seed), domain, budget)
            # A stored trace commits its results to the device, and the first step must look alike.
            self._buffers = jax.device_put(buffers, rows.sharding)
        self._untold = self._nothing = np.asarray(rows)

    def prepare(self, history: Dataset, xs: np.ndarray, keep_every: int) -> None:
        """Compile `conclude` for these shapes, while another thread compiles the step."""
        arguments = self._layout, self._buffers, self._nothing

        def compile_(lowered: jax.stages.Lowered) -> None:
            with enable_x64(self._is_double):  # each thread has its own setting
                lowered.compile()

        with enable_x64(self._is_double), concurrent.futures.ThreadPoolExecutor(1) as pool:
            step = pool.submit(compile_, compiler.jit(_step).lower(*arguments))
            compiled_finish().lower(*arguments, history, xs, keep_every).compile()
            step.result()

    def ask(self) -> Batch:
        with enable_x64(self._is_double), self._threads:
            buffers, asked = compiler.jit(_step)(self._layout, self._buffers, self._untold)
            rows: Any = np.asarray(asked)
        self._buffers, self._untold = buffers, self._nothing
        return Batch(rows[:, 1:], rows[:, 0] > 0)

    def tell(self, batch: Batch, y: np.ndarray, standard_error: np.ndarray) -> None:
        """Once after each `ask`."""
        rows, size = np.empty_like(self._nothing), y[0].size
        rows[:, 0], rows[:, 1 : -2 * size] = batch.active, batch.x
        rows[:, -2 * size : -size] = y.reshape(-1, size)
        rows[:, -size:] = standard_error.reshape(-1, size)
        self._untold = rows

    def conclude(self, history: Dataset, xs: np.ndarray, keep_every: int) -> Result:
        with enable_x64(self._is_double):
            finish = compiled_finish()
            result = finish(self._layout, self._buffers, self._untold, history, xs, keep_every)
        return jax.tree.map(lambda leaf: np.array(leaf)[()], result)
