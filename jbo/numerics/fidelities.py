"""The coordinate that sets an evaluation's fidelity, and what each fidelity costs."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo._config import Config

_CHEAPEST = 1e-3  # of the top's cost; a fitted line could otherwise reach zero


class Fidelities(Config):
    """A level runs from 0 at the lowest fidelity to 1 at the top. Cost is a line over the levels.

    Attributes:
        column: the coordinate.
        ends: where in it the lowest fidelity and the top stand.
        values: of those two, which are their costs until costs are told.
        evaluated: how many evaluations were below the top, the sum of their levels, and how many
            were at the top.
        moments: over the costs c that were told, the sums of 1, level, level², c and level · c.
        max_cost: of the whole run; infinite if it has none.

    A `Domain` holds one in which nothing is spent. `after` tallies the rows of a history.
    """

    column: Any
    ends: Any
    values: Any
    evaluated: Any
    moments: Any
    max_cost: Any

    @classmethod
    def of(cls, column: int, ends: Any, values: Any, dtype: Any = np.float64) -> "Fidelities":
        arrays = {"ends": ends, "values": values, "evaluated": [0] * 3, "moments": [0] * 5}
        arrays["max_cost"] = np.inf
        return cls(column=np.int32(column), **{n: np.array(a, dtype) for n, a in arrays.items()})

    def level(self, x: Array) -> Array:
        return (x[..., self.column] - self.ends[0]) / (self.ends[1] - self.ends[0])

    def is_top(self, x: Array) -> Array:
        return self.level(x) >= 1 - 64 * jnp.finfo(x.dtype).eps

    def at(self, x: Array, *, top: bool) -> Array:
        """The points [q, d], moved to the top or to the lowest fidelity."""
        return jnp.where(jnp.arange(x.shape[1])[None] == self.column, self.ends[int(top)], x)

    def held_at_top(self, dim: int) -> Array:
        """[dim]: the top's place in the fidelity's coordinate, and NaN in every other."""
        return jnp.where(jnp.arange(dim) == self.column, self.ends[1], jnp.nan)

    def cost(self, level: Array) -> Array:
        """As a share of the top's."""
        count, levels, squares, costs, products = self.moments
        spread = count * squares - levels**2
        is_fitted = (spread > 1e-6) & (costs > 0)
        slope = jnp.maximum(count * products - levels * costs, 0) / jnp.where(is_fitted, spread, 1)
        lowest = (costs - slope * levels) / jnp.maximum(count, 1)
        lowest = jnp.where(is_fitted, lowest / (lowest + slope), self.values[0] / self.values[1])
        lowest = jnp.maximum(lowest, _CHEAPEST)
        return lowest + (1 - lowest) * level

    def spent(self) -> tuple[Array, Array]:
        """Below the top and at it, in evaluations at the top."""
        count, levels, at_top = self.evaluated
        return count * self.cost(levels / jnp.maximum(count, 1)), at_top

    def affordable(self) -> Array:
        """`max_cost`, in evaluations at the top."""
        count, levels, _, costs, _ = self.moments
        per_top = costs / jnp.maximum(count, 1) / self.cost(levels / jnp.maximum(count, 1))
        return self.max_cost / jnp.where(costs > 0, per_top, self.values[1])

    def after(self, x: Array, active: Array, cost: Array | None = None) -> "Fidelities":
        """Once the active points have been evaluated. A `cost` of NaN was not told."""
        level, is_top = self.level(x), self.is_top(x)
        counts = jnp.stack([~is_top, jnp.where(is_top, 0, level), is_top])
        evaluated = self.evaluated + jnp.sum(counts, axis=1, where=active[None])
        if cost is None:
            return self.replace(evaluated=evaluated)
        terms = jnp.stack([jnp.ones_like(level), level, level**2, cost, level * cost])
        told = jnp.sum(terms, axis=1, where=(active & jnp.isfinite(cost))[None])
        return self.replace(evaluated=evaluated, moments=self.moments + told)
