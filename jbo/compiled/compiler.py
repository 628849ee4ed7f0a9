"""Compiling quickly, and only once."""

import functools
import os
import pathlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jbo import _checks, _compat
from jbo.compiled import traces


@functools.cache
def jit(function: Callable[..., Any], *static_argnames: str, once: bool = False) -> Any:
    """`jax.jit` with options for quick compiling, which JAX accepts only outside any other `jit`.

    What runs only `once` in an optimisation is not worth the time to optimise.
    """
    options = _compat.compiler_options(**({"xla_backend_optimization_level": 0} if once else {}))
    return jax.jit(function, static_argnames=static_argnames, compiler_options=options)


def is_being_traced(*arguments: Any) -> bool:
    return _checks.is_traced(arguments, jax.device_put(0))


def with_copied_constants(function: Callable[[], Any]) -> Any:
    """Trace a call so that compiled code holds copies of the NumPy arrays that it reads.

    JAX 0.10 remembers an array's precision for as long as any trace holds it. Without the copies,
    a function that was swept in float64 would afterwards fail on float32 input.
    """
    from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    constants = [np.array(one) if isinstance(one, np.ndarray) else one for one in traced.consts]
    results = jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, constants))()
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def enable_cache(directory: str | os.PathLike[str] | None = None) -> pathlib.Path:
    """Keep compiled code on disk, so that later processes skip compilation.

    This turns on JAX's persistent cache for the whole process, and returns its directory, by
    default `~/.cache/jbo`. The cache holds code that will be run: keep others from writing to it.
    """
    from jax.experimental.compilation_cache import compilation_cache

    if directory is None:
        directory = pathlib.Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "jbo"
    path = pathlib.Path(directory).expanduser().resolve()
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    compilation_cache.reset_cache()  # JAX decides at its first compilation whether it has one
    traces.directory = path
    return path
