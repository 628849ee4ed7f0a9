"""Rounds in which an acquisition had no finite score anywhere, so that the search was random."""

import warnings
from typing import Any

import numpy as np

BLIND_SEARCHES = "acquisition_failures"  # their count's name among the diagnostics


def warn_of_blind_searches(counts: Any, where: str = "") -> None:
    """`counts` is one run's, or an array for many runs."""
    if total := int(np.sum(counts)):
        rounds = "1 round" if total == 1 else f"{total} rounds"
        warnings.warn(
            f"In {rounds}{where}, the acquisition was NaN or infinite at every point that was "
            "tried, so the next points were chosen at random. Check the acquisition, and the model "
            f"that it reads. diagnostics[{BLIND_SEARCHES!r}] counts such rounds.",
            RuntimeWarning,
            stacklevel=3,
        )
