"""What a sweep's results depend on, in a form that JSON holds and that can be compared."""

import dataclasses
import functools
import hashlib
import re
import types
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jbo._compat import enable_x64
from jbo._config import Config
from jbo.compiled import compiler
from jbo.compiled.arguments import read_outcome, to_user_units
from jbo.sweeps.devices import RUN_TIME_ERRORS, Runner
from jbo.sweeps.grid import Case, Labels

_PROBES, _LONGEST_LISTED, _DEEPEST = 4, 16, 12


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _is_ours(definition: Any) -> bool:
    return getattr(definition, "__module__", "").partition(".")[0] in ("jbo", "jax", "optax")


def _code(code: types.CodeType) -> str:
    constants = [_code(c) if isinstance(c, types.CodeType) else _plain(c) for c in code.co_consts]
    return _digest(code.co_code + repr((constants, code.co_names)).encode())


def _plain(value: Any) -> str:
    text = repr(sorted(map(repr, value)) if isinstance(value, frozenset | set) else value)
    return re.sub(r" at 0x\w+", "", text)


def _described(value: Any, depth: int = 0) -> Any:
    """jbo's own code and defaults are left out, so that a release may change or add to them."""
    inner = functools.partial(_described, depth=depth + 1)
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, int | float | np.generic | np.ndarray | jax.Array):
        array = np.asarray(value, float)
        return str(array.tolist()) if array.size <= _LONGEST_LISTED else _digest(array.tobytes())
    if depth > _DEEPEST or isinstance(value, type | types.ModuleType):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, Config):
        kind, fields = type(value), dataclasses.fields(value)  # type: ignore[arg-type]
        own = {field.name: inner(getattr(value, field.name)) for field in fields}
        if _is_ours(kind):
            own = {f.name: own[f.name] for f in fields if own[f.name] != inner(f.default)}
        else:
            methods = {n: m for n, m in vars(kind).items() if isinstance(m, types.FunctionType)}
            own |= {n: inner(m) for n, m in methods.items() if n == "__call__" or n[:2] != "__"}
        return {"class": kind.__name__, **own}
    if isinstance(value, functools.partial):
        return [
            inner(getattr(value.func, "fun", value.func)),
            inner(value.args),
            inner(value.keywords),
        ]
    if isinstance(value, types.FunctionType):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        code = value.__qualname__ if _is_ours(value) else _code(value.__code__)
        return [code, inner(captured), inner(value.__defaults__)]
    if isinstance(value, tuple | list):
        return list(map(inner, value))
    if not jax.tree_util.all_leaves([value]):
        return [type(value).__name__, *map(inner, jax.tree.leaves(value))]
    return getattr(value, "__qualname__", None) or _plain(value)


def _probed(runner: Runner) -> list[list[float]] | None:
    """The function is known by its values at a few points; None if those do not repeat."""
    domain = runner.domain
    unit = np.sqrt(2 + np.arange(_PROBES * domain.dim) * np.pi).reshape(_PROBES, -1) % 1
    points = to_user_units(unit, runner.bounds).astype(domain.dtype)

    @functools.partial(jax.jit, static_argnums=0)
    def evaluate(size: int, x: jax.Array, parameter: tuple[Any, ...]) -> jax.Array:
        noise = (jax.random.key(0),) if domain.noisy else ()

        def value() -> jax.Array:
            return read_outcome(runner.function(x, *noise, *parameter), size, size, jnp, x.dtype)[0]

        return compiler.call_user_code(value)

    def at(case: Case, x: np.ndarray) -> Any:
        size = case.algorithm.objective.size
        try:
            return np.nan_to_num(np.array(evaluate(size, x, case.parameter), float)).reshape(size)
        except RUN_TIME_ERRORS:
            return np.zeros(size)

    with enable_x64(domain.dtype == np.float64):
        values = [np.ravel([at(case, x) for x in points]).tolist() for case in runner.cases]
        again = np.ravel([at(runner.cases[0], x) for x in points])
    return values if _are_close(again, values[0], domain.dtype) else None


def _are_close(there: Any, here: Any, dtype: Any) -> bool:
    return np.allclose(there, here, rtol=np.finfo(dtype).eps ** 0.5, atol=0)  # devices differ


def _names(keys: Any) -> Any:
    if not isinstance(keys, list):
        return keys
    names = [key.item() if isinstance(key, np.generic) else key for key in keys]
    if not all(isinstance(name, str | int | float) for name in names):
        raise TypeError(f"To be stored or shared, names must be text or numbers, not {keys}.")
    return names


def configuration(runner: Runner, labels: Labels) -> dict[str, Any]:
    """All but the number of replications."""
    fidelities = runner.domain.fidelities
    return {
        "algorithm_names": _names(labels.algorithms),
        "parameter_names": _names(labels.parameters),
        "algorithm": [_described(case.algorithm) for case in runner.cases],
        "parameters": [_described(case.parameter) for case in runner.cases],
        "bounds": runner.bounds.tolist(),
        "budget": runner.budget,
        "seed": runner.seed,
        "stochastic": runner.domain.noisy,
        "gradients": runner.domain.gradients or None,  # None is what an older sweep has
        "fidelity": None if fidelities is None else int(fidelities.column),
        "keep_every": runner.keep_every,
        "dtype": runner.domain.dtype.name,
        "function": _probed(runner),
    }


def without_bytecode(described: Any) -> Any:
    """What can be compared between versions of Python."""
    match described:
        case [str(code), list(captured), defaults] if re.fullmatch("[0-9a-f]{16}", code):
            return without_bytecode([captured, defaults])
        case list():
            return list(map(without_bytecode, described))
        case dict():
            return {name: without_bytecode(value) for name, value in described.items()}
    return described


def differences(other: dict[str, Any], own: dict[str, Any]) -> list[str]:
    found = []
    for name in own:
        there, here = other.get(name), own[name]
        if there != here and name != "function":
            if isinstance(there, list) and isinstance(here, list) and len(there) == len(here):
                there, here = next(
                    pair for pair in zip(there, here, strict=True) if pair[0] != pair[1]
                )
            found.append(f"{name} is {there} there and {here} here")
    if found or other["function"] is None or own["function"] is None:
        return found
    for there, here in zip(other["function"], own["function"], strict=True):
        if not _are_close(there, here, own["dtype"]):
            return [f"function gave {there} there and {here} here, at the same points"]
    return []
