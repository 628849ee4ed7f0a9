"""A GP that learns from the objective's gradients too."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo.models.data import Dataset, location_and_scale
from jbo.models.derivatives import SMOOTH_KERNELS, SlopedPosterior, Slopes, TwoScales
from jbo.models.fitting import Box, Fit, Loss
from jbo.models.gp import GP, nugget, with_normal_priors
from jbo.models.kernels import masked_gram
from jbo.models.likelihood import least_squares_mean, profile_log_likelihood
from jbo.models.warping import WarpedGP, heights, warp
from jbo.numerics.linalg import cholesky, invert_lower, matmul

# Of the fine scale's odds and its zoom, and of the slopes' noise: the default and the limits.
_OWN_BOX = np.log([(1e-2, 1e-8, 1.0), (8.0, 2.0, 300.0), (1e-2, 1e-5, 30.0)])
_OWN_PRIOR_SCALES = np.array([4.0, 1.0, 4.0])
_OWN = len(_OWN_BOX)


class _Nearest(NamedTuple):
    rows: Array  # [k], of the data
    gradients: Array  # [k, d]; 0 where not known
    is_known: Array


class _Joint(NamedTuple):
    """Slopes and then values, in units of the amplitude."""

    correlation: TwoScales
    embedded: Array
    gram: Array
    ratio: Array
    observed: Array
    mask: Array
    has_mean: Array
    log_units: Array  # the Jacobian, from gradients and standardised values to `observed`


class GradientGP(GP):
    """A GP of values and gradients, whose kernel is the sum of a wide and a fine copy.

    `BO` takes it in place of a `GP` wherever gradients are told, and sets `points` and `gradients`.
    The kernel is "matern52" or "rbf". The gradients have a fitted noise of their own.

    Attributes:
        points: [n, d]. Each must be a row of the data, which holds its value.
        gradients: [n, d], in the unit cube. NaN marks a derivative that is not known.
        max_derivatives: the limit on n·d. Past it, the model takes the gradients of the points
            nearest to the best one, and of the others only the values.
    """

    points: Any = None
    gradients: Any = None
    max_derivatives: int = 192
    _stretch: Any = None  # of each row's gradient

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "max_derivatives")
        if not isinstance(self.kernel, str) or self.kernel not in SMOOTH_KERNELS:
            raise ValueError(f"With gradients, kernel must be one of {SMOOTH_KERNELS}.")
        if jnp.shape(self.points if self.points is not None else 0) != jnp.shape(
            self.gradients if self.gradients is not None else 0
        ):
            raise ValueError("points and gradients must have the same shape, [n, d].")

    def _init(self, data: Dataset) -> Fit:
        if data.dim > self.max_derivatives:
            raise ValueError(
                f"One gradient of {data.dim} dimensions is more than max_derivatives="
                f"{self.max_derivatives}. Raise that in BO(model=GradientGP(...)), or leave the "
                "gradients out."
            )
        return super()._init(data)

    def _box(self, data: Dataset) -> Box:
        return super()._box(data).after(_OWN_BOX)

    def _nearest(self, data: Dataset) -> _Nearest:
        if self.points is None:
            raise ValueError("GradientGP needs points and gradients, or a driver that tells them.")
        points, gradients = (jnp.asarray(a, data.x.dtype) for a in (self.points, self.gradients))
        best = data.x[jnp.argmin(jnp.where(data.mask, data.y, jnp.inf))]
        squares = jnp.sum((points - best[None]) ** 2, axis=1)
        squares = jnp.where(jnp.isfinite(gradients).any(axis=1), squares, jnp.inf)
        kept = jnp.argsort(squares)[: min(self.max_derivatives // data.dim, data.capacity)]
        is_row = jnp.all(points[kept, None] == data.x[None], axis=2) & data.mask[None]
        is_known = jnp.isfinite(gradients[kept]) & is_row.any(axis=1)[:, None]
        return _Nearest(is_row.argmax(axis=1), jnp.where(is_known, gradients[kept], 0), is_known)

    def _joint(self, data: Dataset, parameters: Array) -> _Joint:
        mask, (rows, gradients, is_known) = data.mask, self._nearest(data)
        location, scale = location_and_scale(data.y, mask)
        odds, zoom, slope_noise = jnp.exp(parameters[:_OWN])
        amplitude, noise = self._amplitude_and_noise(parameters, scale)
        x = jnp.where(mask[:, None], data.x, 0)
        plain = vars(self._correlation(x, mask, parameters[_OWN:]))
        fields = {name: plain[name] for name in ("kernel", "lengthscale", "centre")}
        correlation = TwoScales(**fields, share=odds / (1 + odds), zoom=zoom)
        embedded = correlation.embed(x)

        stretch = 1.0 if self._stretch is None else self._stretch[rows, None]
        units = jnp.where(
            is_known, stretch * correlation.lengthscale[None] / (scale * amplitude), 1
        )
        values = jnp.where(mask, data.y - location, 0) / (scale * amplitude)
        has_error = mask & jnp.isfinite(data.standard_error)
        errors = jnp.where(has_error, jnp.where(has_error, data.standard_error, 0) / scale, noise)
        errors = jnp.concatenate([jnp.full(is_known.size, slope_noise), errors])
        mixed = correlation.with_slopes(embedded, embedded[rows])
        gram = jnp.block(
            [
                [correlation.among_slopes(embedded[rows]), mixed.T],
                [mixed, correlation.among(embedded)],
            ]
        )
        ratio = (errors / amplitude) ** 2 + nugget(x.dtype) * jnp.diagonal(gram)
        used = jnp.append(is_known, mask)
        return _Joint(
            *(correlation, embedded, masked_gram(gram, ratio, used), ratio),
            *(
                jnp.append(gradients * units, values),
                used,
                jnp.append(jnp.zeros_like(is_known), mask),
            ),
            jnp.log(units).sum() - mask.sum(dtype=x.dtype) * parameters[-2],
        )

    def _log_likelihood(self, data: Dataset, by_prefix: bool = False) -> Loss:
        def log_likelihood(parameters: Array) -> Array:
            joint = self._joint(data, parameters)
            density = profile_log_likelihood(joint.gram, joint.observed, joint.mask, joint.has_mean)
            return density + joint.log_units

        return log_likelihood

    def _loss(self, data: Dataset, by_prefix: bool = False) -> Loss:
        return with_normal_priors(super()._loss(data, by_prefix), data, _OWN_BOX, _OWN_PRIOR_SCALES)

    def _at(self, data: Dataset, parameters: Array, trend: Any = None) -> SlopedPosterior:
        joint, split = self._joint(data, parameters), -data.capacity
        location, scale = location_and_scale(data.y, data.mask)
        amplitude, noise = self._amplitude_and_noise(parameters, scale)
        root, retries = cholesky(joint.gram)
        whiten = invert_lower(root)
        white_y, white_ones = matmul(jnp.stack([joint.observed, joint.has_mean]), whiten.T)
        mean = least_squares_mean(white_y, white_ones)
        where = joint.embedded[self._nearest(data).rows]
        return SlopedPosterior(
            correlation=joint.correlation,
            amplitude=scale * amplitude,
            prior_mean=location + scale * amplitude * mean,
            noise=scale * jnp.hypot(noise, math.sqrt(nugget(data.x.dtype)) * amplitude),
            embedded=joint.embedded,
            mask=data.mask,
            y=jnp.where(data.mask, data.y, 0),
            noise_ratio=joint.ratio[split:],
            whiten=whiten,
            white_residual=white_y - mean * white_ones,
            cholesky_retries=retries,
            slopes=Slopes(where, joint.mask[:split], joint.ratio[0]),
        )


class WarpedGradientGP(WarpedGP, GradientGP):
    def posterior(self, data: Dataset, fit: Any) -> Any:
        log_slope = warp(heights(data), fit.parameters[0])[1]
        return WarpedGP.posterior(self._stretched(log_slope), data, fit)

    def _stretched(self, log_slope: Array) -> "WarpedGradientGP":
        return self.replace(_stretch=jnp.exp(log_slope))
