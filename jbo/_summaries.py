"""Short descriptions of objects that hold large arrays."""

import dataclasses
from typing import Any

import jax
import numpy as np

_MOST_SHOWN = 12  # numbers of one array


def summary(record: Any, *hidden: str) -> str:
    """Of a named tuple or a dataclass. A large array is shown by its type and shape."""
    is_dataclass = dataclasses.is_dataclass(record)
    names = [field.name for field in dataclasses.fields(record)] if is_dataclass else record._fields
    values = {name: getattr(record, name) for name in names if name not in hidden}
    shown = [f"{name}={brief(value)}" for name, value in values.items() if value is not None]
    return f"{type(record).__name__}({', '.join(shown)})"


def brief(value: Any) -> str:
    """One line for a value, however large it is."""
    if isinstance(value, dict):
        shown = [f"{name!r}: {brief(value[name])}" for name in list(value)[:_MOST_SHOWN]]
        if len(value) > _MOST_SHOWN:
            shown.append("...")
        return f"{{{', '.join(shown)}}}"
    if isinstance(value, float):
        return f"{value:.6g}"
    if not (hasattr(value, "shape") and hasattr(value, "dtype")):
        return repr(value)
    is_concrete = isinstance(value, np.ndarray | np.generic | jax.Array) and not isinstance(
        value, jax.core.Tracer
    )
    is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    if not is_concrete or is_key or value.size > _MOST_SHOWN or value.ndim > 1:
        return f"<{value.dtype}{list(value.shape)}>"
    numbers = np.asarray(value).tolist()
    return f"[{', '.join(map(brief, numbers))}]" if value.ndim else brief(numbers)
