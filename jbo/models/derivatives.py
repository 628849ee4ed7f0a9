"""A GP's slopes: their correlations with its values and with each other.

Points are embedded, so a slope is a change of the value over one lengthscale.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo.models.kernels import Correlation, profile_derivatives, squared_distances
from jbo.models.posterior import GaussianPosterior
from jbo.numerics.linalg import matmul

SMOOTH_KERNELS = "matern52", "rbf"


class TwoScales(Correlation):
    """(1 − share)·k(r) + share·k(zoom·r).

    Slopes are mostly those of a function's ripples. Under one scale they would hide its trend.
    """

    share: Array
    zoom: Array
    is_one_term: ClassVar[bool] = False

    def derivatives(self, squares: Array) -> tuple[Array, ...]:
        """The correlation, and its first two derivatives in the squared distance."""
        floor = jnp.finfo(squares.dtype).eps ** 2  # a square root has no derivative at zero
        wide = profile_derivatives(self.kernel, jnp.maximum(squares, floor))
        fine = profile_derivatives(self.kernel, jnp.maximum(self.zoom**2 * squares, floor))
        return tuple(
            (1 - self.share) * wide[order] + self.share * self.zoom ** (2 * order) * fine[order]
            for order in range(3)
        )

    def between(self, a: Array, b: Array) -> Array:
        return self.derivatives(squared_distances(a, b))[0]

    def among(self, a: Array, in_likelihood: bool = False) -> Array:
        squares = jnp.where(jnp.eye(len(a), dtype=bool), 0, squared_distances(a, a))
        return self.derivatives(squares)[0]

    def with_slopes(self, a: Array, b: Array) -> Array:
        """Between the values at `a` [q, d] and the slopes at `b` [k, d]: [q, k·d]."""
        offsets = a[:, None] - b[None]
        first = self.derivatives(jnp.sum(offsets**2, axis=2))[1]
        return (-2 * first[..., None] * offsets).reshape(len(a), -1)

    def among_slopes(self, a: Array) -> Array:
        """[k·d, k·d]."""
        offsets, identity = a[:, None] - a[None], jnp.eye(a.shape[1], dtype=a.dtype)
        _, first, second = self.derivatives(jnp.sum(offsets**2, axis=2))
        outer = (second[..., None] * offsets).transpose(0, 2, 1)[..., None] * offsets[:, None]
        blocks = -4 * outer - 2 * first[:, None, :, None] * identity[None, :, None]
        return blocks.reshape(a.size, a.size)

    def prior_path(self, key: Array, known: Array) -> Callable[[Array], Array]:
        wide, fine = (Correlation.prior_path(self, one, known) for one in jax.random.split(key))
        return lambda a: (1 - self.share) ** 0.5 * wide(a) + self.share**0.5 * fine(self.zoom * a)


class Slopes(NamedTuple):
    embedded: Array  # [k, d]; where they were observed
    mask: Array  # [k·d]
    noise_ratio: Array


class SlopedPosterior(GaussianPosterior):
    """The observed slopes come before the values, in `whiten` and in the features."""

    correlation: TwoScales
    slopes: Slopes

    def features(self, x: ArrayLike) -> tuple[Array, Array]:
        embedded, with_values = super().features(x)
        with_slopes = self.correlation.with_slopes(embedded, self.slopes.embedded)
        return embedded, jnp.hstack([with_slopes * self.slopes.mask[None], with_values])

    def _imagined(self, key: Array, prior: Callable[[Array], Array]) -> Array:
        where, mask, ratio = self.slopes
        slopes = jax.grad(lambda a: prior(a).sum())(where).ravel()
        slopes += ratio**0.5 * jax.random.normal(
            jax.random.fold_in(key, 1), mask.shape, ratio.dtype
        )
        own = matmul(self.whiten[:, : len(mask)], jnp.where(mask, slopes, 0))
        return own + super()._imagined(key, prior)

    def log_likelihood(self) -> Array:
        """Of the values and the gradients."""
        mask = self.slopes.mask.reshape(-1, len(self.lengthscale))
        units = jnp.log(self.lengthscale / self.amplitude) - 0.5 * jnp.log(2 * jnp.pi)
        return super().log_likelihood() + jnp.sum(mask * units[None])
