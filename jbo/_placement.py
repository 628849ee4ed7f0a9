"""Which devices compute.

`run` and `sweep` follow JAX's default. All else chooses a few points at a time, which is quicker on
a CPU, and must leave an accelerator's memory to the user's own function.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax

from jbo._compat import enable_x64


def chosen_device() -> Any:
    """The one that `jax.default_device` has set for this thread, or None."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen


def usable_devices() -> list[Any]:
    """The first is the one that computes unless a program names others."""
    chosen = chosen_device()
    return jax.local_devices() if chosen is None else [chosen]


def platform() -> str:
    """Such as "cpu", "gpu" or "tpu"."""
    return usable_devices()[0].platform


@functools.cache
def _cpu() -> Any:
    """None if it is JAX's default anyway, or if JAX was started without it."""
    if jax.default_backend() == "cpu":
        return None
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


@contextlib.contextmanager
def on_cpu(is_double: bool = True) -> Iterator[None]:
    """JAX then computes in that precision, and on the CPU unless the user has chosen a device."""
    with enable_x64(is_double), jax.default_device(chosen_device() or _cpu()):
        yield
