"""An objective's gradient: as a user gives it, by name, and in the unit cube."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jbo.spaces.axes import Interval
from jbo.spaces.encoding import Encoding, Point


def reals(space: Encoding) -> list[str]:
    """The parameters that have a derivative."""
    return [name for name, axis in space.axes.items() if type(axis) is Interval]


def check_has_reals(space: Encoding) -> None:
    if not reals(space):
        raise ValueError("Gradients need a Real parameter without a step, and this space has none.")


def by_name(space: Encoding, gradient: Any) -> dict[str, float]:
    """From a dict, or from a vector over all the parameters or over the real ones."""
    names, given = reals(space), gradient.tolist() if hasattr(gradient, "tolist") else gradient
    if space.conditions and not isinstance(given, Mapping):
        raise ValueError("With conditional parameters, the gradient must be a dict by name.")
    try:
        if not isinstance(given, Mapping):
            vector = np.ravel(np.asarray(given, float)).tolist()
            given = dict(
                zip(space.axes if len(vector) > len(names) else names, vector, strict=True)
            )
        if not given.keys() <= space.axes.keys():
            raise ValueError("it names no parameter")
        return {name: float(given[name]) for name in names if name in given}
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The gradient must be a vector or a dict of derivatives in {names}, not {gradient!r}."
        ) from error


def in_cube(space: Encoding, point: Point, gradient: Mapping[str, float]) -> np.ndarray:
    """NaN where it is not known."""
    slopes = np.full(space.dim, math.nan)
    for (name, axis), code, columns in zip(space.axes.items(), point, space.columns, strict=True):
        if name in gradient and code is not None and type(axis) is Interval:
            slopes[columns] = gradient[name] * axis.stretch(code)
    return slopes
