"""What an algorithm declares that it can do, and the check of a problem against that."""

import dataclasses


@dataclasses.dataclass(frozen=True, kw_only=True)
class Supports:
    """What an algorithm can do, as its property `supports` declares it to the drivers.

    A problem that needs anything else is refused before its first evaluation.

    Attributes:
        gradients: `tell` takes a `gradient` [q, d], and learns from it.
        fidelity: it chooses the level of a `Fidelity`, and `tell` takes a `cost` [q].
        related: it learns from the earlier studies in `Domain.related`.
        steering: `ask` chooses its points by `jbo.acquisition.propose` over `state.domain`. A study
            can then hold some parameters fixed in that search, or confine it to given candidates.
        noise_detection: `recommend` allows for noise that was not declared.
        asynchronous: `ask` may be called while points of an earlier batch are still pending.
            Otherwise `minimize` waits for the whole batch.
    """

    gradients: bool = False
    fidelity: bool = False
    related: bool = False
    steering: bool = False
    noise_detection: bool = False
    asynchronous: bool = True
    # The driver may round the dimension and the budget up, so that problems share compiled code.
    _padding: bool = dataclasses.field(default=False, repr=False)
