"""Linear maps from the unit cube to fewer dimensions. Columns past a map's own are zero."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jbo.models.data import Dataset
from jbo.numerics.linalg import matmul, thin_svd


def project(x: Array, matrix: Array) -> Array:
    return 0.5 + matmul(x - 0.5, matrix)


def draw_dims(key: Array, count: int, low: int, high: int) -> Array:
    """Log-uniform, and stratified so that even a few cover the range."""
    places = (jnp.arange(count) + jax.random.uniform(key, (count,), jnp.float32)) / count
    dims = low * jnp.exp(places * math.log((high + 1) / low))
    return jnp.clip(dims.astype(jnp.int32), low, high)


def gaussian(key: Array, data: Dataset, width: int) -> Array:
    """Scaled so that each new coordinate varies as much as an old one."""
    return jax.random.normal(key, (data.dim, width), data.x.dtype) / math.sqrt(data.dim)


def principal(data: Dataset, width: int) -> Array:
    """The leading principal components of the points."""
    mask = data.mask[:, None]
    centre = jnp.sum(jnp.where(mask, data.x, 0), axis=0) / jnp.maximum(mask.sum(), 1)
    centred = jnp.where(mask, data.x - centre[None], 0)
    centred = jnp.pad(centred, ((0, max(width - len(centred), 0)), (0, 0)))
    return thin_svd(centred)[2][:width].T
