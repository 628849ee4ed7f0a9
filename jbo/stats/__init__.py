"""Curves, intervals and tests over replications."""

from jbo.stats.comparison import Comparison, compare
from jbo.stats.curves import Interval, interval, regret
from jbo.stats.frames import to_dataframe
from jbo.stats.ranking import ranks
from jbo.stats.rescoring import rescore
from jbo.stats.stacking import stack
from jbo.stats.tables import table
from jbo.stats.volume import hypervolume

__all__ = [
    "Comparison",
    "Interval",
    "compare",
    "hypervolume",
    "interval",
    "ranks",
    "regret",
    "rescore",
    "stack",
    "table",
    "to_dataframe",
]
