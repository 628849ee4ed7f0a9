"""Uniform random search, the baseline."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.algorithms.parts.elite import Elite
from jbo.algorithms.parts.protocol import Algorithm
from jbo.algorithms.parts.supports import Supports
from jbo.models.data import Dataset
from jbo.numerics.feasible import feasible_points

_MOST_COORDINATES = 2**18


class RandomState(NamedTuple):
    key: Array
    domain: Domain
    data: Dataset
    elite: Elite | None  # takes the place of the data in a long run


class RandomSearch(Algorithm):
    """Random search, which draws every point independently and uniformly. Use it as a baseline.

    Attributes:
        objective, batch_size: as in `BO`.
    """

    batch_size: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "batch_size")

    @property
    def supports(self) -> Supports:
        # It is the baseline, and so nobody expects it to gain from what is known of a space.
        return Supports(_descriptors=True, _prior=True)

    def init(self, key: Array, domain: Domain, budget: int) -> RandomState:
        budget, outputs = _checks.count("budget", budget), self.objective.size
        if budget * domain.dim > _MOST_COORDINATES:
            elite = Elite.empty(domain, self.objective)
            return RandomState(key, domain, elite.data, elite)
        data = Dataset.empty(budget, domain.dim, outputs=outputs, dtype=domain.dtype)
        return RandomState(key, domain, data, None)

    def ask(self, state: RandomState, *, pending: Batch | None = None) -> tuple[Batch, RandomState]:
        key, draw_key = jax.random.split(state.key)
        x = jax.random.uniform(draw_key, (self.batch_size, state.data.dim), state.data.x.dtype)
        if state.domain.restrictions is not None:
            x = feasible_points(jax.random.fold_in(draw_key, 1), state.domain.restrictions, x)
        return Batch(x, jnp.ones(self.batch_size, bool)), state._replace(key=key)

    def tell(
        self,
        state: RandomState,
        batch: Batch,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
    ) -> RandomState:
        if state.elite is None:
            return super().tell(state, batch, y, standard_error=standard_error)
        elite = state.elite.offer(state.elite.read(batch, y), self.objective)
        return state._replace(data=elite.data, elite=elite)
