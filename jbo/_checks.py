"""Argument checks whose messages name the argument and the fix."""

import math
import numbers
from collections.abc import Collection, Hashable
from typing import Any

import jax
import numpy as np


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def count(name: str, value: Any, *, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def counts(config: Any, *names: str, minimum: int = 1, optional: bool = False) -> None:
    """Check fields, and store them as `int`: a NumPy integer would become a traced leaf."""
    for name in names:
        if not (optional and getattr(config, name) is None):
            object.__setattr__(config, name, count(name, getattr(config, name), minimum=minimum))


def real(name: str, value: Any, *, low: float = 0.0, high: float = math.inf) -> None:
    """Check a real-valued setting, or an array of them. Traced values cannot be checked."""
    if is_traced(value):
        return
    values = np.asarray(value)
    if values.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not np.all(np.isfinite(values) & (values >= low) & (values <= high)):
        raise ValueError(f"{name} must be finite and between {low} and {high}, not {value!r}.")


def choice(name: str, value: Any, options: Collection[str]) -> None:
    if not isinstance(value, Hashable) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")


def base_samples(value: Any, shape: str = "[samples, q]") -> None:
    """Check the normals that a posterior turns into draws."""
    dtype = getattr(value, "dtype", None)
    if dtype is None or not jax.dtypes.issubdtype(dtype, np.floating) or value.ndim < 2:
        raise TypeError(
            f"base_samples must be an array of standard normals {shape} for q points, not a random "
            "key or a count. Draw them by jax.random.normal(key, shape), or call sample_path(key)."
        )


def public_name(instance: Any) -> str:
    """The name of its class or, if users cannot write that, of the nearest base class."""
    return next(kind.__name__ for kind in type(instance).__mro__ if kind.__name__[0] != "_")


def has_methods(name: str, value: Any, methods: Collection[str], example: str) -> None:
    if isinstance(value, type):
        raise TypeError(f"{name} must be an instance, not a class: write {value.__name__}().")
    if not all(callable(getattr(value, method, None)) for method in methods):
        raise TypeError(
            f"{name} must have the methods {', '.join(methods)}, as {example} has; got {value!r}."
        )
