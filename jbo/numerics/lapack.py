"""Matrix factorisations that are safe under `vmap` on a CPU.

From version 0.10, JAX splits a large batch of factorisations over XLA's threads, and the thread
that met the batch waits for the others. If every thread meets such a batch at once, as a sweep's
do, they wait for ever. A small batch, or a single matrix, stays on its thread. So on a CPU a large
batch is taken a small part at a time.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

_MOST_OPERATIONS = 200_000  # in a batch that JAX keeps on its thread


def in_small_batches(factorise: Callable[..., Any], weight: int = 2) -> Callable[..., Any]:
    """The same function of matrices. It takes at most `weight`·n³ operations for one of size n."""

    @jax.custom_batching.custom_vmap
    def of_batch(*matrices: Array) -> Any:
        """Their first axis is the batch."""
        operations = weight * max(math.prod(m.shape[1:]) * max(m.shape[1:]) for m in matrices)
        at_once = (_MOST_OPERATIONS - 1) // max(operations, 1)
        if len(matrices[0]) <= max(at_once, 1):
            return jax.vmap(factorise)(*matrices)

        def in_parts(*matrices: Array) -> Any:
            size = at_once if at_once > 1 else None
            return jax.lax.map(lambda own: factorise(*own), matrices, batch_size=size)

        return jax.lax.platform_dependent(*matrices, cpu=in_parts, default=jax.vmap(factorise))

    @of_batch.def_vmap
    def of_batches(size: int, is_batched: list[bool], *matrices: Array) -> tuple[Any, Any]:
        whole = _broadcast(size, is_batched, matrices)
        results = of_batch(*(m.reshape(size * m.shape[1], *m.shape[2:]) for m in whole))
        split = size, whole[0].shape[1]
        return _all_batched(jax.tree.map(lambda r: r.reshape(*split, *r.shape[1:]), results))

    of_one = jax.custom_batching.custom_vmap(lambda *matrices: factorise(*matrices))

    @of_one.def_vmap
    def of_many(size: int, is_batched: list[bool], *matrices: Array) -> tuple[Any, Any]:
        return _all_batched(of_batch(*_broadcast(size, is_batched, matrices)))

    # `custom_vmap` has no reverse mode of its own.
    differentiable = jax.custom_jvp(lambda *matrices: of_one(*matrices))
    differentiable.defjvp(functools.partial(jax.jvp, factorise))
    return differentiable


def _broadcast(size: int, is_batched: list[bool], matrices: tuple[Array, ...]) -> list[Array]:
    pairs = zip(is_batched, matrices, strict=True)
    return [m if has_axis else jnp.broadcast_to(m, (size, *m.shape)) for has_axis, m in pairs]


def _all_batched(results: Any) -> tuple[Any, Any]:
    return results, jax.tree.map(lambda _: True, results)
