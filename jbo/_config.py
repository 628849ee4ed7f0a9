"""Immutable, printable records that are pytrees."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax
import numpy as np

_Layout = tuple[tuple[str, ...], tuple[tuple[str, Any], ...]]


def _is_static(value: Any) -> bool:
    if isinstance(value, tuple) and value:
        return all(map(_is_static, value))
    is_numeric = isinstance(value, float | np.ndarray | np.generic | jax.Array)
    return value is None or (jax.tree_util.all_leaves([value]) and not is_numeric)


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Config:
    """The base class of jbo's settings objects, such as algorithms, models and acquisitions.

    A subclass lists its settings as annotated fields. It automatically becomes a frozen,
    keyword-only dataclass and a JAX pytree. Call `replace` to get a copy with other settings.

    Fields that hold floats, arrays or other pytrees are the pytree's children. You can change their
    values without a new compilation, and `vmap` can map over them. All other fields are static, so
    changing one causes a new compilation. These include integers, booleans, strings, functions,
    plain objects and None.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)
        names = tuple(field.name for field in dataclasses.fields(cls))  # type: ignore[arg-type]

        def flatten(config: Config) -> tuple[list[Any], _Layout]:
            values = vars(config)
            # JAX rebuilds trees around placeholders such as 0 or None, which must stay children.
            layout = values.get("_layout")
            if layout is None:
                # By attribute, as a pickle of an earlier release lacks the newer settings.
                static = {name: v for name in names if _is_static(v := getattr(config, name))}
                layout = tuple(name for name in names if name not in static), tuple(static.items())
                values["_layout"] = layout
            return [getattr(config, name) for name in layout[0]], layout

        def unflatten(layout: _Layout, children: Any) -> Config:
            config = object.__new__(cls)  # skips validation, which placeholders would fail
            vars(config).update(zip(layout[0], children, strict=True), _layout=layout)
            vars(config).update(layout[1])
            return config

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def replace(self, **changes: Any) -> Self:
        """Return a copy in which the fields named in `changes` have the given values."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]
