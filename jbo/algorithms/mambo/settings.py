"""The plain settings that `MamBO`'s arguments resolve to. Only this file reads `paper`."""

import dataclasses
from typing import TYPE_CHECKING

from jbo.acquisition.analytic import LogEI
from jbo.acquisition.context import Acquisition
from jbo.acquisition.locality import NearIncumbent
from jbo.acquisition.monte_carlo import qLogEI
from jbo.acquisition.search import Search
from jbo.algorithms.mambo.models import PAPERS_MODEL
from jbo.models.aggregated.model import AggregatedGP

if TYPE_CHECKING:
    from jbo.algorithms.mambo.algorithm import MamBO


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The choices between the paper's form and jbo's.

    Attributes:
        model: the aggregated model, or None for jbo's default, which depends on the problem.
        acquisition: the paper's α.
        design: the kind of initial design, as in `BO`.
        search: how the acquisition is maximised, or None for `BO`'s default.
        trusts_sample_means: the lowest sample mean is the incumbent and the result. Otherwise the
            model chooses both.
        allows_subspace: whether the search may start in a subspace.
    """

    model: AggregatedGP | None
    acquisition: Acquisition
    design: str
    search: Search | None
    trusts_sample_means: bool
    allows_subspace: bool


def resolve(mambo: "MamBO") -> Settings:
    """Turn the public arguments into the settings that the stages read.

    Args:
        mambo: the algorithm.

    Returns:
        The settings, in which each consequence of `paper` has its own name.
    """
    is_scalar = mambo.objective.is_scalar
    acquisition = mambo.acquisition or (LogEI() if is_scalar else qLogEI())
    if mambo.paper:
        return Settings(
            model=mambo.model or PAPERS_MODEL,
            acquisition=acquisition,
            design="latin_hypercube",
            search=Search(nearby=False),
            trusts_sample_means=True,
            allows_subspace=False,
        )
    if is_scalar and mambo.acquisition is None:
        own = mambo._constants
        acquisition = NearIncumbent(
            acquisition=acquisition, first_radius=own.first_radius, last_radius=own.last_radius
        )
    return Settings(
        model=mambo.model,
        acquisition=acquisition,
        design="sobol",
        search=None,
        trusts_sample_means=False,
        allows_subspace=is_scalar and mambo.model is None and mambo.acquisition is None,
    )
