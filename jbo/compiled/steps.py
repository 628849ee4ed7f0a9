"""The functions that a Python driver has compiled.

A step of a small problem takes under a millisecond, so the cost of calling it matters, and that
cost grows with the number of arrays that go in and out. So a round is one call that tells and then
asks, on a few flat buffers. They hold the algorithm, the domain and the state.

Results are told as rows: whether it is active, the values, their standard errors, any gradient or
cost, and the point. Points are asked for as rows too: whether it is active, the count of blind
searches so far, and the point.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Batch, Domain, as_told
from jbo.acquisition.steering import Steering
from jbo.algorithms.parts.blindness import BLIND_SEARCHES
from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled.layout import Layout
from jbo.compiled.memory import Memory
from jbo.compiled.result import Result, conclude
from jbo.models.data import Dataset

_jitted_asks = Memory(most_recent=4)  # one for all would keep every trace


def _first(algorithm: Algorithm, domain: Domain, seed: Any, capacity: int) -> Any:
    return algorithm, domain, algorithm.init(jax.random.key(seed), domain, capacity)


def layout_of(algorithm: Algorithm, domain: Domain, capacity: int) -> Layout:
    return Layout(_first(algorithm, domain, 0, capacity), domain.dtype)


def start(algorithm: Algorithm, domain: Domain, seed: Array, capacity: int) -> list[Array]:
    held = _first(algorithm, domain, seed, capacity)
    return Layout(held, domain.dtype).pack(held)


def _ask(algorithm: Algorithm, state: Any, pending: Batch | None) -> tuple[Batch, Any]:
    """It is jitted only so that finding the batch's shape and compiling the step share a trace."""

    def ask(algorithm: Algorithm, state: Any, pending: Batch | None) -> tuple[Batch, Any]:
        return algorithm.ask(state) if pending is None else algorithm.ask(state, pending=pending)

    jitted = _jitted_asks.get(jax.tree.structure(algorithm), lambda: jax.jit(ask))
    return jitted(algorithm, state, pending)


def batch_of(layout: Layout, buffers: list[Array]) -> tuple[int, bool]:
    """The rows of a batch, and whether the algorithm has an opening."""
    algorithm, _, state = layout.unpack(buffers)
    opened = algorithm._opening(state)
    return len((opened or _ask(algorithm, state, None))[0].x), opened is not None


def _told(layout: Layout, buffers: list[Array], rows: Array) -> tuple[Algorithm, Domain, Any]:
    algorithm, domain, state = layout.unpack(buffers)
    size = algorithm.objective.size
    batch = Batch(rows[:, -domain.dim :], rows[:, 0] > 0)
    extras = as_told(domain, rows[:, 1 + 2 * size : -domain.dim])
    y, error = rows[:, 1 : 1 + size], rows[:, 1 + size : 1 + 2 * size]
    y, error = (y[:, 0], error[:, 0]) if size == 1 else (y, error)

    def told() -> Any:
        return algorithm.tell(state, batch, y, standard_error=error, **extras)

    return algorithm, domain, jax.lax.cond(batch.active.any(), told, lambda: state)


def _as_rows(domain: Domain, batch: Batch, blind_searches: Any = 0) -> Array:
    x = batch.x
    if domain.restrictions is not None:  # move a point only if it must be, and NaN if that fails
        x = jnp.where(domain.contains(x)[:, None], x, domain.project(x))
        x = jnp.where(domain.contains(x)[:, None], x, jnp.nan)
    counts = jnp.full(len(x), blind_searches, x.dtype)
    return jnp.column_stack([batch.active.astype(x.dtype), counts, x])


def _asked(layout: Layout, algorithm: Algorithm, domain: Domain, batch: Batch, state: Any) -> Any:
    """The buffers and the rows after a search."""
    blind_searches = algorithm.diagnostics(state).get(BLIND_SEARCHES, 0)
    return layout.pack((algorithm, domain, state)), _as_rows(domain, batch, blind_searches)


def tell(layout: Layout, buffers: list[Array], rows: Array) -> list[Array]:
    return layout.pack(_told(layout, buffers, rows))


def opening(layout: Layout, buffers: list[Array], rows: Array) -> tuple[list[Array], Array, Array]:
    algorithm, domain, state = _told(layout, buffers, rows)
    batch, state, left = algorithm._opening(state)  # type: ignore[misc]
    return layout.pack((algorithm, domain, state)), _as_rows(domain, batch), left


def step(layout: Layout, buffers: Any, rows: Array, pending: Batch | None) -> tuple[Any, Array]:
    algorithm, domain, state = _told(layout, buffers, rows)
    batch, state = _ask(algorithm, state, pending)
    return _asked(layout, algorithm, domain, batch, state)


def steered(
    layout: Layout, buffers: Any, pending: Batch | None, steering: Steering
) -> tuple[Any, Array]:
    algorithm, domain, state = layout.unpack(buffers)
    batch, state = algorithm._steered(state, pending, steering)
    return _asked(layout, algorithm, domain, batch, state)


def chosen(
    layout: Layout, buffers: Any, pending: Batch | None, steering: Steering
) -> tuple[Any, Array]:
    """As `steered`, among given points. It is a program of its own, which holds no search."""
    return steered(layout, buffers, pending, steering)


def finish(
    layout: Layout, buffers: Any, rows: Array, history: Dataset, keep_every: int, found_noise: bool
) -> Result:
    algorithm, domain, state = _told(layout, buffers, rows)
    if found_noise:
        state = state._replace(domain=dataclasses.replace(state.domain, noisy=True))
    numbers = jnp.arange(0, history.capacity, keep_every, dtype=history.x.dtype)[:, None]
    return conclude(algorithm, domain, state, history, numbers, keep_every)
