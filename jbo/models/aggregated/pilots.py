"""The pilot fit, from which submodels learn their embeddings."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo.models.aggregated.embeddings import project
from jbo.models.data import Dataset
from jbo.models.fitting import Box, Fit, Loss, refit
from jbo.models.gp import GP, is_padding
from jbo.models.mahalanobis import LARGEST_SHEAR, shear_loss, unit_triangle
from jbo.numerics.linalg import matmul

_MOST_SHEARED = 12
_LONGEST_IN_SUBSPACE = 4.0


class Pilot:
    """One submodel of all coordinates."""

    def __init__(self, submodel: GP) -> None:
        self.submodel = submodel

    def start(self, data: Dataset) -> Fit:
        self.submodel._init(data)  # it checks the settings
        return Fit.start(self._box(data).default)

    def refitted(self, key: Array, sample: Dataset, previous: Fit, count: Array) -> Fit:
        box = self._box(sample)
        is_first = previous.restarted_at == 0  # `start` could not see which coordinates vary
        previous = jax.tree.map(
            functools.partial(jnp.where, is_first), Fit.start(box.default), previous
        )
        return refit(key, self._loss(sample), box, previous, count)

    def draw_member(self, key: Array, fit: Fit, data: Dataset, width: int) -> tuple[Array, Array]:
        """A projection [d, width] and a submodel's parameters in it.

        Directions are drawn without replacement, with probability ∝ 1/ℓ²; the likeliest come first.
        """
        logs, is_idle = fit.parameters[-2 - data.dim : -2], is_padding(data)
        noise = jax.random.gumbel(key, logs.shape, logs.dtype)
        chosen = jnp.argsort(jnp.where(is_idle, jnp.inf, 2 * logs - noise))[:width]
        projection = (jnp.arange(data.dim)[:, None] == chosen[None]) & ~is_idle[:, None]
        return projection.astype(logs.dtype), jnp.concatenate([logs[chosen], fit.parameters[-2:]])

    def guarded(self, data: Dataset, is_used: Array, box: Box) -> tuple[Array, Box]:
        """The directions that a submodel keeps, and the limits of its parameters."""
        return is_used, box

    def _box(self, data: Dataset) -> Box:
        return self.submodel._box(data)

    def _loss(self, sample: Dataset) -> Loss:
        return self.submodel._loss(sample)


class ShearedPilot(Pilot):
    """Its parameters are a shear of the first coordinates, and then a submodel's own.

    Scattered points cannot teach a map of many coordinates, so the shear is free only in a small
    subspace, where all but the first few are ½.
    """

    def draw_member(self, key: Array, fit: Fit, data: Dataset, width: int) -> tuple[Array, Array]:
        projection, parameters = super().draw_member(key, fit, data, width)
        shear = _shear(fit.parameters, data.dim)
        turned = matmul(shear, projection[: len(shear)])
        return projection.at[: len(shear)].set(turned), parameters

    def guarded(self, data: Dataset, is_used: Array, box: Box) -> tuple[Array, Box]:
        """In a small subspace, one that is sure of a wrong direction would never test it."""
        is_small = _is_small_subspace(data)
        longest = jnp.where(is_small, np.log(_LONGEST_IN_SUBSPACE), jnp.inf).astype(data.x.dtype)
        return is_used | is_small, box._replace(upper=box.upper.at[:-2].min(longest))

    def _box(self, data: Dataset) -> Box:
        varies = ~is_padding(data)
        rows, columns = np.tril_indices(min(data.dim, _MOST_SHEARED), -1)
        is_free = varies[rows] & varies[columns] & _is_small_subspace(data)
        limit = LARGEST_SHEAR * is_free.astype(data.x.dtype)
        parts = zip((0 * limit, -limit, limit), self.submodel._box(data), strict=True)
        return Box(*map(jnp.concatenate, parts))

    def _loss(self, sample: Dataset) -> Loss:
        def loss(parameters: Array) -> Array:
            shear, split = _shear(parameters, sample.dim), -2 - sample.dim
            x = sample.x.at[:, : len(shear)].set(project(sample.x[:, : len(shear)], shear))
            own = self.submodel._loss(sample._replace(x=x))(parameters[split:])
            return own + shear_loss(parameters[:split])

        return loss


def relevance(sheared: Fit, dim: int) -> Array:
    """Each coordinate's 1/ℓ², under the whole metric."""
    slopes, shear = jnp.exp(-2 * sheared.parameters[-2 - dim : -2]), _shear(sheared.parameters, dim)
    return slopes.at[: len(shear)].set(matmul(shear**2, slopes[: len(shear)]))


def _shear(parameters: Array, dim: int) -> Array:
    return unit_triangle(parameters[: -2 - dim], min(dim, _MOST_SHEARED))


def _is_small_subspace(data: Dataset) -> Array:
    is_idle = is_padding(data)
    return is_idle.any() & is_idle[_MOST_SHEARED:].all()
