"""The default algorithm."""

import dataclasses
from typing import Any, ClassVar

from jax import Array
from jax.typing import ArrayLike

from jbo._domain import Batch, Domain
from jbo._sizes import training_rows
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.context import Acquisition
from jbo.acquisition.cost import CostAware
from jbo.acquisition.locality import NearIncumbent
from jbo.acquisition.monte_carlo import qLogEI
from jbo.acquisition.objectives import Objective
from jbo.acquisition.undominated import MOST_TILED
from jbo.algorithms.bo import BO, QUICK_SEARCH, BOState
from jbo.algorithms.parts.protocol import Algorithm
from jbo.algorithms.parts.recipe import Recipe
from jbo.algorithms.parts.supports import Supports
from jbo.models.warping import WarpedGP


class Auto(Recipe):
    """The best general method that jbo has.

    It is `BO` with a fitted warp of the values, a smaller design that starts at the centre, a
    preference for points near the best one that grows as the budget is spent and fades when the
    search stalls, and two last evaluations that refine it. Under `Pareto` it improves the
    hypervolume, near the front. Outputs that are combined, or under `ParEGO`, get plain `BO`.
    It always looks for noise that was not declared, and the model sees only a part of a long
    history. It uses gradients, a `Fidelity` and related studies. This may change between releases.

    Attributes:
        objective, batch_size, n_init: as in `BO`.
    """

    _allows_padding: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._allows_padding = False  # a subclass's own code may count on the true shapes

    @property
    def supports(self) -> Supports:
        return dataclasses.replace(BO(find_noise=True).supports, _padding=self._allows_padding)

    def _compose(self, budget: int, domain: Domain, has_pending: bool = False) -> BO:
        objective = self.objective
        has_front = objective._pareto is not None
        combines_outputs = not (objective._is_plain or has_front)
        plain = BO(
            objective=objective,
            batch_size=self.batch_size,
            n_init=self.n_init,
            find_noise=True,
            max_points=training_rows(
                domain.dim, has_front=has_front, combines_outputs=combines_outputs
            ),
        )
        if combines_outputs:
            return plain
        if domain.related is not None and objective.is_scalar:
            # Their best points and the centre are design enough.
            plain = plain.replace(n_init=self.n_init or len(domain.related.optima) + 1)
        acquisition: Acquisition = LogEI(augmented=True)
        if objective.outputs > MOST_TILED:
            acquisition = qLogEI(samples=32)
        if domain.fidelities is not None:
            acquisition = CostAware(top=acquisition)
        near = NearIncumbent(acquisition=acquisition)
        if has_front:  # a front needs more room
            near = near.replace(last_radius=0.05)
        return plain.replace(
            model=WarpedGP(), acquisition=near, design="centred", search=QUICK_SEARCH
        )

    def tell(
        self,
        state: BOState,
        batch: Batch,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
        gradient: ArrayLike | None = None,
        cost: Array | None = None,
        imputed: ArrayLike | None = None,
    ) -> BOState:
        """As `BO.tell`."""
        side_information: Any = {"gradient": gradient, "cost": cost, "imputed": imputed}
        composed = self._compose(state.data.capacity, state.domain)
        return composed.tell(state, batch, y, standard_error=standard_error, **side_information)


def default_algorithm(objective: Objective) -> Algorithm:
    return Auto(objective=objective)
