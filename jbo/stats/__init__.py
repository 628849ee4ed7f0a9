"""Curves, intervals and tests over replications."""

from jbo.stats.comparison import Comparison, compare, to_dataframe
from jbo.stats.curves import Interval, interval, regret
from jbo.stats.rescoring import rescore
from jbo.stats.stacking import stack
from jbo.stats.volume import hypervolume

__all__ = [
    "Comparison",
    "Interval",
    "compare",
    "hypervolume",
    "interval",
    "regret",
    "rescore",
    "stack",
    "to_dataframe",
]
