"""Finding the noisy readings that all the others contradict.

Each reading is compared with what the model predicts for it from the rest. The errors are measured
against their own median size, which a few wrong readings cannot inflate as they do a fitted noise.
Only noisy values are screened: without noise, a surprise is a discovery.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo.models.data import Dataset, history_index, only
from jbo.models.warping import modelled_data

DISCOUNTED = "discounted"  # their mask's name among the diagnostics
_FEWEST_READINGS = 10
_MOST_PASSES = 4
_MEDIAN_OF_NORMAL_ERRORS = 0.6745  # of their sizes, in standard deviations
# A wrong reading makes its neighbours look wrong in the other direction. So a pass takes only the
# errors that have the sign of the largest, and at least this share of its size.
_SHARE_OF_LARGEST = 0.7


def _objective(values: Array) -> Array:
    return values if values.ndim == 1 else values[:, 0]


def _errors(model: Any, data: Dataset, fit: Any) -> Array:
    """The objective's leave-one-out errors, in robust standard deviations; 0 without a value."""
    mean, std = model.posterior(data, fit).leave_one_out()
    errors = _objective((modelled_data(model, data, fit).y - mean) / std)
    # Where most readings are all but exact, the model's own standard deviation is the least unit.
    errors /= jnp.maximum(jnp.nanmedian(jnp.abs(errors)) / _MEDIAN_OF_NORMAL_ERRORS, 1)
    return jnp.where(jnp.isfinite(errors), errors, 0)


def wrong_readings(
    model: Any,
    data: Dataset,
    fit: Any,
    threshold: float | Array,
    *,
    may_be_high: Array,
    may_be_low: Array,
) -> Array:
    """Which rows have an error beyond the `threshold`, among those that may be too high or low."""
    model, data, fit, threshold = jax.lax.stop_gradient((model, data, fit, threshold))

    def screen(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        signs, passes, _ = carry  # of the errors of the rows that are set aside; 0 for the others
        errors = _errors(model, only(data, signs == 0), fit)
        largest = errors[jnp.argmax(jnp.abs(errors))]
        is_new = (jnp.abs(errors) > threshold) & (errors / largest > _SHARE_OF_LARGEST)
        signs = jnp.where(is_new, jnp.sign(errors), signs)
        return signs, passes + 1, is_new.any() & (passes + 1 < _MOST_PASSES)

    is_due = may_be_high.any() & (data.mask.sum() >= _FEWEST_READINGS)
    start = jnp.zeros(data.capacity, data.y.dtype), jnp.int32(0), is_due
    signs = jax.lax.while_loop(lambda carry: carry[2], screen, start)[0]
    return ((signs > 0) & may_be_high) | ((signs < 0) & may_be_low)


def among_measurements(
    model: Any,
    data: Dataset,
    fit: Any,
    threshold: float | Array,
    *,
    rows: Dataset,
    grace: int,
    is_noisy: bool | Array = True,
) -> Array:
    """The wrong readings of `data`, which is `rows` with stand-ins for failures.

    Only noisy measurements are doubted, and none of the last `grace` for being too good.
    """
    is_measured = is_noisy & (data.y == rows.y).reshape(data.capacity, -1).all(axis=1)
    if data.imputed is not None:
        is_measured &= ~data.imputed
    is_tested = history_index(data) < data.count - grace
    suspects = {"may_be_high": is_measured, "may_be_low": is_measured & is_tested}
    return wrong_readings(model, data, fit, threshold, **suspects)


def in_history(mask: Array, rows: Dataset, capacity: int) -> Array:
    """From a mask of some rows to one of the whole history."""
    return jnp.zeros(capacity, bool).at[history_index(rows)].max(mask)


def warn_of_discounted(result: Any, ys: np.ndarray, sign: float, numbers: Sequence[int]) -> None:
    """Name the discounted readings that beat all the others by far.

    A user expects one of those to be the best, and should check it. `ys` are the values of a
    `Result`'s evaluations, and `numbers` those of their trials.
    """
    is_discounted = result.diagnostics.get(DISCOUNTED)
    if is_discounted is None or not is_discounted.any():
        return
    values = ys.reshape(len(ys), -1)[:, 0]
    losses = sign * values
    trusted = losses[~is_discounted & np.isfinite(losses)]
    if not len(trusted):
        return
    # A reading that is only lucky lies nearer to the lowest than the lowest does to the median.
    limit = trusted.min() - (np.median(trusted) - trusted.min())
    rows = np.flatnonzero(is_discounted & (losses < limit)).tolist()
    if rows:
        listed = ", ".join(f"trial {numbers[row]} ({values[row]:.6g})" for row in rows)
        warnings.warn(
            f"These readings are far better than the others allow, so they were discounted as "
            f"mistakes: {listed}. Check them. In a Study, correct(trial, value) replaces one.",
            RuntimeWarning,
            stacklevel=5,
        )
