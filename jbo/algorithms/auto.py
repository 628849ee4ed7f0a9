"""The default algorithm."""

from jbo._domain import Domain
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.locality import NearIncumbent
from jbo.algorithms.bo import BO, QUICK_SEARCH
from jbo.algorithms.parts.recipe import Recipe
from jbo.models.warping import WarpedGP


class Auto(Recipe):
    """The best general method that jbo has.

    It is `BO` with a fitted warp of the values, a smaller design that starts at the centre, a
    preference for points near the best one that grows as the budget is spent and fades when the
    search stalls, and two last evaluations that refine it. Outputs that are combined or traded off
    get plain `BO`. Either way it looks for noise that was not declared, and the model sees only a
    part of a long history. This may change between releases.
    """

    def _compose(self, budget: int, domain: Domain, has_pending: bool = False) -> BO:
        plain = BO(
            objective=self.objective,
            batch_size=self.batch_size,
            n_init=self.n_init,
            find_noise=True,
        )
        if not self.objective._is_plain:
            return plain.replace(max_points=1024)
        return plain.replace(
            model=WarpedGP(),
            acquisition=NearIncumbent(acquisition=LogEI(augmented=True)),
            design="centred",
            search=QUICK_SEARCH,
            max_points=256 if domain.dim <= 16 else 512 if domain.dim <= 32 else 1024,
        )

    @property
    def _finds_noise(self) -> bool:
        return True
