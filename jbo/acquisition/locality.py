"""A soft trust region: a prior on where improvement lies, added to a logarithmic score."""

import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo.acquisition.context import Acquisition, Context, Score

_TAIL = 3  # heavy enough that a far point wins once the incumbent's basin is exhausted


class NearIncumbent(Config):
    """Lowers a score by the logarithm of a Student's t density around the best point.

    Attributes:
        radius: of that density, for a coordinate of typical lengthscale.
        continuous: which coordinates count. A step in the others is too long to be penalised.
    """

    acquisition: Acquisition
    radius: Array
    continuous: Array

    def __call__(self, context: Context) -> Score:
        score, data = self.acquisition(context), context.data
        best = data.x[context.objective.best_row(data.y, context.rivals())]
        count = jnp.maximum(self.continuous.sum(), 1)
        logs = jnp.where(self.continuous, jnp.log(context.posterior.lengthscale), 0)
        weights = jnp.where(self.continuous, jnp.exp(logs.sum() / count - logs), 0) / self.radius

        def penalised(x: Array) -> Array:
            squares = jnp.sum(((x - best[None]) * weights[None]) ** 2, axis=1) / count
            return score(x) - _TAIL * jnp.sum(jnp.log1p(squares / (2 * _TAIL)))

        return penalised
