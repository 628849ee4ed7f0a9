"""Data, surrogate models and their posteriors."""

from jbo.models.aggregated.model import AggregatedGP
from jbo.models.base import Model
from jbo.models.belief import Posterior
from jbo.models.data import Dataset
from jbo.models.fully_bayesian import FullyBayesianGP
from jbo.models.gp import GP
from jbo.models.gradients import GradientGP
from jbo.models.heteroskedastic import HeteroskedasticGP
from jbo.models.hyperparameters import Hyperparameter
from jbo.models.kernel_functions import Kernel
from jbo.models.kriging import Kriging
from jbo.models.posterior import gaussian_posterior
from jbo.models.priors import Priors
from jbo.models.related import RelatedGP
from jbo.models.sparse import SparseGP
from jbo.models.stochastic import StochasticKriging
from jbo.models.warping import WarpedGP

__all__ = [
    "GP",
    "AggregatedGP",
    "Dataset",
    "FullyBayesianGP",
    "GradientGP",
    "HeteroskedasticGP",
    "Hyperparameter",
    "Kernel",
    "Kriging",
    "Model",
    "Posterior",
    "Priors",
    "RelatedGP",
    "SparseGP",
    "StochasticKriging",
    "WarpedGP",
    "gaussian_posterior",
]
