"""Acquisitions, the objectives that they serve, and the search that maximises them."""

from jbo.acquisition.analytic import EI, PI, UCB, LogEI, PosteriorMean, Thompson
from jbo.acquisition.basins import FillBasins
from jbo.acquisition.batches import propose
from jbo.acquisition.context import Context
from jbo.acquisition.cost import CostAware
from jbo.acquisition.entropy import LogMES
from jbo.acquisition.front_exploration import ExploreFront
from jbo.acquisition.hierarchical import LogHEI, Stabilized
from jbo.acquisition.locality import NearIncumbent
from jbo.acquisition.lookahead import qKG, qNIPV
from jbo.acquisition.monte_carlo import qEI, qLogEI, qLogNEI, qNEI, qPI, qSimpleRegret, qUCB
from jbo.acquisition.newton import NewtonSteps
from jbo.acquisition.objectives import Objective, ParEGO, Pareto
from jbo.acquisition.rollout import Rollout
from jbo.acquisition.sampling import sampler
from jbo.acquisition.search import Search
from jbo.acquisition.spacing import AwayFromPending

__all__ = [
    "EI",
    "PI",
    "UCB",
    "AwayFromPending",
    "Context",
    "CostAware",
    "ExploreFront",
    "FillBasins",
    "LogEI",
    "LogHEI",
    "LogMES",
    "NearIncumbent",
    "NewtonSteps",
    "Objective",
    "ParEGO",
    "Pareto",
    "PosteriorMean",
    "Rollout",
    "Search",
    "Stabilized",
    "Thompson",
    "propose",
    "qEI",
    "qKG",
    "qLogEI",
    "qLogNEI",
    "qNEI",
    "qNIPV",
    "qPI",
    "qSimpleRegret",
    "qUCB",
    "sampler",
]
