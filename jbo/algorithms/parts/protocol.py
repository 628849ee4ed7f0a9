"""The one protocol between algorithms and drivers."""

import inspect
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo._config import Config
from jbo._domain import Batch, Domain
from jbo.acquisition.objectives import Objective
from jbo.algorithms.parts.supports import Supports, check_features
from jbo.models.data import Dataset, with_side_information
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
    check_features(type(algorithm).__name__, algorithm.supports, domain, algorithm.objective)
    algorithm.check(domain, budget)


class Algorithm(Config):
    """The base class of all algorithms. Subclass it to write your own.

    An algorithm object holds only settings, and is a frozen, keyword-only dataclass and a pytree.
    Everything that changes during a run is kept in a separate state, which is a pytree of arrays.
    The methods are pure functions of that state. They are called by a driver, such as `minimize`,
    `run` or `Study`.

    A subclass must define `init` and `ask`. It can inherit the other methods if its state is a
    named tuple with a `Dataset` in a field called `data`.

    Attributes:
        objective: says which of an evaluation's numbers are minimised and which are constraints.
            See `jbo.acquisition.Objective`.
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
        """The optional features that this algorithm supports, such as gradients.

        Override it to declare them. Drivers rely on this declaration, and not on the class.
        """
        return Supports()

    def check(self, domain: Domain, budget: int) -> None:
        """Raise an error or warn if the algorithm does not suit the domain or the budget.

        Every driver calls this before the first evaluation, outside compiled code. By default it
        accepts every problem.
        """

    def init(self, key: Array, domain: Domain, budget: int) -> Any:
        """Create the state with which a run starts.

        Args:
            key: a JAX random key, which determines all the random numbers of the run.
            domain: the space to search.
            budget: how many evaluations the state must have room for.

        Returns:
            The state, a pytree of arrays whose shapes stay the same throughout the run.
        """
        raise NotImplementedError(f"{type(self).__name__} must define init(key, domain, budget).")

    def ask(self, state: Any, *, pending: Batch | None = None) -> tuple[Batch, Any]:
        """Choose the next points to evaluate.

        Args:
            state: what `init`, `ask` or `tell` returned last.
            pending: points that are still being evaluated.

        Returns:
            A `Batch` of points in the unit cube, and the next state. A batch without an active row
            means that the algorithm has no more points to propose.
        """
        raise NotImplementedError(f"{type(self).__name__} must define ask(state).")

    def tell(
        self, state: Any, batch: Batch, y: ArrayLike, *, standard_error: ArrayLike | None = None
    ) -> Any:
        """Record the results of a batch's active rows.

        Args:
            state: the latest state.
            batch: the q points that were evaluated. They need not have come from `ask`.
            y: their values, of shape [q], or [q, m] for m outputs. NaN marks a failed evaluation.
            standard_error: the standard errors of the values, in the shape of `y`. Use NaN for one
                that is not known.

        Returns:
            The next state.
        """
        data = state.data.append(batch.x, y, standard_error=standard_error, active=batch.active)
        return state._replace(data=data)

    def recommend(self, state: Any) -> Array:
        """Return the evaluated point [d] that is believed to be best, in the unit cube.

        By default, this is the feasible point with the lowest sample mean over its replicates. If
        no point is feasible, the result is NaN.
        """
        return best_point(summarise(state.data).means, self.objective)  # not a lucky replicate

    def recommend_front(self, state: Any) -> Batch | None:
        """Return the evaluated points that are believed to be Pareto optimal under noise.

        Returns:
            A `Batch` in the unit cube, whose active rows are the Pareto front. The default is None,
            and the driver then takes the points whose sample means are feasible and non-dominated.
        """
        return None

    def diagnostics(self, state: Any) -> dict[str, Array]:
        """Return named arrays for `Result.diagnostics`, such as counts of numerical problems."""
        return {}

    def _screened(self, state: Any) -> Any:
        """The state after any last search for wrong readings, so that a driver can report them."""
        return state


def in_losses(algorithm: Algorithm, signs: Any) -> Algorithm:
    """The algorithm for a driver that multiplies each evaluation by `signs`."""
    objective = algorithm.objective._in_losses(signs)
    if objective is algorithm.objective:
        return algorithm
    return algorithm.replace(objective=objective)


def tell_with_side_information(
    algorithm: Algorithm, state: Any, batch: Batch, y: Array, error: Array, **columns: Array
) -> Any:
    """`algorithm.tell`, with those of `gradient`, `cost`, `imputed` and `side` that it takes.

    A subclass may have written out only the arguments that it needs. What it leaves out goes
    straight into the rows of its `data`, where that keeps such a column.
    """
    parameters = inspect.signature(algorithm.tell).parameters
    takes_all = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
    # The last two are never passed on unasked, as an algorithm need not declare that it takes them.
    passed = {
        name: column
        for name, column in columns.items()
        if name in parameters or (takes_all and name not in ("imputed", "side"))
    }
    others = {name: column for name, column in columns.items() if name not in passed}
    data = getattr(state, "data", None)
    noted = (
        with_side_information(data, batch.active, **others) if isinstance(data, Dataset) else data
    )
    if noted is not data:
        state = state._replace(data=noted)
    return algorithm.tell(state, batch, y, standard_error=error, **passed)
