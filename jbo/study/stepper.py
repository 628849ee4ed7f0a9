"""An algorithm's compiled steps, driven from Python.

A step of a small problem takes under a millisecond, so the cost of calling it matters, and that
cost grows with the number of arrays that go in and out. So a round is one call that tells and then
asks, on a few flat arrays.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo._domain import Batch, Domain
from jbo.algorithms.protocol import Algorithm
from jbo.compiled import compiler
from jbo.compiled.result import Result, conclude
from jbo.compiled.threads import OneBlasThread
from jbo.models.data import Dataset


@jax.tree_util.register_static
class _Layout:
    """How a pytree of arrays lies in one flat buffer per dtype."""

    def __init__(self, tree: Any, dtype: Any) -> None:
        leaves, self._structure = jax.tree.flatten(jax.tree.map(jnp.asarray, tree))
        # Settings given as Python floats must not turn a float32 run into float64.
        leaves = [leaf.astype(dtype) if _is_loose_float(leaf) else leaf for leaf in leaves]
        self._leaves = tuple((_raw(leaf).shape, _raw(leaf).dtype, _impl(leaf)) for leaf in leaves)
        self._dtypes = list(dict.fromkeys(dtype for _, dtype, _ in self._leaves))
        self._hash = hash(self._leaves)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: Any) -> bool:
        return self is other or vars(self) == getattr(other, "__dict__", None)

    def pack(self, tree: Any) -> list[Array]:
        parts: dict[Any, list[Array]] = {dtype: [] for dtype in self._dtypes}
        for leaf, (_, dtype, _) in zip(jax.tree.leaves(tree), self._leaves, strict=True):
            parts[dtype].append(_raw(jnp.asarray(leaf)).astype(dtype).ravel())
        return [jnp.concatenate(part) for part in parts.values()]

    def unpack(self, buffers: list[Array]) -> Any:
        rest, leaves = dict(zip(self._dtypes, buffers, strict=True)), []
        for shape, dtype, impl in self._leaves:
            size = math.prod(shape)
            leaf, rest[dtype] = rest[dtype][:size].reshape(shape), rest[dtype][size:]
            leaves.append(leaf if impl is None else jax.random.wrap_key_data(leaf, impl=impl))
        return jax.tree.unflatten(self._structure, leaves)


def _is_loose_float(leaf: Array) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.floating) and jax.typeof(leaf).weak_type


def _impl(leaf: Array) -> Any:
    return jax.random.key_impl(leaf) if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) else None


def _raw(leaf: Array) -> Array:
    return leaf if _impl(leaf) is None else jax.random.key_data(leaf)


def _start(algorithm: Algorithm, seed: Array, domain: Domain, budget: int) -> Any:
    state = algorithm.init(jax.random.key(seed), domain, budget)
    batch = jax.eval_shape(_ask, algorithm, state)[0]
    layout = _Layout((algorithm, state), domain.dtype)
    columns = 1 + domain.dim + 2 * algorithm.objective.size
    rows = jnp.zeros((len(batch.x), columns), domain.dtype)
    return layout, layout.pack((algorithm, state)), rows


@jax.jit  # only so that finding the batch's shape and compiling the step share one trace
def _ask(algorithm: Algorithm, state: Any) -> tuple[Batch, Any]:
    return algorithm.ask(state)


def _told(algorithm: Algorithm, state: Any, rows: Array) -> Any:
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


def _step(layout: _Layout, buffers: list[Array], rows: Array) -> tuple[list[Array], Array]:
    algorithm, state = layout.unpack(buffers)
    batch, state = _ask(algorithm, _told(algorithm, state, rows))
    asked = jnp.column_stack([batch.active.astype(rows.dtype), batch.x])
    return layout.pack((algorithm, state)), asked


def _finish(
    layout: _Layout, buffers: Any, rows: Array, history: Dataset, xs: Array, keep_every: int
) -> Result:
    algorithm, state = layout.unpack(buffers)
    return conclude(algorithm, _told(algorithm, state, rows), history, xs, keep_every)


class Stepper:
    """No step depends on the objective, so problems of one shape share their compiled code.

    JAX's precision is changed only inside these methods, and never reaches the objective.
    """

    def __init__(self, algorithm: Algorithm, domain: Domain, budget: int, seed: int) -> None:
        self._is_double, self._threads = domain.dtype == np.float64, OneBlasThread(budget)
        with jax.enable_x64(self._is_double):
            start = compiler.jit(_start, "budget")
            self._layout, self._buffers, rows = start(algorithm, np.uint32(seed), domain, budget)
        self._untold = self._nothing = np.asarray(rows)

    def ask(self) -> Batch:
        with jax.enable_x64(self._is_double), self._threads:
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
        with jax.enable_x64(self._is_double):
            finish = compiler.jit(_finish, "keep_every")
            result = finish(self._layout, self._buffers, self._untold, history, xs, keep_every)
        return jax.tree.map(lambda leaf: np.array(leaf)[()], result)
