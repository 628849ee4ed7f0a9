"""Callbacks into Python from a program that computes in float64.

JAX's float64 setting belongs to a thread, and XLA runs a callback on a thread of its own. There JAX
rounds every argument and result to 32 bits, and then refuses the result for its type. So 64-bit
numbers cross that border as pairs of 32-bit words, which JAX leaves alone.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jbo._compat import enable_x64

_PRIMITIVES = "pure_callback", "io_callback"


def _is_wide(dtype: Any) -> bool:
    return dtype in (np.float64, np.int64, np.uint64)


@dataclasses.dataclass(frozen=True)
class _InWords:
    """A callback of flat arguments, as one whose 64-bit arguments and results are words."""

    callback: Callable[..., Sequence[Any]]
    argument_types: tuple[Any, ...]
    result_types: tuple[Any, ...]

    def __call__(self, *words: Any) -> list[np.ndarray]:
        with enable_x64():
            results = self.callback(*map(self._joined, words, self.argument_types))
            if len(results) != len(self.result_types):
                return list(results)  # JAX says what is wrong
            return list(map(self._split, results, self.result_types))

    @staticmethod
    def _joined(words: Any, dtype: Any) -> Any:
        if not _is_wide(dtype):
            return words
        return jax.device_put(np.ascontiguousarray(words).view(dtype)[..., 0])

    @staticmethod
    def _split(result: Any, dtype: Any) -> np.ndarray:
        # One that declares float32 has computed in float64, as that is what it was given.
        result = np.asarray(result).astype(dtype, casting="same_kind")
        if not _is_wide(dtype):
            return result
        return np.ascontiguousarray(result[..., None]).view(np.uint32)


def _in_words(equation: Any) -> Any:
    """An equation that computes the same, by a callback of words."""
    arguments = [variable.aval for variable in equation.invars]
    results = equation.params["result_avals"]
    changes = {
        "callback": _InWords(
            equation.params["callback"],
            tuple(one.dtype for one in arguments),
            tuple(one.dtype for one in results),
        ),
        "result_avals": tuple(
            jax.core.ShapedArray((*one.shape, 2), np.dtype(np.uint32))
            if _is_wide(one.dtype)
            else one
            for one in results
        ),
    }

    def cast(array: Any, dtype: Any, is_wide: bool) -> Any:
        return jax.lax.bitcast_convert_type(array, dtype) if is_wide else array

    def call(*arrays: Any) -> list[Any]:
        words = [cast(array, jnp.uint32, _is_wide(array.dtype)) for array in arrays]
        returned = equation.primitive.bind(*words, **equation.params | changes)
        pairs = zip(returned, results, strict=True)
        return [cast(array, one.dtype, _is_wide(one.dtype)) for array, one in pairs]

    shapes = [jax.ShapeDtypeStruct(one.shape, one.dtype) for one in arguments]
    (wrapped,) = jax.make_jaxpr(lambda *arrays: jax.jit(call)(*arrays))(*shapes).eqns
    return wrapped.replace(invars=equation.invars, outvars=equation.outvars)


def with_wide_callbacks(value: Any) -> Any:
    """A jaxpr whose callbacks take and give 64-bit numbers. Without any, it is the very one.

    It is also applied to every parameter of an equation, where inner jaxprs are.
    """
    if type(value) is tuple:
        parts = tuple(map(with_wide_callbacks, value))
        return value if _are_same(parts, value) else parts
    if not hasattr(value, "eqns"):
        return value
    if (inner := getattr(value, "jaxpr", value)) is not value:  # a jaxpr with its constants
        changed = with_wide_callbacks(inner)
        return value if changed is inner else value.replace(jaxpr=changed)
    equations = list(map(_widened, value.eqns))
    return value if _are_same(equations, value.eqns) else value.replace(eqns=equations)


def _widened(equation: Any) -> Any:
    if equation.primitive.name in _PRIMITIVES:
        is_done = isinstance(equation.params["callback"], _InWords)
        return equation if is_done else _in_words(equation)
    params = {name: with_wide_callbacks(value) for name, value in equation.params.items()}
    is_same = _are_same(list(params.values()), list(equation.params.values()))
    return equation if is_same else equation.replace(params=params)


def _are_same(new: Sequence[Any], old: Sequence[Any]) -> bool:
    return all(one is other for one, other in zip(new, old, strict=True))
