"""Packages that only some features need."""

import importlib
from typing import Any


def _imported(module: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"{purpose} need {package}: pip install {package}") from error


def pandas() -> Any:
    return _imported("pandas", "Tables")


def openpyxl() -> Any:
    return _imported("openpyxl", "Excel files")


def pyplot() -> Any:
    return _imported("matplotlib.pyplot", "Plots")
