"""Pareto fronts and their hypervolume, for minimisation."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_MAX_SLICES = 10**6


def non_dominated(values: Array, mask: Array) -> Array:
    """The masked rows of `values` [n, m] that no other masked row beats."""

    def is_beaten(row: Array) -> Array:
        return jnp.any(mask & (values <= row[None]).all(axis=1) & (values < row[None]).any(axis=1))

    return mask & ~jax.lax.map(is_beaten, values, batch_size=256)


def hypervolume(points: np.ndarray, reference: np.ndarray) -> float:
    """The volume that `points` [n, m] dominate below `reference`, summed over slices."""
    points = points[(points < reference).all(axis=1)]
    count, dim = points.shape
    if count ** (dim - 2.0 if count else 0) > _MAX_SLICES:
        raise ValueError(
            f"The exact hypervolume of {count} points in {dim} objectives needs over "
            f"{_MAX_SLICES} slices. Use a tighter reference, or a library that approximates it."
        )
    points = points[np.argsort(points[:, -1])]
    depths = np.diff(points[:, -1], append=reference[-1])
    if dim == 2:
        return float(np.sum(depths * (reference[0] - np.minimum.accumulate(points[:, 0]))))
    areas = [hypervolume(points[: row + 1, :-1], reference[:-1]) for row in range(count)]
    return float(np.dot(depths, areas))
