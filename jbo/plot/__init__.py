"""Plots of results. Each takes and returns Matplotlib axes."""

from jbo.plot.algorithms import beliefs, partition

__all__ = ["beliefs", "partition"]
