"""The one protocol between algorithms and drivers."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo._config import Config
from jbo._domain import Batch, Domain, offers
from jbo.acquisition.objectives import Objective
from jbo.acquisition.steering import Steering
from jbo.algorithms.parts.supports import Supports
from jbo.models.data import Dataset
from jbo.models.replicates import summarise


def best_point(data: Dataset, objective: Objective) -> Array:
    """NaN if no row is valid and feasible."""
    row = objective.prepare(None, data).best_row(data.y, data.mask)
    is_valid = data.mask[row] & (objective.violation(data.y[row]) == 0)
    return jnp.where(is_valid, data.x[row], jnp.nan)


def evaluated_at(small: Array, folded: Dataset, data: Dataset, objective: Objective) -> Array:
    """The best point of `data` among those that lie at `small` in the same rows of `folded`."""
    is_there = data.mask & jnp.all(folded.x == small[None], axis=1)
    row = objective.prepare(None, data).best_row(data.y, is_there)
    return jnp.where(is_there[row], data.x[row], jnp.nan)


def require_box(algorithm: "Algorithm", domain: Domain, reason: str) -> None:
    if domain.restrictions is not None:
        raise ValueError(
            f"{type(algorithm).__name__} takes no integers, steps, categories or input "
            f"constraints: {reason}. Use Auto, BO, HEI, MamBO, SAASBO, TuRBO or RandomSearch."
        )


def check_suits(algorithm: "Algorithm", domain: Domain, budget: int) -> None:
    """What every driver asks before the first evaluation."""
    if len(offered := offers(domain)) > 1:
        raise ValueError(f"A problem cannot have both {' and '.join(offered[:2])}. Leave one out.")
    if offered and not algorithm._takes_offers:
        name = type(algorithm).__name__
        raise ValueError(f"{name} makes no use of {offered[0]}. Use Auto or BO.")
    if offered and not algorithm.objective.is_scalar:
        raise ValueError(
            f"With {offered[0]} there is one objective, and no limits or outcome constraints. "
            "Combine them into one number, with a penalty for each limit."
        )
    algorithm.check(domain, budget)


class Algorithm(Config):
    """Settings, and pure functions over a state that is a pytree of arrays.

    A subclass is a frozen, keyword-only dataclass and a pytree. It defines `init` and `ask`; the
    other methods serve any state that is a named tuple with a `Dataset` called `data`.

    Attributes:
        objective: what an evaluation's numbers mean; see `jbo.acquisition.Objective`.
    """

    objective: Objective = Objective()

    def __post_init__(self) -> None:
        if not isinstance(self.objective, Objective):
            raise TypeError(
                f"objective must be a jbo.acquisition.Objective, not {self.objective!r}. "
                "The function to minimise goes to minimize, run or sweep."
            )

    @property
    def supports(self) -> Supports:
        """What it can do beyond a plain search. Drivers ask nothing else about its kind."""
        return Supports()

    def check(self, domain: Domain, budget: int) -> None:
        """Raise or warn if it does not suit the problem. Every driver calls this, uncompiled."""

    def init(self, key: Array, domain: Domain, budget: int) -> Any:
        """The state before any evaluation, with room for `budget` of them."""
        raise NotImplementedError(f"{type(self).__name__} must define init(key, domain, budget).")

    def ask(self, state: Any, *, pending: Batch | None = None) -> tuple[Batch, Any]:
        """The next points, given those still `pending`. No active row means there are no more."""
        raise NotImplementedError(f"{type(self).__name__} must define ask(state).")

    def tell(
        self, state: Any, batch: Batch, y: ArrayLike, *, standard_error: ArrayLike | None = None
    ) -> Any:
        """Record the values, [q] or [q, m], of the active rows. NaN marks a failure."""
        data = state.data.append(batch.x, y, standard_error=standard_error, active=batch.active)
        return state._replace(data=data)

    def recommend(self, state: Any) -> Array:
        """The evaluated point [d] believed best, in the unit cube; NaN if none is feasible."""
        return best_point(summarise(state.data).means, self.objective)  # not a lucky replicate

    def diagnostics(self, state: Any) -> dict[str, Array]:
        """Arrays for `Result.diagnostics`, such as counts of numerical trouble."""
        return {}

    def _opening(self, state: Any) -> tuple[Batch, Any, Array] | None:
        """What `ask` returns during an initial design, and how many of its points were left.

        It compiles quickly, so a driver can start on the design while `ask` is being compiled.
        """
        return None

    @property
    def _takes_offers(self) -> bool:
        """Whether it uses a domain's gradients, fidelities and related tasks."""
        return False

    @property
    def _can_be_steered(self) -> bool:
        return False

    def _steered(self, state: Any, pending: Batch | None, steering: Steering) -> tuple[Batch, Any]:
        """As `ask`, for one point."""
        raise NotImplementedError


def in_losses(algorithm: Algorithm, signs: Any) -> Algorithm:
    """The algorithm for a driver that multiplies each evaluation by `signs`."""
    objective = algorithm.objective._in_losses(signs)
    if objective is algorithm.objective:
        return algorithm
    return algorithm.replace(objective=objective)
