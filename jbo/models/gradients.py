"""The parts of a GP that learns from the objective's gradients too."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo.models.data import Dataset
from jbo.models.derivatives import SMOOTH_KERNELS, SlopedPosterior, Slopes, TwoScales
from jbo.models.gp import GP
from jbo.models.hyperparameters import Hyperparameter, Values, positive_scale
from jbo.models.kernels import masked_gram
from jbo.models.likelihood import least_squares_mean, profile_log_likelihood
from jbo.models.parts import Extended, Observations, Parts, Standardised, nugget
from jbo.numerics.linalg import cholesky, invert_lower, matmul

_MAX_DERIVATIVES = 192
_FINE_SCALE = {
    "fine_odds": positive_scale(1e-2, 1e-8, 1.0, log_std=4.0),  # of its variance to the wide one's
    "fine_zoom": positive_scale(8.0, 2.0, 300.0, log_std=1.0),
}
_SLOPE_NOISE = positive_scale(1e-2, 1e-5, 30.0, log_std=4.0)  # over one lengthscale


class TwoScaleCovariance(Extended):
    """The sum of a wide and a fine copy of the kernel."""

    def own_hyperparameters(self, data: Dataset) -> dict[str, Hyperparameter]:
        return _FINE_SCALE

    def correlation(self, values: Values, x: Array, mask: Array) -> TwoScales:
        plain = self.base.correlation(values, x, mask)
        odds = values["fine_odds"]
        return TwoScales(
            kernel=plain.kernel,
            lengthscale=plain.lengthscale,
            centre=plain.centre,
            share=odds / (1 + odds),
            zoom=values["fine_zoom"],
        )


class _Joint(NamedTuple):
    """The slopes and then the values as one normal vector, in units of the amplitude."""

    embedded: Array  # [n, d]
    slope_rows: Array  # [k]; the rows whose gradients are used
    gram: Array
    noise_ratio: Array
    observed: Array
    mask: Array
    has_mean: Array
    log_jacobian: Array  # from the gradients and the standardised values to `observed`


class GradientObservations(Observations):
    """Values and gradients. The gradients have a fitted noise of their own.

    Attributes:
        max_derivatives: past it, only the gradients of the rows nearest to `focus` are used.
        focus: a point; by default that of the lowest value.
    """

    max_derivatives: int = _MAX_DERIVATIVES
    focus: Array | None = None

    def hyperparameters(self, data: Dataset) -> dict[str, Hyperparameter]:
        if data.dim > self.max_derivatives:
            raise ValueError(
                f"One gradient of {data.dim} dimensions is more than max_derivatives="
                f"{self.max_derivatives}. Raise that in BO(model=GradientGP(...)), or leave the "
                "gradients out."
            )
        return {"slope_noise": _SLOPE_NOISE} | super().hyperparameters(data)

    def reported(self, values: Values, data: Dataset, unit: Array) -> Values:
        return {"slope_noise": unit * values["slope_noise"]} | super().reported(values, data, unit)

    def log_likelihood(
        self, values: Values, correlation: Any, rows: Standardised, by_prefix: bool
    ) -> Array:
        joint = self._joint(values, correlation, rows)
        density = profile_log_likelihood(joint.gram, joint.observed, joint.mask, joint.has_mean)
        return density + joint.log_jacobian

    def posterior(self, values: Values, correlation: Any, rows: Standardised) -> SlopedPosterior:
        joint = self._joint(values, correlation, rows)
        root, retries = cholesky(joint.gram)
        whiten = invert_lower(root)
        white_y, white_ones = matmul(jnp.stack([joint.observed, joint.has_mean]), whiten.T)
        mean = least_squares_mean(white_y, white_ones)
        amplitude = rows.scale * values["amplitude"]
        slope_count = len(joint.mask) - len(rows.mask)
        slopes = Slopes(
            embedded=joint.embedded[joint.slope_rows],
            mask=joint.mask[:slope_count],
            noise_ratio=joint.noise_ratio[0],
        )
        return SlopedPosterior(
            correlation=correlation,
            amplitude=amplitude,
            prior_mean=rows.location + amplitude * mean,
            noise=self.typical_noise(values, rows),
            embedded=joint.embedded,
            mask=rows.mask,
            y=jnp.where(rows.mask, rows.data.y, 0),
            noise_ratio=joint.noise_ratio[slope_count:],
            whiten=whiten,
            white_residual=white_y - mean * white_ones,
            cholesky_retries=retries,
            slopes=slopes,
        )

    def _nearest_gradients(self, rows: Standardised) -> tuple[Array, Array]:
        """The rows whose gradients are used, and those gradients, with NaN where unknown."""
        data = rows.data
        if data.gradient is None:
            raise ValueError("GradientGP needs points and gradients, or a driver that tells them.")
        gradient = jnp.where(rows.mask[:, None], data.gradient, jnp.nan)
        focus = self.focus
        if focus is None:
            focus = data.x[jnp.argmin(jnp.where(rows.mask, data.y, jnp.inf))]
        squares = jnp.sum((data.x - focus[None]) ** 2, axis=1)
        squares = jnp.where(jnp.isfinite(gradient).any(axis=1), squares, jnp.inf)
        nearest = jnp.argsort(squares)[: self.max_derivatives // data.dim]
        return nearest, gradient[nearest]

    def _joint(self, values: Values, correlation: TwoScales, rows: Standardised) -> _Joint:
        amplitude = values["amplitude"]
        slope_rows, gradients = self._nearest_gradients(rows)
        embedded = correlation.embed(rows.x)
        further = 0, embedded.shape[1] - rows.x.shape[1]  # the features of categories have no slope
        gradients = jnp.pad(gradients, ((0, 0), further), constant_values=jnp.nan)
        lengthscale = jnp.pad(correlation.lengthscale, further, constant_values=1)
        is_known = jnp.isfinite(gradients)
        warp_slope = 1.0 if rows.log_slope is None else jnp.exp(rows.log_slope[slope_rows, None])
        units = warp_slope * lengthscale[None] / (rows.scale * amplitude)
        units = jnp.where(is_known, units, 1)
        slopes = jnp.where(is_known, gradients, 0) * units

        mixed = correlation.with_slopes(embedded, embedded[slope_rows])
        gram = jnp.block(
            [
                [correlation.among_slopes(embedded[slope_rows]), mixed.T],
                [mixed, correlation.among(embedded)],
            ]
        )
        noise = self.relative_noise(values, rows.scale)
        variances = jnp.append(
            jnp.full(is_known.size, values["slope_noise"] ** 2),
            self.variances(noise, rows.has_error, rows.error),
        )
        noise_ratio = variances / amplitude**2 + nugget(gram.dtype) * jnp.diagonal(gram)
        mask = jnp.append(is_known, rows.mask)
        value_count = rows.mask.sum(dtype=gram.dtype)
        return _Joint(
            embedded=embedded,
            slope_rows=slope_rows,
            gram=masked_gram(gram, noise_ratio, mask),
            noise_ratio=noise_ratio,
            observed=jnp.append(slopes, rows.y / amplitude),
            mask=mask,
            has_mean=jnp.append(jnp.zeros_like(is_known), rows.mask),
            log_jacobian=jnp.log(units).sum() - value_count * jnp.log(amplitude),
        )


def check_smooth(kernel: Any) -> None:
    if not isinstance(kernel, str) or kernel not in SMOOTH_KERNELS:
        raise ValueError(f"With gradients, kernel must be one of {SMOOTH_KERNELS}.")


def with_gradients(parts: Parts, **settings: Any) -> Parts:
    """The parts of a GP that also sees gradients. `settings` are `GradientObservations`'."""
    plain = parts.observations
    if isinstance(plain, GradientObservations):
        return parts._replace(observations=plain.replace(**settings))
    observations = GradientObservations(
        noise=plain.noise,
        noise_prior=plain.noise_prior,
        noisy=plain.noisy,
        priors=plain.priors,
        **settings,
    )
    return parts._replace(kernel=TwoScaleCovariance(base=parts.kernel), observations=observations)


class GradientGP(GP):
    """A `GP` that learns from observed gradients as well as from values.

    Its kernel is the sum of two copies of "matern52" or "rbf", of which one has shorter
    lengthscales to capture fine detail. The gradients have a fitted noise of their own, and are
    read from `data.gradient`.

    You need this class only to change its settings or to fit a model yourself. If a problem has
    gradients, `BO` extends a plain `GP` in the same way.

    Attributes:
        points: the points [n, d] to which `gradients` belong. Each must equal a row of `data.x`.
            They are used only if the `Dataset` has no gradients of its own.
        gradients: the gradients [n, d] of the first output at `points`. NaN marks a derivative that
            is not known.
        max_derivatives: the largest number of partial derivatives, n·d, that the model uses. With
            more, it uses the gradients of the points nearest to the best one, and only the values
            of the others.
    """

    points: Any = None
    gradients: Any = None
    max_derivatives: int = _MAX_DERIVATIVES
    _takes_tilt: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "max_derivatives")
        check_smooth(self.kernel)
        shapes = [() if one is None else jnp.shape(one) for one in (self.points, self.gradients)]
        if shapes[0] != shapes[1]:
            raise ValueError("points and gradients must have the same shape, [n, d].")

    def _preset(self) -> Parts:
        return with_gradients(super()._preset(), max_derivatives=self.max_derivatives)

    def _for_output(self, index: Array) -> GP:
        if self.points is None:
            return super()._for_output(index)
        own = jnp.where(index == 0, jnp.asarray(self.gradients), jnp.nan)
        return GP._for_output(self.replace(gradients=own), index)

    def _training_rows(self, data: Dataset) -> Dataset:
        if self.points is None or data.gradient is not None:
            return data
        points = jnp.asarray(self.points, data.x.dtype)
        gradients = jnp.asarray(self.gradients, data.x.dtype)
        # A point's gradient goes to the first usable row there, so that it counts only once.
        is_at = jnp.all(points[:, None] == data.x[None], axis=2) & data.mask[None]
        rows = jnp.where(is_at.any(axis=1), is_at.argmax(axis=1), data.capacity)
        column = jnp.full_like(data.x, jnp.nan).at[rows].set(gradients, mode="drop")
        return data._replace(gradient=column)
