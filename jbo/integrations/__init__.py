"""jbo inside other libraries. Each is imported only when it is used."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jbo.integrations.optuna_export import to_optuna
    from jbo.integrations.optuna_sampler import OptunaSampler

_MODULES = {"OptunaSampler": "optuna_sampler", "to_optuna": "optuna_export"}
__all__ = ["OptunaSampler", "to_optuna"]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
    except ModuleNotFoundError as error:
        raise ImportError(f"{name} needs Optuna: pip install optuna") from error
