"""Plots of results. Each takes and returns Matplotlib axes."""

from jbo.plot.algorithms import beliefs

__all__ = ["beliefs"]
