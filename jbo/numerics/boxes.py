"""Boxes that tile the region which a set of points does not dominate, for minimisation.

There is one box under each local upper bound (Lacour, Klamroth and Fonseca 2017). Coordinates are
ranks, which settles ties: 0 is −∞, the n points have 1 to n, and the reference has n + 1. The steps
take `xp`, as compiled code needs fixed shapes, and an exact volume as many boxes as there are.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Ranked(NamedTuple):
    ranks: Any  # [n, m]
    levels: Any  # [n + 2, m]; the value of each rank
    owners: Any  # [m, n + 2, m]; the other ranks of the point that has rank r in coordinate k


def ranked(points: Any, reference: Any, xp: Any = jnp) -> Ranked:
    dim = points.shape[1]
    order = xp.argsort(points.T, axis=1, **({"kind": "stable"} if xp is np else {}))
    ranks = 1 + xp.argsort(order, axis=1).T.astype(np.int32)
    inner = xp.take_along_axis(points, order.T, axis=0)
    levels = xp.concatenate([xp.full_like(reference, -np.inf)[None], inner, reference[None]])
    owners = xp.where(np.eye(dim, dtype=bool)[:, None], 0, ranks[order])
    return Ranked(ranks, levels, xp.pad(owners, ((0, 0), (1, 1), (0, 0))))


def _defining(grid: Ranked, upper: Any) -> Any:
    """[k, m, m]: for each bound, the point that stops it in each coordinate."""
    return grid.owners[np.arange(upper.shape[1])[None], upper]


def lower_corners(grid: Ranked, upper: Any) -> Any:
    is_earlier = np.tri(upper.shape[1], k=-1, dtype=np.int32).T
    return (_defining(grid, upper) * is_earlier[None]).max(axis=1)


def successors(grid: Ranked, upper: Any, point: Any) -> Any:
    """[k, m]: if a point lies under a bound, in which coordinates it cuts it to a new bound."""
    return point[None] > _defining(grid, upper).max(axis=1)


class Boxes(NamedTuple):
    """A spare row has the upper corner 0."""

    lower: Array  # [k, m] ranks
    upper: Array
    levels: Array
    skipped: Array  # how many points found no room

    def corners(self) -> tuple[Array, Array]:
        """In the points' own units. A spare row is a box of no width at the reference."""
        is_used, reference = self.upper > 0, self.levels[-1:]
        lower, upper = (jnp.take_along_axis(self.levels, ranks, axis=0) for ranks in self[:2])
        return jnp.where(is_used, lower, reference), jnp.where(is_used, upper, reference)


def decompose(points: Array, mask: Array, reference: Array) -> Boxes:
    """Of the masked `points` [n, m], which must lie below the `reference`.

    Two coordinates need n + 1 boxes, and three 2n + 1. Four need about 6n, but can need n²/2.
    """
    count, dim = points.shape
    room = 1 + count * (dim - 1 if dim <= 3 else 8)
    grid = ranked(jnp.where(mask[:, None], points, reference[None]), reference)
    in_order = grid.ranks[jnp.argsort(grid.ranks[:, 0])]
    is_cut = np.eye(dim, dtype=bool)[None]

    # In that order, the cut in the first coordinate is always a bound, and can take the old row.
    def insert(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (upper, used, skipped), point = carry, in_order[index]
        is_hit = jnp.all(point[None] < upper, axis=1)
        is_new = (is_hit[:, None] & successors(grid, upper, point)[:, 1:]).ravel()
        rows = used + jnp.cumsum(is_new, dtype=jnp.int32)
        fits = rows[-1] <= room
        cuts = jnp.where(is_cut, point[None, None], upper[:, None])
        upper = jnp.where(fits & is_hit[:, None], cuts[:, 0], upper)
        places = jnp.where(fits & is_new, rows - 1, room)
        upper = upper.at[places].set(cuts[:, 1:].reshape(-1, dim), mode="drop")
        return upper, jnp.where(fits, rows[-1], used), skipped + ~fits

    start = jnp.zeros((room, dim), jnp.int32).at[0].set(count + 1), jnp.int32(1), jnp.int32(0)
    upper, _, skipped = jax.lax.fori_loop(0, mask.sum(), insert, start)
    return Boxes(lower_corners(grid, upper), upper, grid.levels, skipped)
