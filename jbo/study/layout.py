"""A pytree of arrays as a few flat buffers, which are quick to pass and simple to store."""

import math
import operator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


@jax.tree_util.register_static
class Layout:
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

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [shape for shape, _, _ in self._leaves]

    def can_grow_into(self, other: "Layout") -> bool:
        """Whether each array fits into a corner of its counterpart."""
        return len(self._leaves) == len(other._leaves) and all(
            own[1:] == new[1:]
            and len(own[0]) == len(new[0])
            and all(map(operator.le, own[0], new[0]))
            for own, new in zip(self._leaves, other._leaves, strict=True)
        )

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
