"""Curves, intervals and tests over replications."""

from jbo.stats.comparison import Comparison, compare, to_dataframe
from jbo.stats.curves import Interval, interval, regret

__all__ = ["Comparison", "Interval", "compare", "interval", "regret", "to_dataframe"]
