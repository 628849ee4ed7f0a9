"""From an algorithm's last state, and the driver's history, to a `Result`."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Domain
from jbo.acquisition.objectives import MultiObjective
from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled.history import point_hashes
from jbo.compiled.result import Result
from jbo.models.data import Dataset, location_and_scale
from jbo.numerics.pareto import non_dominated


def _mean_and_error(history: Dataset, rows: Array) -> tuple[Array, Array]:
    def of_one_output(values: Array, errors: Array) -> tuple[Array, Array]:
        mean, std = location_and_scale(values, rows)
        differ = jnp.any(rows & (values != values[jnp.argmax(rows)]))
        sampled = jnp.where(rows.sum() > 1, jnp.where(differ, std, 0), jnp.nan)
        reported = jnp.sqrt(jnp.mean(errors**2, where=rows))
        std = jnp.where(jnp.isfinite(reported), reported, sampled)
        return jnp.where(rows.any(), mean, jnp.nan), std / jnp.sqrt(rows.sum(dtype=std.dtype))

    both = of_one_output if history.y.ndim == 1 else jax.vmap(of_one_output, 1)
    return both(history.y, history.standard_error)


def conclude(
    algorithm: Algorithm, domain: Domain, state: Any, history: Dataset, xs: Array, keep_every: int
) -> Result:
    """`history` is the driver's own record in the unit cube, and `xs` in the user's units.

    If not every point is kept, `history` holds their hashes, and the result's x is in the cube.
    """
    recommended, counts = algorithm.recommend(state), history.mask
    if domain.fidelities is not None:
        counts &= domain.fidelities.is_top(history.x)
    if keep_every == 1:
        gaps = jnp.abs(history.x - recommended[None]).max(axis=1)
    else:
        gaps = jnp.where(
            jnp.all(history.x == point_hashes(recommended[None]), axis=1), 0.0, jnp.inf
        )
    gaps = jnp.where(counts, gaps, jnp.inf)
    row = jnp.argmin(gaps)
    replicates = history.mask & jnp.all(history.x == history.x[row][None], axis=1)
    ys = history.y.reshape(history.capacity, -1)
    success = jnp.isfinite(gaps[row])
    y, error = _mean_and_error(history, replicates & success)
    objective = algorithm.objective
    feasible = counts & (objective.violation(history.y) == 0)
    progress: Any
    if isinstance(objective, MultiObjective):
        progress = {"pareto": non_dominated(ys[:, : objective.outputs], feasible)}
        if domain.fidelities is not None:
            progress["at_top_fidelity"] = history.filled & domain.fidelities.is_top(history.x)
        if objective._reference is not None:
            progress["reference"] = jnp.asarray(objective._reference, ys.dtype)
    else:
        values = objective.value(history.y)
        lowest = jax.lax.cummin(jnp.where(feasible & jnp.isfinite(values), values, jnp.inf))
        progress = {"best_so_far": jnp.where(lowest < jnp.inf, lowest, jnp.nan)}
    return Result(
        x=jnp.where(success, xs[row] if keep_every == 1 else recommended, jnp.nan),
        y=y,
        replicates=jnp.sum(replicates & success, dtype=jnp.int32),
        standard_error=error,
        xs=jnp.where(history.filled[::keep_every, None], xs, jnp.nan),
        ys=history.y,
        success=success,
        evaluations=history.count,
        failures=history.count - history.mask.sum(dtype=jnp.int32),
        diagnostics=algorithm.diagnostics(state),
        directions=jnp.ones(objective.outputs, jnp.int32),
        **progress,
    )
