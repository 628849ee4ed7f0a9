"""What a sweep's results depend on, in a form that JSON holds and that can be compared."""

import dataclasses
import hashlib
import re
from typing import Any

import jax
import numpy as np

from jbo._config import Config
from jbo.compiled.arguments import read_outcome, to_user_units
from jbo.compiled.sweeps.devices import Runner
from jbo.compiled.sweeps.grid import Labels

_PROBES, _LONGEST_LISTED = 4, 16


def _described(value: Any) -> Any:
    """Settings at their defaults are left out, so that a release may add one."""
    if isinstance(value, Config):
        fields = dataclasses.fields(value)  # type: ignore[arg-type]
        pairs = ((f.name, _described(getattr(value, f.name)), f.default) for f in fields)
        changed = {name: own for name, own, default in pairs if own != _described(default)}
        return {"class": type(value).__name__, **changed}
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, int | float | np.generic | np.ndarray | jax.Array):
        array = np.asarray(value)
        if array.size <= _LONGEST_LISTED:
            return str(array.tolist())
        return hashlib.sha256(array.astype(float).tobytes()).hexdigest()
    if isinstance(value, tuple | list):
        return list(map(_described, value))
    if not jax.tree_util.all_leaves([value]):
        return [type(value).__name__, *map(_described, jax.tree.leaves(value))]
    return getattr(value, "__qualname__", None) or re.sub(r" at 0x\w+", "", repr(value))


def _probed(runner: Runner) -> list[list[float]]:
    """Code cannot be compared, so the function is known by its values at a few points."""
    domain, values = runner.domain, []
    unit = np.sqrt(2 + np.arange(_PROBES * domain.dim) * np.pi).reshape(_PROBES, -1) % 1
    with jax.enable_x64(domain.dtype == np.float64):
        points = to_user_units(unit, runner.bounds).astype(domain.dtype)
        noise = (jax.random.key(0),) if domain.noisy else ()

        def evaluate(size: int, parameter: tuple[Any, ...]) -> Any:
            def at(x: Any) -> Any:
                return read_outcome(
                    runner.function(x, *noise, *parameter), size, jax.numpy, x.dtype
                )

            return jax.lax.map(at, points)[0]

        compiled = jax.jit(evaluate, static_argnums=0)
        for case in runner.cases:
            found = compiled(case.algorithm.objective.size, case.parameter)
            values.append(np.nan_to_num(np.array(found, float)).ravel().tolist())
    return values


def _names(keys: Any) -> Any:
    if not isinstance(keys, list):
        return keys
    names = [key.item() if isinstance(key, np.generic) else key for key in keys]
    if not all(isinstance(name, str | int | float) for name in names):
        raise TypeError(f"To be stored or shared, names must be text or numbers, not {keys}.")
    return names


def configuration(runner: Runner, labels: Labels) -> dict[str, Any]:
    """All but the number of replications."""
    return {
        "algorithm_names": _names(labels.algorithms),
        "parameter_names": _names(labels.parameters),
        "algorithm": [_described(case.algorithm) for case in runner.cases],
        "parameters": [_described(case.parameter) for case in runner.cases],
        "bounds": runner.bounds.tolist(),
        "budget": runner.budget,
        "seed": runner.seed,
        "stochastic": runner.domain.noisy,
        "keep_every": runner.keep_every,
        "dtype": runner.domain.dtype.name,
        "function": _probed(runner),
    }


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
    if found:
        return found
    tolerance = np.finfo(own["dtype"]).eps ** 0.5  # devices round differently
    for there, here in zip(other["function"], own["function"], strict=True):
        if not np.allclose(there, here, rtol=tolerance, atol=0):
            return [f"function gave {there} there and {here} here, at the same points"]
    return []
