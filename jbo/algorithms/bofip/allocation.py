"""Sharing the evaluations between whole-range and local replies. This is not in the paper."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

_LOCAL = 1  # the index of local replies; whole-range replies have index 0
_MIN_SHARE = 0.1  # without some evaluations, a kind could never show that it pays again
_MEMORY = 100  # the evaluations over which a gain fades, plus one for each coordinate


class Allocation(NamedTuple):
    """What each kind of reply has recently cost and gained.

    Attributes:
        costs: the evaluations [2] of each kind, with older ones discounted.
        gains: how far each kind [2] has lowered the best value, discounted likewise.
        last_was_local: which kind was proposed last. The next results are credited to it.
    """

    costs: Array
    gains: Array
    last_was_local: Array

    @classmethod
    def start(cls, dtype: DTypeLike) -> "Allocation":
        """The allocation before any evaluation."""
        return cls(jnp.zeros(2, dtype), jnp.zeros(2, dtype), last_was_local=jnp.array(False))

    def update(self, values: Array, best_value: Array, dim: int) -> "Allocation":
        """Credit a batch to the kind of reply that was proposed last.

        Args:
            values: of the batch. They are NaN in inactive rows, and +inf for failures.
            best_value: the lowest value before the batch, or +inf.
            dim: the problem's dimension.

        Returns:
            The updated allocation.
        """
        improvements = best_value - values
        gain = jnp.max(jnp.where(jnp.isfinite(improvements), improvements, 0), initial=0)
        cost = jnp.sum(~jnp.isnan(values), dtype=values.dtype)
        is_local = jnp.arange(2) == _LOCAL
        credit = (is_local == self.last_was_local).astype(self.costs.dtype)
        discount = jnp.exp(-cost / (_MEMORY + dim))
        return self._replace(
            costs=discount * self.costs + credit * cost,
            gains=discount * self.gains + credit * gain,
        )

    @property
    def is_local_due(self) -> Array:
        """Whether local replies are below their share, which follows the gain per evaluation."""
        rates = self.gains / jnp.maximum(self.costs, 1)
        share = jnp.where(rates.sum() > 0, rates[_LOCAL] / rates.sum(), 0.5)
        share = jnp.clip(share, _MIN_SHARE, 1 - _MIN_SHARE)
        return self.costs[_LOCAL] < share * self.costs.sum()
