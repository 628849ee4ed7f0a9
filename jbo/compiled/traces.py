"""Traces of `ask` on disk. JAX's own cache spares a process compiling, but not tracing.

A trace is only right for the code that made it. So its name digests jbo's source and JAX's
settings, and an algorithm that holds anyone else's code is always traced anew.
"""

import contextlib
import hashlib
import importlib.metadata
import pathlib
import time
from typing import Any

import jax
import jax.export
import numpy as np

from jbo._domain import Batch
from jbo.algorithms.parts.protocol import Algorithm

_PACKAGE, _IMPORTED_AT = pathlib.Path(__file__).parents[1], time.time()
_TRACED_LIBRARIES = "jax", "jaxlib", "numpy", "numpyro", "scipy"
_CHECKSUM_BYTES = 32

directory: pathlib.Path | None = None  # set by `enable_cache`


class _Unidentifiable(Exception):
    """No name could tell this program from a different one."""


def ask(algorithm: Algorithm, state: Any) -> tuple[Batch, Any]:
    """`algorithm.ask`, for use under `jit`."""
    if directory is None:
        return algorithm.ask(state)
    leaves, structure = jax.tree.flatten((algorithm, state))
    try:
        path = directory / f"jbo-ask-{_digest(structure, leaves)}"
    except _Unidentifiable:
        return algorithm.ask(state)
    program = _read(path)
    if program is None:
        program = _traced(structure, leaves)
        with contextlib.suppress(OSError):  # a full or read-only cache must not stop a run
            path.write_bytes(hashlib.sha256(program).digest() + program)
    x, active, *rest = jax.export.deserialize(bytearray(program)).call(*leaves)
    return Batch(x, active), jax.tree.unflatten(jax.tree.structure(state), rest)


def _read(path: pathlib.Path) -> bytes | None:
    """The stored program, unless it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, program = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return program if hashlib.sha256(program).digest() == checksum else None


def _traced(structure: Any, leaves: list[Any]) -> bytes:
    def flat(*arrays: Any) -> list[Any]:
        algorithm, state = jax.tree.unflatten(structure, arrays)
        return jax.tree.leaves(algorithm.ask(state))

    shapes = [
        jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)
        for kind in map(jax.typeof, leaves)
    ]
    return bytes(jax.export.export(jax.jit(flat))(*shapes).serialize())


def _digest(structure: Any, leaves: list[Any]) -> str:
    facts = (
        _described(structure),
        list(map(jax.typeof, leaves)),
        list(map(importlib.metadata.version, _TRACED_LIBRARIES)),
        jax.default_backend(),
        sorted(jax.config.values.items()),
    )
    sources = sorted(_PACKAGE.rglob("*.py"))
    if not sources or any(source.stat().st_mtime > _IMPORTED_AT for source in sources):
        raise _Unidentifiable  # the code that is running is not the code on disk
    parts = [repr(facts).encode(), *(source.read_bytes() for source in sources)]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def _described(value: Any) -> Any:
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _described((value.node_data(), *value.children()))
    if type(value) in (tuple, list):
        return list(map(_described, value))
    if isinstance(value, type) and value.__module__.partition(".")[0] in ("jbo", "builtins"):
        return value
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.dtype):
        return value
    raise _Unidentifiable
