"""The key of a case's rows: everything but the seed that can change a result."""

import functools
import hashlib
import importlib.metadata
import os
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from jbo_benchmarks.runner import code, snapshot
from jbo_benchmarks.runner.case import Case
from jbo_benchmarks.runner.errors import BenchmarkError
from jbo_benchmarks.runner.settings import describe

_JBO_DEPENDENCIES = ("jax", "jaxlib", "numpy", "numpyro", "optax", "scipy", "tinygp")
# These environment variables change JAX's precision, its device or its random numbers.
_JAX_VARIABLES = (
    "JAX_DEFAULT_MATMUL_PRECISION",
    "JAX_DEFAULT_PRNG_IMPL",
    "JAX_ENABLE_X64",
    "JAX_PLATFORMS",
    "JAX_THREEFRY_PARTITIONABLE",
    "XLA_FLAGS",
)


class Key(NamedTuple):
    method: str
    problem: str
    source: str  # such as "jbo 3fa9c2d417b0" or "optuna 5.1.0"
    settings: str  # the function that makes a run, with its arguments
    code: str  # a hash of the benchmark's code that the run uses, and of its libraries' versions


def _hash(*facts: Any) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:12]


@functools.cache
def _version(distribution: str) -> str | None:
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return None


@functools.cache
def _distributions_by_module() -> Any:
    return importlib.metadata.packages_distributions()


def _library_versions(modules: Iterable[str]) -> list[tuple[str, str | None]]:
    names = {name for module in modules for name in _distributions_by_module().get(module, ())}
    return [(name, _version(name)) for name in sorted(names)]


def jbo_source() -> str:
    """A name for jbo's files as this process loaded them, and for what they run on."""
    versions = [_version(name) for name in _JBO_DEPENDENCIES]
    variables = [os.environ.get(name, "") for name in _JAX_VARIABLES]
    return f"jbo {_hash(snapshot.jbo_digest(), versions, variables)}"


def source_of(case: Case) -> str:
    if case.package == "jbo":
        return jbo_source()
    version = _version(case.package) if case.version is None else case.version()
    if version is None:
        raise BenchmarkError(
            f"{case} needs {case.package}, which is not installed: pip install {case.package}"
        )
    return f"{case.package} {version}"


def _settings_and_code(run: Callable[..., Any]) -> tuple[str, code.Code]:
    definitions: set[code.Definition] = set()
    settings = describe(run, definitions)
    return settings, code.fingerprint(frozenset(definitions))


def key_of(case: Case, source: str) -> Key:
    settings, used = _settings_and_code(case.run)
    fingerprint = _hash(used.digest, _library_versions(used.libraries))
    return Key(case.method, case.problem, source, settings, fingerprint)


def portable_fingerprint(run: Callable[..., Any]) -> str:
    """A hash of the settings and the benchmark's code that is the same on every machine."""
    settings, used = _settings_and_code(run)
    return _hash(settings, used.digest)
