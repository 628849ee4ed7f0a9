"""Plots of results and studies. Each takes and returns Matplotlib axes."""

from jbo.plot.algorithms import beliefs, partition
from jbo.plot.fronts import pareto
from jbo.plot.models import acquisition, leave_one_out, posterior, slices
from jbo.plot.results import boxes, convergence

__all__ = [
    "acquisition",
    "beliefs",
    "boxes",
    "convergence",
    "leave_one_out",
    "pareto",
    "partition",
    "posterior",
    "slices",
]
