"""jbo inside other libraries. Each is imported only when it is used."""

from typing import Any

__all__ = ["OptunaSampler"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from jbo.integrations.optuna_sampler import OptunaSampler
    except ModuleNotFoundError as error:
        raise ImportError("OptunaSampler needs Optuna: pip install optuna") from error
    return OptunaSampler
