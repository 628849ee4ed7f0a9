"""Warps of the values, which make them look more like a GP's."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo.models.data import Dataset, location_and_scale
from jbo.models.fitting import Fit
from jbo.models.folded import Targets, is_loss
from jbo.models.gp import GP
from jbo.models.hyperparameters import Hyperparameter, LogNormal, Values
from jbo.models.parts import Parts, Standardised, Warp
from jbo.models.priors import Priors, log_of
from jbo.models.protocols import WarpsValues, provides

# Relative to a typical height. At its upper limit the warp is a straight line.
_LOWEST_KNEE, _HIGHEST_KNEE = math.exp(-6), math.exp(14)
_DEEPEST = -0.9  # knees below the lowest value; the logarithm ends at −1


def _log_typical_size(data: Dataset) -> Array:
    """The logarithm of the geometric mean of |y|, over the values that are not zero."""
    size = jnp.where(data.mask, jnp.abs(data.y), 0)
    return jnp.sum(jnp.log(jnp.where(size > 0, size, 1))) / jnp.maximum(jnp.sum(size > 0), 1)


def warp(data: Dataset, log_knee: Array) -> tuple[Dataset, Array]:
    """sign(y)·log(1 + |y| / knee) for each row, and the logarithm of that map's slope.

    The knee is in units of the geometric mean of |y|, so the values' own unit does not matter.
    """
    size = jnp.where(data.mask, jnp.abs(data.y), 0)
    log_unit = _log_typical_size(data)
    warped = jnp.log1p(size * jnp.exp(-log_unit - log_knee))
    log_slope = -warped - log_unit - log_knee
    is_known = jnp.isfinite(data.standard_error)  # a NaN must stay out of the gradient
    error = jnp.where(is_known, data.standard_error, 0) * jnp.exp(log_slope)
    return data._replace(
        y=jnp.where(data.mask, jnp.where(data.y < 0, -warped, warped), jnp.nan),
        standard_error=jnp.where(is_known, error, jnp.nan),
    ), log_slope


def with_log_heights(data: Dataset, knee: float | Array) -> Dataset:
    """One output as a `WarpedGP` would see it, at a fixed knee that is relative as in `warp`."""
    heights = LogWarp(priors=Priors())._heights(data)
    return warp(heights, jnp.log(jnp.asarray(knee, data.y.dtype)))[0]


class LogWarp(Warp):
    """A logarithm with a fitted knee, of an objective's height above its lowest value.

    A constraint is measured from 0 instead, so that its sign still says what is feasible. So is a
    deviation from a target.
    """

    priors: Priors
    objectives: int = 1  # how many of the outputs are; the others are constraints
    targets: Targets = ()
    is_objective: bool | Array = True

    @property
    def is_identity(self) -> bool:
        return False

    def hyperparameters(self, data: Dataset) -> dict[str, Hyperparameter]:
        prior = LogNormal.peaked_at(log_of(self.priors.knee), self.priors.knee_width)
        return {"knee": Hyperparameter(1.0, low=_LOWEST_KNEE, high=_HIGHEST_KNEE, prior=prior)}

    def for_output(self, index: Array) -> "LogWarp":
        return self.replace(is_objective=is_loss(index, self.objectives, self.targets))

    def reported(self, values: Values, data: Dataset, unit: Array) -> Values:
        return {"knee": self.unit(values, data)}

    def standardiser(self, data: Dataset) -> Callable[[Values], Standardised]:
        heights = self._heights(data)

        def standardise(values: Values) -> Standardised:
            warped, log_slope = warp(heights, jnp.log(values["knee"]))
            rows = Standardised.of(warped)
            # The lowest value lies at the warp's steepest point by construction. Counting its
            # slope would reward an ever smaller knee.
            is_counted = jnp.abs(warped.y) > 0
            log_jacobian = jnp.sum(jnp.where(is_counted, log_slope - jnp.log(rows.scale), 0))
            return rows._replace(log_slope=log_slope, log_jacobian=log_jacobian)

        return standardise

    def unit(self, values: Values, data: Dataset) -> Array:
        return values["knee"] * jnp.exp(_log_typical_size(self._heights(data)))

    def of_new_value(self, values: Values, data: Dataset, y: Array) -> Array:
        """The warp of an objective's value that is not in the data, and may lie below all of it."""
        rise = (y - self._origin(data)) / self.unit(values, data)
        return jnp.log1p(jnp.maximum(rise, _DEEPEST))

    def _origin(self, data: Dataset) -> Array:
        lowest = jnp.min(jnp.where(data.mask, data.y, jnp.inf))
        return jnp.where(data.mask.any() & self.is_objective, lowest, 0)

    def _heights(self, data: Dataset) -> Dataset:
        return data._replace(y=data.y - self._origin(data))


class WarpedGP(GP):
    """A `GP` of log-warped values, for objectives whose values span orders of magnitude.

    It models log(1 + (y − min y) / knee), and fits the knee together with the other
    hyperparameters. The warp is nearly linear for heights below the knee, and logarithmic above it.

    Pass it the original values. Its posterior predicts on the warped scale, and `warped(data, fit)`
    returns the data on that scale. If you set `noise`, give it in the objective's units. The fit
    reports the amplitude and the noise in those units too, converted by the warp's slope at the
    lowest value.

    Attributes:
        outputs: how many of the leading columns of `data.y` are objectives. `BO` sets it for you.
            The other columns are constraints. They are warped to sign(y)·log(1 + |y| / knee), which
            keeps their sign and so their feasibility.
    """

    outputs: int = 1

    def warped(self, data: Dataset, fit: Fit) -> Dataset:
        """The data as the posterior sees it.

        Args:
            data: the `Dataset` that was fitted.
            fit: what `fit` returned.

        Returns:
            The same rows, with warped values and standard errors.
        """
        return self._warped(data, fit)

    def _preset(self) -> Parts:
        warp = LogWarp(priors=self._priors, objectives=self.outputs)
        return super()._preset()._replace(warp=warp)


def has_log_warp(model: Any) -> bool:
    return isinstance(model, GP) and isinstance(model._parts.warp, LogWarp)


def is_warping(model: Any) -> bool:
    """Whether a model's posterior is over other values than those that were told."""
    return provides(model, WarpsValues) or has_log_warp(model)


def modelled_data(model: Any, data: Dataset, fit: Any) -> Dataset:
    """The data in the units of any model's posterior."""
    if provides(model, WarpsValues):
        return model.warped(data, fit)
    return model._warped(data, fit) if has_log_warp(model) else data


def warped_reference(model: GP, data: Dataset, fit: Fit, reference: Array) -> Array:
    """A value for each objective, in the units of a model that `has_log_warp`."""

    def of_all(own_model: Any, own: Dataset, values: Values) -> Array:
        return own_model._parts.warp.of_new_value(values, own, reference)

    return jnp.diagonal(model._map_outputs(of_all, data, fit))


def copula_and_bilog(data: Dataset, among: Dataset) -> Dataset:
    """SCBO's warps: the first output to a normal, by its ranks `among` data that holds its values,
    and the others to sign(y)·log(1 + |y|).
    """
    values, limits, mask = data.y[:, 0], data.y[:, 1:], data.mask
    ordered = jnp.sort(jnp.where(among.mask, among.y[:, 0], jnp.inf))
    below, up_to = (jnp.searchsorted(ordered, values, side) for side in ("left", "right"))
    normal = jax.scipy.special.ndtri((below + up_to).astype(values.dtype) / (2 * among.mask.sum()))
    y = jnp.column_stack(
        [jnp.where(mask, normal, jnp.nan), jnp.sign(limits) * jnp.log1p(jnp.abs(limits))]
    )
    # Ranks have no slope of their own, so an error keeps its share of the spread.
    slopes = jnp.pad(1 / (1 + jnp.abs(limits)), ((0, 0), (1, 0)))
    slopes = slopes.at[:, 0].set(1 / location_and_scale(among.y[:, 0], among.mask)[1])
    return data._replace(y=y, standard_error=data.standard_error * slopes)
