"""What an algorithm declares that it can do, and the check of a problem against that."""

import dataclasses
import warnings

from jbo._domain import Domain
from jbo.acquisition.objectives import Objective


@dataclasses.dataclass(frozen=True, kw_only=True)
class Supports:
    """The optional features that an algorithm declares through its `supports` property.

    If a problem has gradients, a `Fidelity` or related studies, and the algorithm does not declare
    that feature, the driver raises a `ValueError` before the first evaluation.

    Attributes:
        gradients: whether `tell` takes a `gradient` [q, d], and the algorithm learns from it.
        fidelity: whether the algorithm chooses the level of a `Fidelity`, and `tell` takes a `cost`
            [q].
        related: whether the algorithm learns from the earlier studies in `Domain.related`.
        steering: whether `ask` chooses its points by calling `jbo.acquisition.propose` with
            `state.domain`. A study can then hold some parameters fixed in that search, or restrict
            it to given candidates.
        noise_detection: whether `recommend` allows for noise that was not declared.
        asynchronous: whether `ask` may be called while points of an earlier batch are still
            pending. If not, `minimize` waits for the whole batch before it asks again.
    """

    gradients: bool = False
    fidelity: bool = False
    related: bool = False
    steering: bool = False
    noise_detection: bool = False
    asynchronous: bool = True
    # `ask` heeds `Hints.design_reserve`, so the design can run while the rest is being compiled.
    _quick_design: bool = dataclasses.field(default=False, repr=False)
    # The driver may round the dimension and the budget up, so that problems share compiled code.
    _padding: bool = dataclasses.field(default=False, repr=False)
    # An algorithm without these still works. A warning then says what it passes over.
    _descriptors: bool = dataclasses.field(default=False, repr=False)
    _prior: bool = dataclasses.field(default=False, repr=False)


def clash(first: str, second: str) -> ValueError:
    return ValueError(f"A problem cannot have both {first} and {second}. Leave one out.")


def check_features(name: str, supports: Supports, domain: Domain, objective: Objective) -> None:
    """Raise if the algorithm called `name` lacks a feature of the problem, or two of them clash."""
    features = [
        ("gradients", domain.gradients, supports.gradients),
        ("a Fidelity", domain.fidelities is not None, supports.fidelity),
        ("related studies", domain.related is not None, supports.related),
    ]
    used = [(feature, is_supported) for feature, is_used, is_supported in features if is_used]
    if len(used) > 1:
        raise clash(used[0][0], used[1][0])
    for feature, is_supported in used:
        if not is_supported:
            raise ValueError(f"{name} makes no use of {feature}. Use Auto or BO.")
        if not (objective._is_plain or objective._pareto):
            raise ValueError(
                f"With {feature}, outputs cannot be combined by a function, by weights or by "
                "ParEGO. Return the combined value itself, or use Pareto."
            )
    if domain.gradients and objective.outputs > 1:
        raise ValueError(
            "A problem cannot have both gradients and several objectives. Leave the gradients "
            "out, or keep one objective and put limits on the others."
        )
    knowledge = [
        ("descriptors", domain._descriptors, supports._descriptors),
        ("priors", domain._prior, supports._prior),
    ]
    for feature, given, is_supported in knowledge:
        if given is not None and not is_supported:
            message = f"This {name} makes no use of the space's {feature}. Auto does."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
