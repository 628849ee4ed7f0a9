"""What an optimisation returns."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo.algorithms.protocol import Algorithm
from jbo.models.data import Dataset


class Result(Config):
    """A pytree of arrays. From `sweep` or `vmap`, each has a leading axis of replications.

    Attributes:
        x: the recommended point [d], always an evaluated one. NaN without `success`.
        y: the value observed there, or the mean of several.
        xs, ys: every evaluation, in order. Rows past `evaluations` are NaN.
        success: whether any evaluation was finite and feasible.
        evaluations: calls of the objective, failures included.
        failures: evaluations that were not finite.
        diagnostics: the algorithm's own arrays, such as counts of numerical trouble.
    """

    x: Any
    y: Any
    xs: Any
    ys: Any
    success: Any
    evaluations: Any
    failures: Any
    diagnostics: dict[str, Any]

    def __str__(self) -> str:
        if _checks.is_traced(self):
            return repr(self)
        if np.ndim(self.success):
            return (
                f"{np.size(self.success)} replications, {np.sum(self.success)} successful; "
                f"median y = {np.ma.median(np.ma.masked_invalid(self.y), axis=0)}"
            )
        counts = f"{self.evaluations} evaluations, {self.failures} failed"
        if not self.success:
            return f"No finite, feasible value ({counts})"
        return f"y = {self.y} at x = {self.x} ({counts})"


def conclude(algorithm: Algorithm, state: Any, history: Dataset, xs: Array) -> Result:
    """`history` is the driver's own record in the unit cube, and `xs` in the user's units."""
    recommended = algorithm.recommend(state)
    gaps = jnp.where(history.mask, jnp.abs(history.x - recommended[None]).max(axis=1), jnp.inf)
    row = jnp.argmin(gaps)
    replicates = history.mask & jnp.all(history.x == history.x[row][None], axis=1)
    ys = history.y.reshape(history.capacity, -1)
    shifts = jnp.where(replicates[:, None], ys - ys[row][None], 0)
    y = (ys[row] + shifts.sum(axis=0) / replicates.sum()).reshape(history.y.shape[1:])
    success = jnp.isfinite(gaps[row])
    return Result(
        x=jnp.where(success, xs[row], jnp.nan),
        y=jnp.where(success, y, jnp.nan),
        xs=jnp.where(history.filled[:, None], xs, jnp.nan),
        ys=history.y,
        success=success,
        evaluations=history.count,
        failures=history.count - history.mask.sum(dtype=jnp.int32),
        diagnostics=algorithm.diagnostics(state),
    )
