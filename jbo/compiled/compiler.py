"""Tracing and compiling functions that hold a user's objective."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

# Not inside a trace: in JAX 0.12 this import adds settings, which outdates all earlier traces.
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jbo import _checks, _compat
from jbo.compiled.callbacks import with_wide_callbacks
from jbo.compiled.memory import Memory

_jitted = Memory(most_recent=20)


def jit(function: Callable[..., Any], holding: Any, *static_argnames: str) -> Any:
    """`jax.jit` with options for quick compiling, which work only outside any other `jit`.

    `holding` is the pytree of arguments that holds a user's code. JAX keeps every compilation for
    as long as the jitted function lives, so each structure of those gets its own, which can go.
    """

    def make() -> Any:
        own = functools.wraps(function)(functools.partial(function))
        options = _compat.compiler_options()
        return jax.jit(own, static_argnames=static_argnames, compiler_options=options)

    return _jitted.get((function, jax.tree.structure(holding)), make)


def is_being_traced(*arguments: Any) -> bool:
    return _checks.is_traced(arguments, jax.device_put(0))


def call_user_code(call: Callable[[], Any]) -> Any:
    """Trace a call of a user's code, so that it is safe in a precision that is not theirs.

    Compiled code then holds copies of the NumPy arrays that it reads. JAX 0.10 remembers an
    array's precision for as long as any trace holds it. Without the copies, a function that was
    swept in float64 would afterwards fail on float32 input. Its callbacks get float64 too.
    """
    traced, shapes = jax.make_jaxpr(call, return_shape=True)()
    constants = [np.array(one) if isinstance(one, np.ndarray) else one for one in traced.consts]
    if jax.config.values["jax_enable_x64"]:
        traced = with_wide_callbacks(traced)
    results = jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, constants))()
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
