"""An algorithm's compiled steps, driven from Python.

A step of a small problem takes under a millisecond, so the cost of calling it matters, and that
cost grows with the number of arrays that go in and out. So a round is one call that tells and then
asks, on a few flat arrays.
"""

import concurrent.futures
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo._compat import enable_x64
from jbo._domain import Batch, Domain
from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled import compiler, traces
from jbo.compiled.layout import Layout
from jbo.compiled.result import Result, conclude
from jbo.compiled.threads import OneBlasThread
from jbo.models.data import Dataset

_TOLD_AT_ONCE = 32


class State(NamedTuple):
    capacity: int
    buffers: list[Any]


def _start(algorithm: Algorithm, seed: Array, domain: Domain, budget: int) -> Any:
    """The layout, the first state's buffers, and a batch's worth of empty rows."""
    state = algorithm.init(jax.random.key(seed), domain, budget)
    batch = jax.eval_shape(_ask, algorithm, state, None)[0]
    layout = Layout((algorithm, state), domain.dtype)
    rows = jnp.zeros((len(batch.x), 1 + domain.dim + 2 * algorithm.objective.size), domain.dtype)
    return layout, layout.pack((algorithm, state)), rows


@jax.jit  # only so that finding the batch's shape and compiling the step share one trace
def _ask(algorithm: Algorithm, state: Any, pending: Batch | None) -> tuple[Batch, Any]:
    if pending is None:
        return traces.ask(algorithm, state)
    return algorithm.ask(state, pending=pending)


def _told(layout: Layout, buffers: list[Array], rows: Array) -> tuple[Algorithm, Any]:
    algorithm, state = layout.unpack(buffers)
    size = algorithm.objective.size
    batch = Batch(rows[:, 1 : -2 * size], rows[:, 0] > 0)
    y, error = rows[:, -2 * size : -size], rows[:, -size:]
    y, error = (y[:, 0], error[:, 0]) if size == 1 else (y, error)
    return algorithm, jax.lax.cond(
        batch.active.any(),
        lambda: algorithm.tell(state, batch, y, standard_error=error),
        lambda: state,
    )


def _tell(layout: Layout, buffers: list[Array], rows: Array) -> list[Array]:
    return layout.pack(_told(layout, buffers, rows))


def _step(layout: Layout, buffers: Any, rows: Array, domain: Domain, pending: Batch | None) -> Any:
    algorithm, state = _told(layout, buffers, rows)
    (x, active), state = _ask(algorithm, state, pending)
    if domain.restrictions is not None:  # move a point only if it must be, and NaN if that fails
        x = jnp.where(domain.contains(x)[:, None], x, domain.project(x))
        x = jnp.where(domain.contains(x)[:, None], x, jnp.nan)
    return layout.pack((algorithm, state)), jnp.column_stack([active.astype(rows.dtype), x])


def _finish(layout: Layout, buffers: Any, rows: Array, *history: Any, keep_every: int) -> Result:
    return conclude(*_told(layout, buffers, rows), history[0], history[1], keep_every)


class Stepper:
    """No step depends on the objective, so problems of one shape share their compiled code.

    Results are told as rows: whether it is active, the point, its values, their standard errors.
    JAX's precision is changed only inside these methods, and never reaches the objective.
    """

    def __init__(self, algorithm: Algorithm, domain: Domain) -> None:
        self._algorithm, self._domain = algorithm, domain
        self._begin = compiler.jit(_start, "budget", once=True)
        self._finish = compiler.jit(_finish, "keep_every", once=True)
        self._layouts: dict[int, Layout] = {}

    def rehearse(self, capacity: int) -> None:
        """Raise now what only an ask would."""
        with self._precision():
            self._begin.trace(self._algorithm, np.uint32(0), self._domain, capacity)

    def start(self, seed: int, capacity: int) -> State:
        with self._precision():
            started = self._begin(self._algorithm, np.uint32(seed), self._domain, capacity)
            self._layouts[capacity], buffers, rows = started
            self.no_rows = np.asarray(rows)
            # A stored trace commits its results to the device, and the first step must look alike.
            return State(capacity, jax.device_put(buffers, rows.sharding))

    def layout(self, capacity: int) -> Layout:
        if capacity not in self._layouts:
            self.start(0, capacity)
        return self._layouts[capacity]

    def grown(self, state: State, seed: int, capacity: int) -> State | None:
        """None if its arrays do not fit into corners of the larger state's."""
        fresh, old = self.start(seed, capacity).buffers, self.layout(state.capacity)
        buffers = self.layout(capacity).overlaid(fresh, old, state.buffers)
        return State(capacity, jax.device_put(buffers, fresh[0].sharding)) if buffers else None

    def prepare(self, state: State, history: Dataset, xs: np.ndarray, keep_every: int) -> None:
        """Compile `conclude` for these shapes, while another thread compiles the step."""
        arguments = self.layout(state.capacity), state.buffers, self.no_rows

        def compile_(lowered: jax.stages.Lowered) -> None:
            with self._precision():  # each thread has its own setting
                lowered.compile()

        with self._precision(), concurrent.futures.ThreadPoolExecutor(1) as pool:
            step = pool.submit(compile_, compiler.jit(_step).lower(*arguments, self._domain, None))
            self._finish.lower(*arguments, history, xs, keep_every=keep_every).compile()
            step.result()

    def tell(self, state: State, rows: np.ndarray) -> State:
        """Any number of rows."""
        layout, size = self.layout(state.capacity), max(len(self.no_rows), _TOLD_AT_ONCE)
        buffers, padded = state.buffers, np.pad(rows, ((0, -len(rows) % size), (0, 0)))
        with self._precision(), OneBlasThread(state.capacity):
            for chunk in padded.reshape(-1, size, rows.shape[1]):
                buffers = compiler.jit(_tell)(layout, buffers, chunk)
        return State(state.capacity, buffers)

    def ask(self, state: State, rows: Any = None, pending: Any = None) -> tuple[Batch, State]:
        """`rows` are the last batch's, which are told first."""
        layout, rows = self.layout(state.capacity), self.no_rows if rows is None else rows
        with self._precision(), OneBlasThread(state.capacity):
            buffers, asked = compiler.jit(_step)(layout, state.buffers, rows, self._domain, pending)
            on_host: Any = np.asarray(asked)
        return Batch(on_host[:, 1:], on_host[:, 0] > 0), State(state.capacity, buffers)

    def conclude(self, state: State, rows: Any, *history: Any, keep_every: int = 1) -> Result:
        layout, rows = self.layout(state.capacity), self.no_rows if rows is None else rows
        with self._precision():
            result = self._finish(layout, state.buffers, rows, *history, keep_every=keep_every)
        return jax.tree.map(lambda leaf: np.array(leaf)[()], result)

    def _precision(self) -> Any:
        return enable_x64(self._domain.dtype == np.float64)
