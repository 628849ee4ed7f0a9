"""The installed release, which stored files record."""

import functools
import importlib.metadata


@functools.cache
def version() -> str:
    try:
        return importlib.metadata.version("jbo")
    except importlib.metadata.PackageNotFoundError:
        return "unknown"
