"""The settings of `AggregatedGP` that MamBO uses: the paper's, and jbo's default.

The classes have private names, so that error messages speak of `AggregatedGP`.
"""

from jbo.algorithms.mambo.constants import Constants
from jbo.models.aggregated import pilots
from jbo.models.aggregated.model import AggregatedGP
from jbo.models.data import Dataset
from jbo.models.priors import priors_among
from jbo.models.stochastic import StochasticKriging

_SMALLEST_SUBSET_SIZE = 96
_LARGEST_SUBSET_SIZE = 256


class _OfMeans(AggregatedGP):
    """A model that is given sample means. Averaging them again would be slow to compile."""

    def _means(self, data: Dataset) -> Dataset:
        return data


class _InSubspace(_OfMeans):
    """In a small subspace, the pilot fit can afford a full metric, and so learn directions."""

    def _pilot(self) -> pilots.Pilot:
        return pilots.ShearedPilot(self.submodel)


PAPERS_MODEL = _OfMeans(
    submodel=StochasticKriging(kernel="rbf"),
    disjoint=True,
    embedding="gaussian",
    embedding_dims=(2, 10),
    weights="bic",
)


def default_model(points: int, in_subspace: bool, constants: Constants) -> AggregatedGP:
    """jbo's model, with learned embeddings, overlapping subsets and weights by prediction.

    Args:
        points: how many distinct points the budget allows.
        in_subspace: whether the search starts in a subspace.
        constants: those of the submodels' priors.

    Returns:
        A model of sample means.
    """
    subset_size = min(_LARGEST_SUBSET_SIZE, max(points, _SMALLEST_SUBSET_SIZE))
    kind = _InSubspace if in_subspace else _OfMeans
    submodel = StochasticKriging(residual=True, priors=priors_among(constants))
    return kind(subset_size=subset_size, submodel=submodel)
