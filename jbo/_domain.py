"""Where algorithms search, and the points that they propose there."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Domain:
    """The unit cube in `dim` dimensions, with what is known of the objective beforehand.

    `noisy` says that two evaluations of one point may differ. `dtype` is the precision of
    everything that an algorithm computes; it defaults to JAX's current one.
    """

    dim: int
    _: dataclasses.KW_ONLY
    noisy: bool = False
    dtype: Any = None

    def __post_init__(self) -> None:
        _checks.counts(self, "dim")
        dtype = jnp.dtype(jnp.result_type(float) if self.dtype is None else self.dtype)
        if dtype not in (jnp.float32, jnp.float64):
            raise ValueError(f"dtype must be float32 or float64, not {dtype}.")
        object.__setattr__(self, "dtype", dtype)


class Batch(NamedTuple):
    """Points `x` [q, d] in the unit cube. Only rows where `active` [q] holds are evaluated."""

    x: Array
    active: Array
