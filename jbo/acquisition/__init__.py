"""Acquisitions, the objectives that they serve, and the search that maximises them."""

from jbo.acquisition.analytic import EI, PI, UCB, LogEI, PosteriorMean, Thompson
from jbo.acquisition.context import Context
from jbo.acquisition.objectives import Objective
from jbo.acquisition.search import Search

__all__ = ["EI", "PI", "UCB", "Context", "LogEI", "Objective", "PosteriorMean", "Search", "Thompson"]
