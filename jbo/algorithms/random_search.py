"""Uniform random search, the baseline."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.algorithms.protocol import Algorithm
from jbo.models.data import Dataset


class RandomState(NamedTuple):
    key: Array
    data: Dataset


class RandomSearch(Algorithm):
    """Independent uniform points, `batch_size` at a time."""

    batch_size: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "batch_size")

    def init(self, key: Array, domain: Domain, budget: int) -> RandomState:
        budget, outputs = _checks.count("budget", budget), self.objective.size
        return RandomState(
            key, Dataset.empty(budget, domain.dim, outputs=outputs, dtype=domain.dtype)
        )

    def ask(self, state: RandomState, *, pending: Batch | None = None) -> tuple[Batch, RandomState]:
        key, draw_key = jax.random.split(state.key)
        x = jax.random.uniform(draw_key, (self.batch_size, state.data.dim), state.data.x.dtype)
        return Batch(x, jnp.ones(self.batch_size, bool)), state._replace(key=key)
