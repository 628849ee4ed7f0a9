"""Naming a function without importing it."""

import dataclasses
import importlib
from typing import Any


@dataclasses.dataclass(frozen=True)
class Lazy:
    """A function or class that is imported only when it is called.

    A peer's adapter imports the peer, which is slow to load and may not be installed. With this, a
    case can name the adapter, and the adapter's code still counts in the key of the case's rows.
    """

    module: str
    name: str

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return getattr(importlib.import_module(self.module), self.name)(*arguments, **options)
