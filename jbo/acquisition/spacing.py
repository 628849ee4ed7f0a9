"""Keeping the points of a batch apart, by local penalisation (González et al. 2016)."""

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._domain import Domain, true_dim
from jbo.acquisition.analytic import require
from jbo.acquisition.batches import DefaultingWrapper
from jbo.acquisition.context import Context
from jbo.acquisition.scores import Score
from jbo.models.protocols import HasLengthscale

_LONGEST_LENGTHSCALE = 10.0  # even a parameter that seems idle keeps points apart a little


def _squares(a: Array, b: Array) -> Array:
    """By differences, as a matrix product would lose the distances between very near points."""
    return jnp.sum((a[:, None] - b[None]) ** 2, axis=2)


class AwayFromPending(DefaultingWrapper):
    """Wraps an acquisition, and lowers its score near pending points to spread a batch out.

    This is local penalisation (González et al. 2016). The penalised region is wide where
    observations are sparse and narrow where they are dense, so successive batches can still
    converge on an optimum. The posterior must have a `lengthscale`.

    Attributes:
        acquisition: the acquisition to wrap, by default `BO`'s. Its score must be a logarithm.
        spacing: the radius of the penalty around a pending point, as a fraction of that point's
            distance to its second nearest observation. Distances are measured in lengthscales.
    """

    spacing: float | Array = 0.4

    def __post_init__(self) -> None:
        _checks.real("spacing", self.spacing)
        super().__post_init__()

    def __call__(self, context: Context) -> Score:
        score = Score.of(self._inner(context))
        require(self, context.posterior, HasLengthscale)
        if score.complete is not None:
            raise TypeError("AwayFromPending takes no qKG, whose score is no logarithm.")
        if (pending := context.pending) is None:
            return score
        data = context.data
        exists = jnp.arange(data.dim) < true_dim(context.domain or Domain(data.dim))
        lengthscale = jnp.minimum(context.posterior.lengthscale, _LONGEST_LENGTHSCALE)
        scale = jnp.where(exists, 1 / lengthscale, 0)[None]
        waiting = pending.x * scale

        to_data = jnp.where(data.filled[None], _squares(waiting, data.x * scale), jnp.inf)
        is_beyond_nearest = to_data > to_data.min(axis=1, keepdims=True)
        second_nearest = jnp.where(is_beyond_nearest, to_data, jnp.inf).min(axis=1)
        has_claim = pending.active & jnp.isfinite(second_nearest)
        claims = self.spacing**2 * jnp.where(has_claim, second_nearest, 0)[None]
        # This keeps the penalty and its gradient finite at a pending point itself.
        floor = 1e-6 * claims + ~has_claim[None] + jnp.finfo(claims.dtype).tiny ** 0.25

        def penalty(x: Array) -> Array:
            crowding = claims / (_squares(x * scale, waiting) + floor)
            # It is steep, as the logarithm of a confident model's EI falls very fast too.
            return jnp.sum(crowding**2)

        return score.map(lambda plain: lambda x: plain(x) - penalty(x))
