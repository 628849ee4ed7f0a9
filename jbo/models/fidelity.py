"""A GP of a function and its cheaper approximations."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo.models.data import Dataset
from jbo.models.fitting import Box, Loss
from jbo.models.gp import GP, with_normal_priors
from jbo.models.kernels import Correlation
from jbo.models.warping import WarpedGP

# Of the bias's size at the lowest fidelity, and of its zoom: the default and the limits.
_OWN_BOX = np.log([(0.1, 1e-4, 100.0), (1.0, 0.1, 30.0)])
_OWN_PRIOR_SCALES = np.array([2.5, 1.0])
_STRETCH = 10  # of the fidelity's lengthscale: it is offered because it resembles the top


class Biased(Correlation):
    """k(r) + b(s)·b(s′)·k(zoom·r), where b falls linearly with the fidelity s, to 0 at the top.

    Embedded points have the top fidelity at 0.
    """

    is_fidelity: Array  # [d]
    slope: Array  # of b, in the embedded fidelity
    zoom: Array

    def _parts(self, a: Array) -> tuple[Array, Array]:
        fidelity = jnp.where(self.is_fidelity[None], a, 0)
        return self.zoom * a, self.slope * jnp.sum(fidelity, axis=1)

    def between(self, a: Array, b: Array) -> Array:
        (zoomed_a, bias_a), (zoomed_b, bias_b) = self._parts(a), self._parts(b)
        biases = jnp.outer(bias_a, bias_b) * super().between(zoomed_a, zoomed_b)
        return super().between(a, b) + biases

    def among(self, a: Array, in_likelihood: bool = False) -> Array:
        return jnp.where(jnp.eye(len(a), dtype=bool), self.diagonal(a)[None], self.between(a, a))

    def diagonal(self, a: Array) -> Array:
        return 1 + self._parts(a)[1] ** 2

    def prior_path(self, key: Array, known: Array) -> Callable[[Array], Array]:
        smooth, bias = (Correlation.prior_path(self, one, known) for one in jax.random.split(key))

        def path(a: Array) -> Array:
            zoomed, size = self._parts(a)
            return smooth(a) + size * bias(zoomed)

        return path


class FidelityGP(GP):
    """A function that changes slowly with the fidelity, plus a bias that is 0 at the top.

    The bias has a size and a scale of its own, so a misleading one cannot spoil the top's model.
    """

    fidelities: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.kernel, str):
            raise ValueError("With a Fidelity, kernel must be 'matern52', 'matern32' or 'rbf'.")

    def _box(self, data: Dataset) -> Box:
        return super()._box(data).after(_OWN_BOX)

    def _loss(self, data: Dataset, by_prefix: bool = False) -> Loss:
        return with_normal_priors(super()._loss(data, by_prefix), data, _OWN_BOX, _OWN_PRIOR_SCALES)

    def _correlation(self, x: Array, mask: Array, parameters: Array) -> Biased:
        plain, (size, zoom) = super()._correlation(x, mask, parameters[2:]), jnp.exp(parameters[:2])
        column, (lowest, top) = self.fidelities.column, self.fidelities.ends
        is_fidelity = jnp.arange(x.shape[1]) == column
        lengthscale = plain.lengthscale * jnp.where(is_fidelity, _STRETCH, 1)
        return Biased(
            kernel=self.kernel,
            lengthscale=lengthscale,
            centre=jnp.where(is_fidelity, top, plain.centre),
            is_fidelity=is_fidelity,
            slope=size * lengthscale[column] / (lowest - top),
            zoom=zoom,
        )


class WarpedFidelityGP(WarpedGP, FidelityGP):
    pass
