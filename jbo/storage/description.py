"""What a study is about, as its file records it."""

import dataclasses
import json
from typing import Any

from jbo.spaces.choices import restored
from jbo.spaces.constraints import LinearConstraint
from jbo.spaces.parameters import Categorical, Integer, Real
from jbo.storage.goals import Goals

_KINDS: dict[str, Any] = {"real": Real, "integer": Integer}


def _settings(parameter: Any) -> dict[str, Any]:
    return {"choices": parameter._stored} if isinstance(parameter, Categorical) else vars(parameter)


def _parameter(kind: str, settings: dict[str, Any]) -> Any:
    if kind == "categorical":
        return Categorical(map(restored, settings["choices"]))
    return _KINDS[kind](**settings)


@dataclasses.dataclass(frozen=True)
class Description:
    """Functions are code, so they are only counted, or said to be there."""

    named: bool
    parameters: dict[str, Any]
    linear_constraints: list[LinearConstraint]
    constraint_functions: int
    outputs: int
    outcome_constraints: int
    combination: str  # "none", "pareto" or "custom"
    maximize: list[bool]
    noisy: bool
    seed: int
    goals: Goals | None = None
    reference: list[float] | None = None  # of the hypervolume, if one was given

    @classmethod
    def parse(cls, text: str) -> "Description":
        fields = json.loads(text)
        fields["parameters"] = {
            name: _parameter(kind, settings) for name, kind, settings in fields["parameters"]
        }
        fields["goals"] = fields.get("goals") and Goals.of(**fields["goals"])
        fields["linear_constraints"] = [
            LinearConstraint(dict(terms), low=low, high=high)
            for terms, low, high in fields["linear_constraints"]
        ]
        return cls(**fields)

    def text(self) -> str:
        parameters = [
            (name, type(parameter).__name__.lower(), _settings(parameter))
            for name, parameter in self.parameters.items()
        ]
        linear = list(map(dataclasses.astuple, self.linear_constraints))
        goals = self.goals and dataclasses.asdict(self.goals)
        own = {"parameters": parameters, "linear_constraints": linear, "goals": goals}
        return json.dumps(vars(self) | own)

    @property
    def size(self) -> int:
        """How many numbers an outcome has."""
        return self.outputs + self.outcome_constraints

    def differences(self, given: "Description") -> list[str]:
        """Those that would change what the stored trials mean, or where new ones may lie."""
        ours, theirs = self.parameters, given.parameters
        found = [
            f"{name!r} is {ours.get(name, 'absent')} in the file "
            f"and {theirs.get(name, 'absent')} here"
            for name in ours | theirs
            if ours.get(name) != theirs.get(name)
        ]
        if not found and list(ours) != list(theirs):
            found.append(f"the order is {list(ours)} in the file and {list(theirs)} here")
        names = "named", "linear_constraints", "constraint_functions"
        for name in (*names, "outputs", "outcome_constraints", "maximize"):
            if (stored := getattr(self, name)) != (other := getattr(given, name)):
                found.append(f"{name.replace('_', ' ')}: {stored} in the file and {other} here")
        for name in ("objectives", "limits"):
            stored, other = (getattr(one.goals, name, {}) for one in (self, given))
            if list(stored.items()) != list(other.items()):
                found.append(f"{name}: {stored} in the file and {other} here")
        return found
