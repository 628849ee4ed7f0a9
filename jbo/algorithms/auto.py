"""The default algorithm."""

from jax import Array
from jax.typing import ArrayLike

from jbo._domain import Batch, Domain
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.cost import CostAware
from jbo.acquisition.locality import NearIncumbent
from jbo.acquisition.monte_carlo import qLogEI
from jbo.acquisition.undominated import MOST_TILED
from jbo.algorithms.bo import BO, QUICK_SEARCH, BOState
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

    def _compose(self, budget: int, domain: Domain, has_pending: bool = False) -> BO:
        plain = BO(
            objective=self.objective,
            batch_size=self.batch_size,
            n_init=self.n_init,
            find_noise=True,
        )
        if not (self.objective._is_plain or self.objective._pareto):
            return plain.replace(max_points=1024)
        near, least = NearIncumbent(acquisition=LogEI(augmented=True)), 256
        if self.objective._pareto:  # a front needs more room, in the space and in the model
            near, least = near.replace(last_radius=0.05), 512
        if domain.fidelities is not None:
            near = near.replace(acquisition=CostAware(top=LogEI(augmented=True)))
        if domain.related is not None:  # their best points and the centre are design enough
            plain = plain.replace(n_init=self.n_init or len(domain.related.optima) + 1)
        if self.objective.outputs > MOST_TILED:
            near = near.replace(acquisition=qLogEI(samples=32))
        return plain.replace(
            model=WarpedGP(),
            acquisition=near,
            design="centred",
            search=QUICK_SEARCH,
            max_points=least if domain.dim <= 16 else 512 if domain.dim <= 32 else 1024,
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
    ) -> BOState:
        """As `BO.tell`."""
        return self._compose(state.data.capacity, state.domain).tell(
            state, batch, y, standard_error=standard_error, gradient=gradient, cost=cost
        )

    @property
    def _takes_offers(self) -> bool:
        return type(self).tell is Auto.tell

    @property
    def supports(self) -> Supports:
        return Supports(noise_detection=True)
