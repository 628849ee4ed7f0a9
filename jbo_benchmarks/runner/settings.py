"""A function with its arguments as text, which is the same in every process."""

import dataclasses
import functools
import hashlib
import pathlib
import sys
from typing import Any

import numpy as np

from jbo_benchmarks.runner.code import Definition, is_benchmark_code
from jbo_benchmarks.runner.errors import BenchmarkError
from jbo_benchmarks.runner.lazy import Lazy


def describe(value: Any, definitions: set[Definition]) -> str:
    """Text that differs between any two values that could give different results.

    Every function and class in the value is added to `definitions`, as its code matters too.
    `repr` would not do: it holds memory addresses, and leaves out the middle of a long array.
    """
    if value is None or type(value) in (bool, int, float, str, range):
        return repr(value)
    if isinstance(value, int):  # of a subclass, such as MABO's marked defaults
        return f"{type(value).__name__}({int(value)})"
    if isinstance(value, Lazy):
        definitions.add(Definition(value.module, value.name))
        return f"{value.module}.{value.name}"
    if isinstance(value, functools.partial):
        keywords = dict(sorted(value.keywords.items()))
        return _describe_call(value.func, value.args, keywords, definitions)
    if type(value) in (list, tuple):
        items = ", ".join(describe(item, definitions) for item in value)
        return f"[{items}]" if isinstance(value, list) else f"({items})"
    if type(value) is dict:
        # The order is kept, because that of a search space changes the run.
        pairs = (
            f"{describe(k, definitions)}: {describe(v, definitions)}" for k, v in value.items()
        )
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return _describe_call(type(value), (), value._asdict(), definitions)
    if hasattr(value, "__qualname__"):
        return _describe_definition(value, definitions)
    if dataclasses.is_dataclass(value):
        return _describe_call(type(value), (), _changed_fields(value), definitions)
    if isinstance(value, np.dtype):
        return f"dtype({value})"
    if hasattr(value, "__array__") and not (array := np.asarray(value)).dtype.hasobject:
        digest = hashlib.sha256(array.tobytes()).hexdigest()[:16]
        return f"array({array.dtype}, {array.shape}, {digest})"
    raise BenchmarkError(
        f"A setting of type {type(value).__name__} cannot be part of a run's key. Pass numbers, "
        "strings, arrays, dataclasses and top-level functions, or lists and dicts of them, and "
        "build anything else inside the function."
    )


def _describe_call(
    function: Any, arguments: tuple[Any, ...], keywords: dict[str, Any], found: set[Definition]
) -> str:
    parts = [describe(argument, found) for argument in arguments]
    parts += [f"{name}={describe(value, found)}" for name, value in keywords.items()]
    return f"{describe(function, found)}({', '.join(parts)})"


def _changed_fields(instance: Any) -> dict[str, Any]:
    """The fields of a dataclass that are not at their defaults.

    A default is part of the code, which has its own fingerprint. So `Auto()` has the same settings
    before and after one of its defaults changes, and the two sources can be compared.
    """
    changed = {}
    for field in dataclasses.fields(instance):
        value = getattr(instance, field.name)
        if not _is_default(value, field.default):
            changed[field.name] = value
    return changed


def _is_default(value: Any, default: Any) -> bool:
    if default is dataclasses.MISSING:
        return False
    if value is default:
        return True
    # After pickling, a default is only an equal copy.
    return type(value) is type(default) and describe(value, set()) == describe(default, set())


def _describe_definition(function: Any, definitions: set[Definition]) -> str:
    name = function.__qualname__
    home = getattr(function, "__module__", None) or ""
    if getattr(sys.modules.get(home), name, None) is not function:
        raise BenchmarkError(
            f"{name} is not defined at the top level of a module, so another process cannot call "
            "it. Define it there, and give it its arguments with functools.partial."
        )
    definitions.add(Definition(home, name))
    if home in ("__main__", "__mp_main__"):
        return f"{_script_name()}.{name}"
    if is_benchmark_code(home):
        return f"{home}.{name}"
    return f"{_public_home(function)}.{name}"


def _script_name() -> str:
    if not hasattr(sys.modules["__main__"], "__file__"):
        raise BenchmarkError(
            "Another process cannot call a function that was defined in a notebook or at the "
            "prompt. Put it in a file, and import it."
        )
    return pathlib.Path(str(sys.modules["__main__"].__file__)).stem


def _public_home(function: Any) -> str:
    """The outermost module that exports it, so that a library may move its files about."""
    parts = function.__module__.split(".")
    modules = (".".join(parts[:depth]) for depth in range(1, len(parts) + 1))
    return next(
        module
        for module in modules
        if getattr(sys.modules.get(module), function.__qualname__, None) is function
    )
