"""A stochastic simulation, with all that `jbo.sweep` needs to optimise it."""

import dataclasses
from collections.abc import Callable, Mapping

from jax import Array

import jbo

Point = Mapping[str, Array]


@dataclasses.dataclass(frozen=True)
class Simulation:
    """A model and the problem of minimising its mean loss.

    Attributes:
        simulate: makes one replication, as `simulate(p, key)`, and returns its loss. A profit is
            negated. The random numbers depend on the key alone, so points can share them.
        space: the parameters by name.
        x0: the initial solution.
        constraints: what the parameters must meet besides their bounds.
        simopt_name: of the SimOpt problem with the same model, the same initial solution and the
            same parameters in the same order. The lower bounds are SimOpt's too. Where SimOpt has
            no upper bound, the one here is ours.
    """

    simulate: Callable[[Point, Array], Array]
    space: dict[str, jbo.Real]
    x0: dict[str, float]
    constraints: tuple[Callable[[Point], Array], ...] = ()
    simopt_name: str | None = None
