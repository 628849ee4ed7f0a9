"""A run's result as JSON text. Floats and arrays come back exactly, and tuples as lists."""

import json
from typing import Any

import numpy as np

_ARRAY = "__array__"


def to_plain(value: Any) -> Any:
    """The value in the types that `json` writes."""
    if isinstance(value, dict):
        if not all(isinstance(name, str) for name in value):
            raise TypeError(f"The keys of a result must be strings, not {list(value)}.")
        return {name: to_plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biuf":
        if array.ndim == 0:
            return array.item()
        return {_ARRAY: array.ravel().tolist(), "dtype": array.dtype.name, "shape": array.shape}
    raise TypeError(
        f"A result of type {type(value).__name__} cannot be stored. "
        "Return numbers, strings or numeric arrays, or lists and dicts of them."
    )


def _restore_array(entries: dict[str, Any]) -> Any:
    if _ARRAY in entries:
        return np.array(entries[_ARRAY], entries["dtype"]).reshape(entries["shape"])
    return entries


def encode(value: Any) -> str:
    return json.dumps(to_plain(value))


def decode(text: str) -> Any:
    return json.loads(text, object_hook=_restore_array)
