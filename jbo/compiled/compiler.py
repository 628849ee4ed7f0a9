"""Tracing and compiling functions that hold a user's objective."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

# Not inside a trace: in JAX 0.12 this import adds settings, which outdates all earlier traces.
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jbo import _checks, _compat


@functools.cache
def jit(function: Callable[..., Any], *static_argnames: str) -> Any:
    """`jax.jit` with options for quick compiling, which work only outside any other `jit`."""
    options = _compat.compiler_options()
    return jax.jit(function, static_argnames=static_argnames, compiler_options=options)


def is_being_traced(*arguments: Any) -> bool:
    return _checks.is_traced(arguments, jax.device_put(0))


def with_copied_constants(function: Callable[[], Any]) -> Any:
    """Trace a call so that compiled code holds copies of the NumPy arrays that it reads.

    JAX 0.10 remembers an array's precision for as long as any trace holds it. Without the copies,
    a function that was swept in float64 would afterwards fail on float32 input.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    constants = [np.array(one) if isinstance(one, np.ndarray) else one for one in traced.consts]
    results = jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, constants))()
    return jax.tree.unflatten(jax.tree.structure(shapes), results)
