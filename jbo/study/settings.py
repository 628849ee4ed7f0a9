"""A study's settings: what the user gives, completed from its file and checked against it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jbo.acquisition.objectives import Objective, ParEGO
from jbo.algorithms.auto import Auto
from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled.arguments import check_algorithm
from jbo.spaces.constraints import LinearConstraint
from jbo.spaces.space import Space, as_given
from jbo.storage.description import Description


def checked_directions(maximize: Any, objective: Objective) -> list[bool]:
    flags = [maximize] * objective.outputs if np.ndim(maximize) == 0 else list(maximize)
    if len(flags) != objective.outputs or not all(isinstance(f, bool | np.bool_) for f in flags):
        raise ValueError(
            f"maximize must be True, False, or one of those for each of the objective's "
            f"{objective.outputs} outputs, not {maximize!r}."
        )
    if any(flags) and objective.function is not None:
        raise ValueError(
            "maximize cannot flip an objective's function. Negate it, and call minimize or leave "
            "maximize out."
        )
    return list(map(bool, flags))


def signs_of(maximize: Sequence[bool], objective: Objective) -> np.ndarray:
    return np.where([*maximize, *[False] * objective.constraints], -1.0, 1.0)


def _stored_objective(stored: Description) -> Objective:
    if stored.combination == "custom":
        raise ValueError(
            "This study combines its outputs by a function or weights, which its file does "
            "not hold. Pass the algorithm that it was made with."
        )
    kind = ParEGO if stored.combination == "pareto" else Objective
    return kind(outputs=stored.outputs, constraints=stored.outcome_constraints)


def settled(
    space: Any,
    algorithm: Algorithm | None,
    constraints: Any,
    maximize: Any,
    noisy: bool | None,
    seed: int,
    stored: Description | None,
) -> tuple[Description, Space, Algorithm]:
    unread_functions = 0
    if stored is not None:
        unread_functions = stored.constraint_functions if space is None and not constraints else 0
        space = as_given(stored.parameters, stored.named) if space is None else space
        constraints = constraints or stored.linear_constraints
        algorithm = Auto(objective=_stored_objective(stored)) if algorithm is None else algorithm
        noisy, seed = stored.noisy if noisy is None else noisy, stored.seed
    check_algorithm(algorithm := Auto() if algorithm is None else algorithm)
    space, objective = Space(space, constraints), algorithm.objective
    if maximize is None:
        maximize = stored.maximize if stored and stored.outputs == objective.outputs else False
    linear = [one for one in space.constraints if isinstance(one, LinearConstraint)]
    combination = "none" if objective._is_plain else "custom"
    description = Description(
        named=space.is_named,
        parameters=space.parameters,
        linear_constraints=linear,
        constraint_functions=unread_functions or len(space.constraints) - len(linear),
        outputs=objective.outputs,
        outcome_constraints=objective.constraints,
        combination="pareto" if isinstance(objective, ParEGO) else combination,
        maximize=checked_directions(maximize, objective),
        noisy=bool(noisy),
        seed=seed,
    )
    return description, space, algorithm
