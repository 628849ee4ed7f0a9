"""Which parameters are active, given the values of their parents."""

import graphlib
from collections.abc import Mapping
from typing import Any

from jbo.spaces.axes import axis_of
from jbo.spaces.parameters import Categorical, Integer, Parameter

Condition = dict[str, list[int]]  # for each parent, the codes under which it holds


def own_conditions(parameters: Mapping[str, Parameter]) -> dict[str, Condition]:
    """Of the parameters that have one, each without its parents' conditions."""
    return {
        name: {parent: _codes(name, parent, parameters, own) for parent, own in one.when.items()}
        for name, one in parameters.items()
        if one.when
    }


def _codes(name: str, parent: str, parameters: Mapping[str, Parameter], values: Any) -> list[int]:
    if parent not in parameters:
        raise ValueError(f"{name!r} depends on {parent!r}, which is none of {list(parameters)}.")
    if not isinstance(parameters[parent], Categorical | Integer):
        raise TypeError(
            f"{name!r} depends on {parent!r}, which must be a Categorical, Ordinal or Integer."
        )
    axis = axis_of(parameters[parent])
    try:
        codes = sorted({axis.code(parent, value) for value in values})
        if outside := [code for code in codes if not axis.holds(code)]:
            raise ValueError(f"{outside[0]} is no value of {parameters[parent]}.")
    except (TypeError, ValueError) as error:
        raise ValueError(f"In the condition of {name!r}: {error}") from error
    return codes


class Conditions(dict[str, Condition]):
    """Each holds its ancestors' too, so that they can be checked in any order.

    An inactive parameter's code is None.
    """

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        own = own_conditions(parameters)
        try:
            order = list(graphlib.TopologicalSorter(own).static_order())
        except graphlib.CycleError as error:
            cycle = " → ".join(error.args[1])
            raise ValueError(f"The conditions form a cycle, {cycle}. Remove one.") from None
        for name in filter(own.__contains__, order):
            whole = self.setdefault(name, {})
            for condition in (own[name], *(self.get(parent, {}) for parent in own[name])):
                for parent, codes in condition.items():
                    whole[parent] = [code for code in whole.get(parent, codes) if code in codes]
            if not all(whole.values()):
                raise ValueError(f"{name!r} is never active: its condition contradicts a parent's.")

    def inactive(self, codes: Mapping[str, Any]) -> dict[str, None]:
        """Those that some of the codes rule out."""
        return {
            name: None
            for name, condition in self.items()
            if any(
                parent in codes and codes[parent] not in own for parent, own in condition.items()
            )
        }

    def implied(self, codes: Mapping[str, Any]) -> dict[str, Any]:
        """With the parents' codes that make these active, and None for what those rule out."""
        codes, needs = dict(codes), [(n, *pair) for n in codes for pair in self.get(n, {}).items()]
        for name, parent, allowed in sorted(needs, key=lambda need: len(need[2])):
            if parent not in codes and len(allowed) > 1:
                raise ValueError(f"{name!r} depends on {parent!r}. Give that a value too.")
            if codes.setdefault(parent, allowed[0]) not in allowed:
                raise ValueError(f"{name!r} is not active at that value of {parent!r}. Drop one.")
        return codes | self.inactive(codes)
