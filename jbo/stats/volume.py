"""The exact hypervolume of any points."""

from typing import Any

import numpy as np

from jbo.numerics.pareto import volume


def hypervolume(values: Any, reference: Any, *, maximize: Any = False) -> float:
    """Return the exact hypervolume that a set of objective vectors dominates.

    A row contributes nothing unless it is finite and better than the reference point in every
    objective.

    Args:
        values: an array of shape [n, m], with a row for each point and a column for each objective.
        reference: the reference point, of shape [m].
        maximize: whether higher values are better. Give one Boolean for all objectives, or a list
            with one for each.

    Examples:
        >>> import jbo
        >>> jbo.stats.hypervolume([[1, 2], [2, 1]], reference=[3, 3])
        3.0
    """
    reference, values = np.asarray(reference, float), np.asarray(values, float)
    if reference.ndim != 1 or not len(reference) or not np.isfinite(reference).all():
        raise ValueError(f"reference must be a list of finite numbers, not {reference}.")
    size, flags = len(reference), np.asarray(maximize)
    if values.size and (values.ndim != 2 or values.shape[1] != size):
        raise ValueError(
            f"values must have shape [n, {size}], as the reference, not {values.shape}."
        )
    if flags.dtype != bool or flags.shape not in ((), (size,)):
        raise ValueError(f"maximize must be True, False or {size} of those, not {maximize!r}.")
    signs, values = np.where(flags, -1, 1), values.reshape(-1, size)
    return volume(signs * values[np.isfinite(values).all(axis=1)], signs * reference)
