"""Plots of results and studies. Each takes and returns Matplotlib axes."""

from jbo.plot.algorithms import beliefs, partition
from jbo.plot.fronts import pareto
from jbo.plot.models import acquisition, contour, importance, leave_one_out, posterior, slices
from jbo.plot.results import boxes, convergence
from jbo.plot.solvability import profiles
from jbo.plot.trials import learning_curves, parallel, timeline

__all__ = [
    "acquisition",
    "beliefs",
    "boxes",
    "contour",
    "convergence",
    "importance",
    "learning_curves",
    "leave_one_out",
    "parallel",
    "pareto",
    "partition",
    "posterior",
    "profiles",
    "slices",
    "timeline",
]
