"""The default algorithm."""

import dataclasses
from typing import Any, ClassVar

from jax import Array
from jax.typing import ArrayLike

from jbo._domain import Batch, Domain
from jbo._sizes import training_rows
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.basins import FillBasins
from jbo.acquisition.context import Acquisition
from jbo.acquisition.cost import CostAware
from jbo.acquisition.front_exploration import ExploreFront
from jbo.acquisition.locality import NearIncumbent
from jbo.acquisition.monte_carlo import qLogEI
from jbo.acquisition.newton import NewtonSteps
from jbo.acquisition.objectives import Objective
from jbo.acquisition.prior import FollowPrior
from jbo.acquisition.spacing import AwayFromPending
from jbo.acquisition.undominated import MOST_TILED
from jbo.algorithms.bo import BO, QUICK_SEARCH, BOState
from jbo.algorithms.parts.auto_constants import Constants
from jbo.algorithms.parts.protocol import Algorithm
from jbo.algorithms.parts.recipe import Recipe
from jbo.algorithms.parts.specialising import has_side_information
from jbo.algorithms.parts.supports import Supports
from jbo.models.priors import priors_among
from jbo.models.warping import WarpedGP

_FEW_DIMS = 8  # beyond them a tilt has too many entries, and more parameters may be idle
_BOX_SEARCH = QUICK_SEARCH.replace(candidates=64)
_SUPPORTS = BO(find_noise=True).supports


class Auto(Recipe):
    """The default algorithm, and jbo's best general-purpose method.

    `Auto` configures `BO` for the problem. It starts with a small initial design whose first point
    is the centre of the space. Its model is a `WarpedGP`, which fits a logarithmic warp of the
    values. In few dimensions, the kernel can also follow valleys that are not aligned with the
    axes.

    The search prefers points near the best one, and does so more strongly as the budget is spent.
    Once a basin stops giving improvements, half of the points go to other regions. The run ends
    with Newton steps. `Auto` also checks for noise that you did not declare and, under noise, hides
    outlying readings from the model.

    It makes use of gradients, a `Fidelity`, related studies, descriptors and priors if the problem
    has them. With a `Pareto` objective, it maximises the expected hypervolume improvement. With
    `ParEGO`, or with outputs that are combined by a function or by weights, it uses `BO`'s default
    model and acquisition.

    All of these choices may change between releases.

    Attributes:
        objective, batch_size: as in `BO`.
        n_init: the number of points in the initial design. The default is usually that of
            `BO(design="centred")`.
    """

    _constants: Constants = dataclasses.field(default=Constants(), repr=False)
    _allows_padding: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._allows_padding = False  # a subclass's own code may count on the true shapes

    @property
    def supports(self) -> Supports:
        return dataclasses.replace(_SUPPORTS, _padding=self._allows_padding)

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
        score = self._acquisition(domain)
        is_plain_box = domain.restrictions is None and not has_side_information(domain)
        return plain.replace(
            model=self._model(domain),
            acquisition=FollowPrior(acquisition=score) if domain._prior else score,
            design="centred",
            search=_BOX_SEARCH if is_plain_box else QUICK_SEARCH,
            outlier_threshold=None if has_front else self._constants.outlier_threshold,
        )

    def _model(self, domain: Domain) -> WarpedGP:
        if has_side_information(domain):  # the corpus has none, and so says nothing of its priors
            return WarpedGP()
        own = self._constants
        is_small = domain.dim <= _FEW_DIMS
        priors = priors_among(own)
        if not is_small:
            priors = priors.replace(lengthscale_width=own.wide_lengthscale_width)
        is_tilted = is_small and self.objective._pareto is None
        return WarpedGP(priors=priors, tilt=own.tilt if is_tilted else None)

    def _acquisition(self, domain: Domain) -> Acquisition:
        own = self._constants
        score: Acquisition = LogEI(augmented=True)
        if self.objective.outputs > MOST_TILED:
            score = qLogEI(samples=32)
        has_front = self.objective._pareto is not None
        if domain.fidelities is not None:
            # Its cheap evaluations explore already, so it only closes in.
            near = NearIncumbent(acquisition=CostAware(top=score))
            return near.replace(last_radius=own.front_last_radius) if has_front else near
        if has_front:
            score = ExploreFront(
                acquisition=score, share=own.exploring_share, optimism=own.optimism, reach=own.reach
            )
            return NearIncumbent(
                acquisition=score,
                first_radius=own.front_first_radius,
                last_radius=own.front_last_radius,
                global_share=own.front_global_share,
            )
        score = NearIncumbent(acquisition=score, noise_radius=own.noise_radius)
        if domain.related is None:  # earlier studies say where to look, so they need no wide start
            score = score.replace(first_radius=own.first_radius, last_radius=own.last_radius)
        score = NewtonSteps(acquisition=score, start=own.newton_start, caution=own.caution)
        score = FillBasins(
            acquisition=score,
            share=own.leaving_share,
            closing=own.closing,
            least_gain=own.least_gain,
            patience=own.patience,
            radius=own.basin_radius,
            largest_radius=own.largest_basin_radius,
        )
        return AwayFromPending(acquisition=score, spacing=own.spacing)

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
        """Record the results of a batch. The arguments are those of `BO.tell`."""
        side_information: Any = {"gradient": gradient, "cost": cost, "imputed": imputed}
        composed = self._compose(state.data.capacity, state.domain)
        return composed.tell(state, batch, y, standard_error=standard_error, **side_information)


def default_algorithm(objective: Objective) -> Algorithm:
    return Auto(objective=objective)
