"""Data, surrogate models and their posteriors."""

from jbo.models.data import Dataset
from jbo.models.gp import GP
from jbo.models.posterior import gaussian_posterior

__all__ = ["GP", "Dataset", "gaussian_posterior"]
