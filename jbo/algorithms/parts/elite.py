"""The best few points of a run that is too long to keep them all."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo._domain import Batch, Domain
from jbo.acquisition.objectives import Objective
from jbo.models.data import Dataset
from jbo.numerics.fingerprints import fingerprint, matches

_SIZE = 16


class Elite(NamedTuple):
    """Distinct points and the means of their values. A point that dropped out starts afresh."""

    data: Dataset
    point_hashes: Array
    counts: Array

    @classmethod
    def empty(cls, domain: Domain, objective: Objective) -> "Elite":
        data = Dataset.empty(_SIZE, domain.dim, outputs=objective.size, dtype=domain.dtype)
        counts = jnp.zeros(_SIZE, domain.dtype)
        return cls(data._replace(count=jnp.int32(_SIZE)), jnp.zeros((_SIZE, 2), jnp.uint32), counts)

    def read(self, batch: Batch, y: ArrayLike) -> Dataset:
        """A batch's values, checked, and NaN in inactive rows."""
        room = Dataset.empty(
            len(batch.x), self.data.dim, outputs=self.data.y[0].size, dtype=self.data.x.dtype
        )
        told = room.append(batch.x, y)
        return told._replace(y=jnp.where(jnp.asarray(batch.active), told.y.T, jnp.nan).T)

    def offer(self, told: Dataset, objective: Objective) -> "Elite":
        """Each new point takes the worst one's place, so its next replicates find it there."""

        def enter(elite: Elite, row: tuple[Array, ...]) -> tuple[Elite, None]:
            (x, y, own, is_valid), data = row, elite.data
            is_same = matches(own[None], elite.point_hashes)[0] & data.mask
            violation = jnp.where(data.mask, objective.violation(data.y), jnp.inf)
            value = jnp.where(data.mask, objective.prepare(None, data).value(data.y), jnp.inf)
            worst = jnp.argmax(jnp.where(violation == violation.max(), value, -jnp.inf))
            place = jnp.where(is_same.any(), jnp.argmax(is_same), worst)
            count = jnp.where(is_same.any(), elite.counts[place] + 1, 1)
            mean = jnp.where(is_same.any(), data.y[place] + (y - data.y[place]) / count, y)
            place = jnp.where(is_valid, place, _SIZE)
            data = data._replace(x=data.x.at[place].set(x), y=data.y.at[place].set(mean))
            return Elite(
                data, elite.point_hashes.at[place].set(own), elite.counts.at[place].set(count)
            ), None

        return jax.lax.scan(enter, self, (told.x, told.y, fingerprint(told.x), told.mask))[0]
