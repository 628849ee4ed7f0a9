"""Data, surrogate models and their posteriors."""

from jbo.models.data import Dataset
from jbo.models.fully_bayesian import FullyBayesianGP
from jbo.models.gp import GP
from jbo.models.heteroskedastic import HeteroskedasticGP
from jbo.models.kriging import Kriging
from jbo.models.posterior import gaussian_posterior

__all__ = ["GP", "Dataset", "FullyBayesianGP", "HeteroskedasticGP", "Kriging", "gaussian_posterior"]
