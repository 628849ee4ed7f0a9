"""How a model for predictions is shown values that dwarf the others.

The search hides them, as it cares only for low values. A prediction must agree with them, and with
the ordinary ones too. So the model is fitted to logarithms, and its predictions are mapped back.
"""

from typing import NamedTuple

import numpy as np

_PENALTY_GAP = 1e6  # times the range of all the values below it


def penalties(values: np.ndarray, is_outlier: np.ndarray) -> np.ndarray:
    """The outliers of one output that lie beyond a gap which no smooth function would leave."""
    ordered = np.sort(values[np.isfinite(values)])
    if not is_outlier.any() or len(ordered) < 3:
        return np.zeros_like(is_outlier)
    heights = ordered - ordered[0]
    is_beyond_gap = (heights[:-1] > 0) & (heights[1:] > _PENALTY_GAP * heights[:-1])
    is_beyond_gap &= ordered[1:] >= values[is_outlier].min()
    return values >= np.min(ordered[1:][is_beyond_gap], initial=np.inf)


class LogScale(NamedTuple):
    """log(1 + (y − lowest) / knee) for the outputs that it `applies` to. Arrays are [outputs]."""

    applies: np.ndarray
    lowest: np.ndarray
    knee: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, applies: np.ndarray, yardstick: int) -> "LogScale":
        """Its knee is a typical height among the first values, as later ones crowd the optimum."""
        lowest = np.zeros(len(applies))
        knee = np.ones(len(applies))
        for column in np.flatnonzero(applies):
            values = y[np.isfinite(y[:, column]), column]
            lowest[column] = values.min()
            heights = values[values > lowest[column]] - lowest[column]
            knee[column] = np.quantile(heights[:yardstick], 0.25) if len(heights) else 1
        return cls(applies, lowest, knee)

    def forward(self, y: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values [n, outputs] and their standard errors, as the model sees them."""
        heights = np.where(self.applies, y - self.lowest, 0)
        with np.errstate(invalid="ignore"):  # for a failure that is infinite
            warped = np.where(self.applies, np.log1p(heights / self.knee), y)
            return warped, error / (self.knee + heights)

    def back(self, mean: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A prediction's median, and half the width of its central 68 %.

        A log-normal's own mean and deviation would be ruled by its far tail.
        """
        if not self.applies.any():
            return mean, std
        with np.errstate(over="ignore", invalid="ignore"):
            median = self.lowest + self.knee * np.expm1(mean)
            spread = self.knee * np.exp(mean) * np.sinh(std)
        return np.where(self.applies, median, mean), np.where(self.applies, spread, std)
