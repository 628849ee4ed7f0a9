"""Argument checks whose messages name the argument and the fix."""

import math
import numbers
from collections.abc import Collection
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
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")


def has_methods(name: str, value: Any, methods: Collection[str], example: str) -> None:
    if isinstance(value, type):
        raise TypeError(f"{name} must be an instance, not a class: write {value.__name__}().")
    if not all(callable(getattr(value, method, None)) for method in methods):
        raise TypeError(
            f"{name} must have the methods {', '.join(methods)}, as {example} has; got {value!r}."
        )
