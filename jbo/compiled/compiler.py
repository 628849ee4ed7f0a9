"""Tracing and compiling functions that hold a user's objective."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

# Not inside a trace: in JAX 0.12 this import adds settings, which outdates all earlier traces.
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.tree_util import Partial

from jbo import _compat, _placement
from jbo.compiled.callbacks import with_wide_callbacks
from jbo.compiled.memory import Memory

_jitted = Memory(most_recent=20)


def jit(function: Callable[..., Any], holding: Any) -> Any:
    """`jax.jit` with options for quick compiling, which work only outside any other `jit`.

    `holding` is the pytree of arguments that holds a user's code. JAX keeps every compilation for
    as long as the jitted function lives, so each structure of those gets its own, which can go.
    """

    def make() -> Any:
        own = functools.wraps(function)(functools.partial(function))
        options = _compat.compiler_options(_placement.platform())
        return jax.jit(own, compiler_options=options)

    return _jitted.get((function, jax.tree.structure(holding), _placement.platform()), make)


def traced_user_code(function: Callable[..., Any], *examples: Any) -> Partial:
    """Trace a user's function once, so that it is safe in a precision that is not theirs.

    Compiled code then holds copies of the NumPy arrays that it reads. JAX 0.10 remembers an
    array's precision for as long as any trace holds it. Without the copies, a function that was
    swept in float64 would afterwards fail on float32 input. Its callbacks get float64 too.

    Returns:
        A function of arguments like the `examples`. Its leaves are the arrays that the user's
        function read from outside, so it can be differentiated with respect to those.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
    constants = [np.array(one) if isinstance(one, np.ndarray) else one for one in traced.consts]
    if jax.config.values["jax_enable_x64"]:
        traced = with_wide_callbacks(traced)
    # In JAX 0.12 a jaxpr holds its constants, so the one that is kept must get the copies.
    jaxpr = ClosedJaxpr(traced.jaxpr, constants).jaxpr
    return Partial(_Trace(jaxpr, jax.tree.structure(shapes)), constants)


def call_user_code(call: Callable[[], Any]) -> Any:
    """Call a user's code inside a trace, by way of `traced_user_code`."""
    return traced_user_code(call)()


@dataclasses.dataclass(frozen=True, eq=False)
class _Trace:
    jaxpr: Any
    returned: Any  # the structure of its results

    def __call__(self, constants: list[Any], *arguments: Any) -> Any:
        results = jaxpr_as_fun(ClosedJaxpr(self.jaxpr, constants))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.returned, results)
