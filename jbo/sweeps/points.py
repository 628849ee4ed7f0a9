"""Points that an algorithm did not choose: those of `x0`, and spares for a proposal that fails."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo._domain import Batch, Domain
from jbo.models.data import Dataset
from jbo.spaces.arrays import idle_code
from jbo.spaces.encoding import Point
from jbo.spaces.sampling import NO_FEASIBLE_POINT, feasible_sample
from jbo.spaces.space import Space

_FEWEST_SPARES = 256
_COMPLETIONS = 64  # of a point of x0 that leaves parameters out


class FirstPoints(NamedTuple):
    """Each has an axis of points and then, until `drawn`, one of ways to complete each."""

    x: Any  # in the unit cube
    codes: Any  # as they were given, without the rounding of a way through the cube

    def drawn(self, key: Array) -> "FirstPoints":
        """With one random completion of each point."""
        count, completions, _ = self.x.shape
        chosen = jax.random.randint(key, (count,), 0, completions, jnp.int32)
        return FirstPoints(*(array[jnp.arange(count), chosen] for array in self))

    def batch(self, evaluated: Array, size: int) -> Batch:
        """The next `size` of them."""
        rows = evaluated + jnp.arange(size)
        return Batch(self.x[rows % len(self.x)], rows < len(self.x))

    def exact(self, codes: Array, rows: Array) -> Array:
        """`codes` [q, p] of those `rows` of the history, with the given values in the first."""
        return jnp.where((rows < len(self.x))[:, None], self.codes[rows % len(self.x)], codes)


def first_points(space: Space, x0: Sequence[Any]) -> FirstPoints | None:
    try:
        ways = [_completions(space, params) for params in x0]
    except (TypeError, ValueError) as error:
        raise type(error)(f"x0: {error}") from error
    if not ways:
        return None
    most = max(map(len, ways))
    points = [[own[place % len(own)] for place in range(most)] for own in ways]
    x = np.array([list(map(space.place, own)) for own in points])
    return FirstPoints(x, np.array([[_codes(space, point) for point in own] for own in points]))


def plain_numbers(params: Any) -> Any:
    """So that the `x` of one run can be the `x0` of another."""
    if not isinstance(params, Mapping):
        return params
    return {name: v.tolist() if isinstance(v, jax.Array) else v for name, v in params.items()}


def _completions(space: Space, params: Any) -> list[Point]:
    fixed = space.wished(plain_numbers(params))
    if not (points := feasible_sample(space, _COMPLETIONS, fixed)):
        raise ValueError(f"No point with {params} meets the constraints. Choose other values.")
    return points


def _codes(space: Space, point: Point) -> list[float]:
    pairs = zip(space.axes.values(), point, strict=True)
    return [idle_code(axis) if code is None else float(code) for axis, code in pairs]


def spare_points(space: Space, domain: Domain, budget: int) -> np.ndarray | None:
    """Without noise there are more than a run can use up, unless the space itself has no more."""
    if domain.restrictions is None:
        return None
    count = max(_FEWEST_SPARES, 0 if domain.noisy else 2 * budget)
    if not (points := feasible_sample(space, count, {})):
        raise ValueError(NO_FEASIBLE_POINT)
    return np.array(list(map(space.encode, points)))


class Spares(NamedTuple):
    """One run's spare points, in an order of its own."""

    x: Array
    used: Array  # how many have been taken or passed over

    @classmethod
    def shuffled(cls, key: Array, x: Array) -> "Spares":
        # A rotation is as good as a shuffle, as their order is random already, and needs no sort.
        shift = jax.random.randint(key, (), 0, len(x), jnp.int32)
        return cls(jnp.roll(x, shift, axis=0), jnp.int32(0))


def admitted(
    batch: Batch, domain: Domain, history: Dataset, spares: Spares
) -> tuple[Batch, Spares]:
    """The batch with only points that can be evaluated, by the rules of a `Study`.

    A point is moved onto the grid and the constraints if it must be. If that fails, or if it has
    been evaluated and there is no noise, a spare takes its place. When no spare is left, the space
    is exhausted, and the row becomes inactive.
    """
    x = jnp.where(domain.contains(batch.x)[:, None], batch.x, domain.project(batch.x))
    is_inside = domain.contains(x)
    if domain.noisy:
        is_replaced = batch.active & ~is_inside
        places = (spares.used + is_replaced.cumsum() - 1) % len(spares.x)
        x = jnp.where(is_replaced[:, None], spares.x[places], x)
        used = spares.used + is_replaced.sum(dtype=jnp.int32)
        return Batch(x, batch.active), spares._replace(used=used)

    assert domain.restrictions is not None
    # NumPy and XLA may round the place of one level differently.
    tolerance = jnp.where(domain.restrictions.levels > 0, 8 * jnp.finfo(x.dtype).eps, 0)

    def is_among(point: Array, others: Array, mask: Array) -> Array:
        return jnp.any(mask & jnp.all(jnp.abs(others - point[None]) <= tolerance[None], axis=1))

    def admit(row: Array, carry: tuple[Batch, Array]) -> tuple[Batch, Array]:
        batch, used = carry
        is_earlier = batch.active & (jnp.arange(len(x)) < row)

        def is_taken(point: Array) -> Array:
            in_history = is_among(point, history.x, history.filled)
            return in_history | is_among(point, batch.x, is_earlier)

        def next_spare(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            _, _, used = search
            return spares.x[used], is_taken(spares.x[used]), used + 1

        is_refused = batch.active[row] & (~is_inside[row] | is_taken(x[row]))
        point, is_refused, used = jax.lax.while_loop(
            lambda search: search[1] & (search[2] < len(spares.x)),
            next_spare,
            (x[row], is_refused, used),
        )
        active = batch.active.at[row].set(batch.active[row] & ~is_refused)
        return Batch(batch.x.at[row].set(point), active), used

    batch, used = jax.lax.fori_loop(0, len(x), admit, (Batch(x, batch.active), spares.used))
    return batch, spares._replace(used=used)
