"""Local replies: a coordinate search with adaptive steps. This is not in the paper.

A local reply is a single evaluation, one step along one coordinate from the current point. A sweep
makes one for each coordinate, and ends with a few pattern moves, which go further in the direction
of the sweep's net move. Each step remembers the value that it has to beat, so results may arrive
late and in any order.

Points are vectors [c] of grid indices: all players' strategies end to end, with their padding.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from jbo.numerics.fingerprints import matches

_FIRST_STEP = 0.2  # as a fraction of the range
_GROWTH = 1.5
_SHRINKAGE = 0.7
_MAX_PATTERN_MOVES = 3
_COORDINATES_PER_EXTRA_PATTERN_MOVE = 8


class CoordinateSearch(NamedTuple):
    """The state of the local search.

    Attributes:
        steps: each coordinate's next step [c], as a signed fraction of the range.
        tried: the grid index [c] that each coordinate's last step led to.
        point_hashes: of the points [c, 2] that those steps led to.
        to_beat: the best value [c] when each step was proposed, or NaN if no result is awaited.
        sweep_origin: the point [c] at which this sweep began.
        sweep_position: how many moves this sweep has made. The pattern moves come after the c-th.
    """

    steps: Array
    tried: Array
    point_hashes: Array
    to_beat: Array
    sweep_origin: Array
    sweep_position: Array

    @classmethod
    def start(cls, size: int, dtype: DTypeLike) -> "CoordinateSearch":
        """The search before its first sweep, for points of `size` entries."""
        return cls(
            steps=jnp.full(size, _FIRST_STEP, dtype),
            tried=jnp.zeros(size, jnp.int32),
            point_hashes=jnp.zeros((size, 2), jnp.uint32),
            to_beat=jnp.full(size, jnp.nan, dtype),
            sweep_origin=jnp.zeros(size, jnp.int32),
            sweep_position=jnp.int32(0),
        )

    def propose(
        self, current: Array, grid: int, count: int
    ) -> tuple[Array, Array, "CoordinateSearch"]:
        """Make the next moves of the sweep.

        Args:
            current: the point [c] to move from.
            grid: the number of values of each coordinate.
            count: how many moves to make. Any beyond the end of the sweep stay at `current`.

        Returns:
            The points [count, c]; the entry [count] that each one changes, or c if it is not a
            coordinate step; and the search after these moves.
        """
        size = len(current)
        pattern_moves = min(_MAX_PATTERN_MOVES, 1 + size // _COORDINATES_PER_EXTRA_PATTERN_MOVE)
        sweep_length = size + pattern_moves
        positions = self.sweep_position + jnp.arange(count, dtype=jnp.int32)
        entries = jnp.minimum(positions, size)  # JAX drops an update at an index past the end
        origin = jnp.where(self.sweep_position == 0, current, self.sweep_origin)

        tried, steps = _coordinate_steps(current[entries], self.steps[entries], grid)
        is_changed = entries[:, None] == jnp.arange(size)[None]
        stepped = jnp.where(is_changed, tried[:, None], current[None])

        # The first pattern move repeats the net move, and each later one goes half as far.
        fractions = 0.5 ** (positions - size).astype(steps.dtype)
        fractions = jnp.where(positions < sweep_length, fractions, 0)
        offsets = jnp.round(fractions[:, None] * (current - origin).astype(steps.dtype)[None])
        extrapolated = jnp.clip(current[None] + offsets.astype(jnp.int32), 0, grid - 1)

        points = jnp.where((positions < size)[:, None], stepped, extrapolated)
        points = jnp.where(current[None] < 0, -1, points)  # padding stays padding

        # The result may not be back before the next sweep, so the step is taken to fail until
        # `update` learns otherwise.
        next_position = self.sweep_position + count
        search = self._replace(
            steps=self.steps.at[entries].set(_steps_after_failure(steps, grid)),
            tried=self.tried.at[entries].set(tried),
            sweep_origin=origin,
            sweep_position=jnp.where(next_position < sweep_length, next_position, 0),
        )
        return points, entries, search

    def expect(self, entries: Array, point_hashes: Array, to_beat: Array) -> "CoordinateSearch":
        """Note which results the steps just proposed are waiting for.

        Args:
            entries: as `propose` returned them.
            point_hashes: of the points that will be evaluated.
            to_beat: the best value so far.

        Returns:
            The search, ready for `update`.
        """
        return self._replace(
            point_hashes=self.point_hashes.at[entries].set(point_hashes),
            to_beat=self.to_beat.at[entries].set(to_beat),
        )

    def update(
        self, point_hashes: Array, values: Array, current: Array
    ) -> tuple[Array, "CoordinateSearch"]:
        """Learn from results. A step that did no harm is followed by a longer one the same way.

        Args:
            point_hashes, values: of the batch that is being told. A value of NaN is ignored.
            current: the current point [c].

        Returns:
            `current` with every step applied that improved on its value to beat, and the search.
        """
        is_result = matches(self.point_hashes, point_hashes) & ~jnp.isnan(values)[None]
        results = jnp.min(jnp.where(is_result, values[None], jnp.inf), axis=1)
        # `propose` has already reversed and shortened the step, which this undoes.
        longer_steps = jnp.clip(-self.steps * (_GROWTH / _SHRINKAGE), -1, 1)
        search = self._replace(
            steps=jnp.where(results <= self.to_beat, longer_steps, self.steps),
            to_beat=jnp.where(is_result.any(axis=1), jnp.nan, self.to_beat),
        )
        return jnp.where(results < self.to_beat, self.tried, current), search


def _coordinate_steps(indices: Array, steps: Array, grid: int) -> tuple[Array, Array]:
    """The grid indices that the steps lead to, and the steps, reversed if a bound blocked them."""
    is_blocked = indices == jnp.where(steps > 0, grid - 1, 0)
    steps = jnp.where(is_blocked, -steps, steps)
    cells = jnp.ceil(jnp.abs(steps) * (grid - 1)) * jnp.sign(steps)
    return jnp.clip(indices + cells.astype(jnp.int32), 0, grid - 1), steps


def _steps_after_failure(steps: Array, grid: int) -> Array:
    """Shorter steps in the opposite direction."""
    # Once a step is too short for the grid, a long one may find another basin.
    is_too_short = jnp.abs(steps) * (grid - 1) < _SHRINKAGE
    return jnp.where(is_too_short, _FIRST_STEP * jnp.sign(steps), -_SHRINKAGE * steps)
