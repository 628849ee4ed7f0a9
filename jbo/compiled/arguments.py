"""The arguments that every driver takes, and what an objective may return."""

import inspect
import secrets
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jbo import _checks
from jbo.algorithms.parts.protocol import Algorithm
from jbo.numerics.fidelities import Fidelities


class Measurement(NamedTuple):
    """A value with its standard error. Return one from an objective that knows its own noise.

    Attributes:
        value: the measured value: one number, or one for each output.
        standard_error: the standard deviation of the error in `value`. Give one number for all
            outputs, or one for each.
    """

    value: Any
    standard_error: Any


def checked_bounds(bounds: Any) -> Any:
    """An array [d, 2]. Traced bounds can be checked only for their shape."""
    expected = "bounds must be one (low, high) pair per dimension, such as [(0, 1), (-5, 5)]"
    if isinstance(bounds, list | tuple):
        bounds = [getattr(one, "_ends", one) for one in bounds]
    traced = _checks.is_traced(bounds)
    try:
        array = jnp.asarray(bounds) if traced else np.asarray(bounds, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}; got {bounds!r}.") from error
    if array.ndim != 2 or array.shape[1] != 2 or not len(array):
        raise ValueError(f"{expected}; got shape {array.shape}.")
    for index, (low, high) in enumerate([] if traced else array.tolist()):
        if not np.isfinite(high - low):
            raise ValueError(f"bounds[{index}] is {low, high}. Give two finite numbers.")
        if low > high:
            raise ValueError(f"bounds[{index}] is {low, high}. Swap them: low comes first.")
    return array


def fidelities_in(bounds: Any, dtype: Any) -> Fidelities | None:
    """Of bounds in which a `Fidelity` stands in place of a pair."""
    pairs = enumerate(bounds) if isinstance(bounds, list | tuple) else ()
    if len(found := [(column, one._ends) for column, one in pairs if hasattr(one, "_ends")]) > 1:
        raise ValueError(f"A space has at most one Fidelity, not {len(found)}.")
    return Fidelities.of(found[0][0], (0, 1), found[0][1], dtype) if found else None


def check_algorithm(algorithm: Any) -> None:
    if isinstance(algorithm, type):
        raise TypeError(f"algorithm must be an instance: write {algorithm.__name__}().")
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"algorithm must be a jbo.Algorithm, such as jbo.BO(), not {algorithm!r}.")


def check_problem(algorithm: Any, function: Any) -> None:
    check_algorithm(algorithm)
    if not callable(function):
        raise TypeError(f"function must be callable, not {function!r}.")


def takes_arguments(function: Any, count: int) -> bool:
    """Whether it can be called with so many. One without a readable signature may be."""
    try:
        signature = _signature(function)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*[None] * count)
    except TypeError:
        return False
    return True


def argument_names(function: Any) -> list[str]:
    """Empty if it has no signature that Python can read."""
    try:
        return list(_signature(function).parameters)
    except (TypeError, ValueError):
        return []


def check_arguments(function: Any, count: int, advice: str) -> None:
    """Raise if its signature does not take so many arguments."""
    if not takes_arguments(function, count):
        names = ", ".join(argument_names(function))
        raise TypeError(f"function takes the arguments ({names}). {advice}")


def _signature(function: Any) -> inspect.Signature:
    """Most decorators may change the arguments, and so are not seen through. `jit` does not."""
    plain = function.__wrapped__ if is_jitted(function) else function
    return inspect.signature(plain, follow_wrapped=False)


def is_jitted(function: Any) -> bool:
    return hasattr(function, "lower") and hasattr(function, "__wrapped__")


def check_call(function: Any, stochastic: bool, has_parameter: bool = False) -> None:
    """Of the objective of `run` or `sweep`."""
    names = ["x"]
    if stochastic:
        names.append("key")
    if has_parameter:
        names.append("parameter")
    check_arguments(
        function,
        len(names),
        f"It is called as function({', '.join(names)}). It gets a random key only with "
        "stochastic=True, and a last argument only from a sweep's parameters=.",
    )


def listed_points(x0: Any, budget: int) -> list[Any]:
    """`x0`, which is None, one point or several, as a list of points."""
    if x0 is None:
        return []
    if not isinstance(x0, Mapping | list | tuple) and not np.ndim(x0):
        raise TypeError(f"x0 must be a point, or a list of points, not {x0!r}.")
    is_one = isinstance(x0, Mapping) or any(
        np.ndim(one) == 0 and not isinstance(one, Mapping) for one in x0
    )
    if len(points := [x0] if is_one else list(x0)) > budget:
        raise ValueError(f"x0 has {len(points)} points, more than the budget of {budget}.")
    return points


def checked_seed(seed: Any) -> int:
    if _checks.count("seed", seed, minimum=0) >= 2**32:
        raise ValueError(f"seed must be below 2**32, not {seed}.")
    return int(seed)


def seed_or_random(seed: Any) -> int:
    return secrets.randbits(32) if seed is None else checked_seed(seed)


def to_user_units(unit: Any, bounds: Any) -> Any:
    """Clipped, because rounding could put an end of the cube just outside the bounds."""
    ends = bounds if unit.ndim == 1 else bounds[None]
    low, high = ends[..., 0], ends[..., 1]
    return (low + unit * (high - low)).clip(low, high)


def _detached(leaf: Any) -> Any:
    """NumPy cannot read a PyTorch tensor that has a gradient, a device, or bfloat16."""
    return leaf.tolist() if hasattr(leaf, "detach") else leaf


def _warn_of_booleans(value: Any, outputs: int) -> None:
    constraints = value[outputs:] if isinstance(value, list | tuple) else ()
    if any(isinstance(one, bool) or getattr(one, "dtype", None) == np.bool_ for one in constraints):
        warnings.warn(
            "An outcome constraint is met at 0 or below, so True counts as violated. If it means "
            "passed, return a dict, with objectives= and limits={'passed': True}.",
            stacklevel=2,
        )


def read_outcome(outcome: Any, size: int, outputs: int, xp: Any, dtype: Any) -> tuple[Any, Any]:
    """The value and standard error of one evaluation, as arrays of NumPy or JAX (`xp`).

    Of its `size` numbers, those after the `outputs` are constraints.
    """
    value, error = outcome if isinstance(outcome, Measurement) else (outcome, np.nan)
    wanted = "one real number" if size == 1 else f"{size} real numbers"
    if value is None:
        raise TypeError(
            f"function returned None, but must return {wanted}. "
            "Is a return statement missing? Return NaN for a failed evaluation."
        )
    if isinstance(value, Mapping):
        raise TypeError(
            f"function must return {wanted}, but returned {value!r}. Pass objectives= and "
            "limits=, which say what the entries of a dict mean."
        )
    try:
        value, error = jax.tree.map(_detached, (value, error))
        leaves = jax.tree.leaves(value)
        if any(isinstance(leaf, str | bytes) or np.iscomplexobj(leaf) for leaf in leaves):
            raise TypeError("text and complex numbers have no order")
        _warn_of_booleans(value, outputs)
        value, error = xp.asarray(value, dtype), xp.asarray(error, dtype)
    except (TypeError, ValueError) as cause:
        raise TypeError(f"function must return {wanted}, but returned {outcome!r}.") from cause
    if xp is np and value.size == 1 and not np.isfinite(value):  # one NaN fails every output
        value = np.full(size, value)
    if value.size != size or error.size not in (1, size):
        raise ValueError(
            f"function must return {wanted}, but returned shape {value.shape}"
            + (f" with standard errors of shape {error.shape}" if error.size > 1 else "")
            + ". Declare several outputs or constraints in the algorithm's objective=."
        )
    shape = () if size == 1 else (size,)
    return value.reshape(shape), xp.broadcast_to(error.ravel(), (size,)).reshape(shape)
