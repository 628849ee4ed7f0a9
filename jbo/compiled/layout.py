"""A pytree of arrays as a few flat buffers, which are quick to pass and simple to store."""

import math
import operator
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


@jax.tree_util.register_static
class Layout:
    """How a pytree of arrays lies in one flat buffer per dtype."""

    def __init__(self, tree: Any, dtype: Any) -> None:
        leaves, self._structure = jax.tree.flatten(jax.tree.map(jnp.asarray, tree))
        # Settings given as Python floats must not turn a float32 run into float64.
        leaves = [leaf.astype(dtype) if _is_loose_float(leaf) else leaf for leaf in leaves]
        self._leaves = tuple((_raw(leaf).shape, _raw(leaf).dtype, _impl(leaf)) for leaf in leaves)
        self._dtypes = list(dict.fromkeys(_stored(dtype) for _, dtype, _ in self._leaves))

    def __hash__(self) -> int:
        return hash(self._leaves)

    def __eq__(self, other: Any) -> bool:
        return self is other or vars(self) == getattr(other, "__dict__", None)

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [shape for shape, _, _ in self._leaves]

    @property
    def identity(self) -> Any:
        return self._structure, repr(self._leaves)

    @property
    def buffers(self) -> list[jax.ShapeDtypeStruct]:
        sizes = dict.fromkeys(self._dtypes, 0)
        for shape, dtype, _ in self._leaves:
            sizes[_stored(dtype)] += math.prod(shape)
        return [jax.ShapeDtypeStruct((size,), dtype) for dtype, size in sizes.items()]

    def overlaid(self, fresh: list[Any], old: "Layout", used: list[Any]) -> list[Any] | None:
        """`fresh`, with each array of `used` in a corner of its counterpart; None if one is not."""
        if len(self._leaves) != len(old._leaves):
            return None
        buffers = list(map(np.array, fresh))
        for new, own in zip(self._split(buffers), old._split(map(np.asarray, used)), strict=True):
            is_alike = (new.dtype, new.ndim) == (own.dtype, own.ndim)
            if not is_alike or any(map(operator.lt, new.shape, own.shape)):
                return None
            new[tuple(map(slice, own.shape))] = own
        return buffers

    def pack(self, tree: Any) -> list[Array]:
        parts: dict[Any, list[Array]] = {dtype: [] for dtype in self._dtypes}
        for leaf, (_, dtype, _) in zip(jax.tree.leaves(tree), self._leaves, strict=True):
            parts[_stored(dtype)].append(_raw(jnp.asarray(leaf)).astype(_stored(dtype)).ravel())
        return [jnp.concatenate(part) for part in parts.values()]

    def unpack(self, buffers: list[Array]) -> Any:
        leaves = [
            leaf.astype(dtype) if impl is None else jax.random.wrap_key_data(leaf, impl=impl)
            for leaf, (_, dtype, impl) in zip(self._split(buffers), self._leaves, strict=True)
        ]
        return jax.tree.unflatten(self._structure, leaves)

    def _split(self, buffers: Iterable[Any]) -> Iterator[Any]:
        rest = dict(zip(self._dtypes, buffers, strict=True))
        for shape, dtype, _ in self._leaves:
            stored = _stored(dtype)
            yield rest[stored][: math.prod(shape)].reshape(shape)
            rest[stored] = rest[stored][math.prod(shape) :]


def _stored(dtype: Any) -> Any:
    """Flags share the integers' buffer, because every further buffer slows each call."""
    return np.dtype(np.int32) if dtype == np.bool_ else dtype


def _is_loose_float(leaf: Array) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.floating) and jax.typeof(leaf).weak_type


def _impl(leaf: Array) -> Any:
    is_key = jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return str(jax.random.key_impl(leaf)) if is_key else None


def _raw(leaf: Array) -> Array:
    return leaf if _impl(leaf) is None else jax.random.key_data(leaf)
