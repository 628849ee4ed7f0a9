"""What a model is shown in place of failures and wild outliers. The history is never altered."""

import jax.numpy as jnp
from jax import Array

from jbo.acquisition.objectives import Objective
from jbo.models.data import Dataset, location_and_scale

_OUTLIER_FACTOR = 100
_FAILURE_DOUBT = 0.3  # the standard error of a failure's stand-in, relative to the values' spread


def _without_outliers(values: Array, mask: Array, reference_size: int) -> Array:
    """Lower to the highest ordinary value any that would flatten all the others.

    What is ordinary is judged from the first values alone, because they fill the space, whereas
    later ones crowd around the optimum.
    """
    size = min(len(values), max(2 * reference_size, 10))
    early = mask[:size]
    rank = jnp.sum(early[None] & (values[None, :size] < values[:size, None]), axis=1)
    typical = jnp.max(
        jnp.where(early & (rank <= 0.75 * (early.sum() - 1)), values[:size], -jnp.inf)
    )
    ordinary_range = typical - jnp.min(jnp.where(mask, values, jnp.inf))
    limit = jnp.where(ordinary_range > 0, typical + _OUTLIER_FACTOR * ordinary_range, jnp.inf)
    return jnp.minimum(values, jnp.max(jnp.where(mask & (values <= limit), values, -jnp.inf)))


def cleaned(data: Dataset, objective: Objective, n_init: int) -> Dataset:
    """Cap outliers, and show each failure as an uncertain copy of the worst evaluation.

    Several failures then turn the search away from a region, while one among successes does not.
    """
    mask, y = data.mask, data.y.reshape(data.capacity, -1)
    if objective.is_plain:
        y = y.at[:, 0].set(_without_outliers(y[:, 0], mask, n_init))
    if objective.function is None and objective.weights is None:
        worst = jnp.max(jnp.where(mask[:, None], y, -jnp.inf), axis=0)
    else:
        worst = y[jnp.argmax(jnp.where(mask, objective.value(data.y), -jnp.inf))]
    spread = jnp.stack([location_and_scale(column, mask)[1] for column in y.T])
    y = jnp.where(mask[:, None], y, worst[None])
    error = data.standard_error.reshape(y.shape)
    error = jnp.where(mask[:, None], error, _FAILURE_DOUBT * spread[None])
    return data._replace(y=y.reshape(data.y.shape), standard_error=error.reshape(data.y.shape))
