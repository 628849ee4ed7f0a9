"""Maps the unit cube onto any space, for the methods that know only boxes."""

from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.families.task import Params


def _value_at(parameter: Any, place: float) -> Any:
    if isinstance(parameter, jbo.Categorical):
        count = len(parameter.choices)
        return parameter.choices[min(int(place * count), count - 1)]
    if isinstance(parameter, jbo.Integer):
        count = parameter.high - parameter.low + 1
        return parameter.low + min(int(place * count), count - 1)
    return float(parameter.low + place * (parameter.high - parameter.low))


def params_at(space: dict[str, Any], point: np.ndarray) -> Params:
    """Each parameter takes one coordinate. A parent must come before those that depend on it."""
    params: Params = {}
    for (name, parameter), place in zip(space.items(), point, strict=True):
        conditions = (parameter.when or {}).items()
        if all(params.get(parent) in values for parent, values in conditions):
            params[name] = _value_at(parameter, place)
    return params
