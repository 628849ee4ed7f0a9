"""What an optimisation returns."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks, _html
from jbo._config import Config
from jbo._domain import Domain
from jbo._summaries import brief
from jbo.acquisition.objectives import MultiObjective
from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled.history import point_hashes
from jbo.compiled.volumes import Volumes, require_front
from jbo.models.data import Dataset, location_and_scale
from jbo.numerics.pareto import non_dominated

_ROWS_SHOWN = 5


class Trials(list[Any]):
    """A result's trials. They are no arrays, so a transformed result goes without them."""


jax.tree_util.register_pytree_node(Trials, lambda _: ((), None), lambda *_: None)  # type: ignore[arg-type]


class Result(Config):
    """A pytree of arrays. From `sweep` or `vmap`, each has a leading axis of replications.

    Attributes:
        x: the recommended point [d], always an evaluated one. NaN without `success`.
        y: the value observed there, or the mean of several.
        replicates: how many those are.
        standard_error: of `y`, as the objective reported it or from the replicates; else NaN.
        xs, ys: every evaluation, in order. Rows past `evaluations` are NaN. With `keep_every`=k,
            `xs` holds only the points of `ys[::k]`.
        best_so_far: after each evaluation, the best feasible value of the objective; NaN before
            the first. None with several objectives. Only the top of a `Fidelity` counts.
        bounds: as they were given, [d, 2], or the named space.
        success: whether any evaluation was finite and feasible.
        evaluations: calls of the objective, failures included.
        failures: evaluations that were not finite.
        diagnostics: the algorithm's own arrays, such as counts of numerical trouble.
        pareto: with several objectives, which evaluations are feasible and beaten by no other.
        reference: that of a `Pareto` objective, if it was given one.
        directions: 1 for each minimised output and −1 for each maximised one.
        stopped: why `minimize` ended: "budget", "timeout", "target", "patience", "cost",
            "callback" or "exhausted".
        objectives, metrics: with results by name, the names of what `y` and `ys` hold, and the
            dict that was returned at `x`.
        trials: every evaluation as a `Trial`, from `minimize` unless it had a plain function of
            plain bounds. A pruned one has NaN in `ys`, and is no failure.
        at_top_fidelity: with several objectives and a `Fidelity`, which evaluations were at its
            top. Only those count towards the front and its hypervolume.
    """

    x: Any
    y: Any
    replicates: Any
    standard_error: Any
    xs: Any
    ys: Any
    success: Any
    evaluations: Any
    failures: Any
    diagnostics: dict[str, Any]
    best_so_far: Any = None
    bounds: Any = None
    pareto: Any = None
    directions: Any = None
    stopped: str | None = None
    objectives: tuple[str, ...] | None = None
    metrics: dict[str, Any] | None = None
    trials: list[Any] | None = None
    reference: Any = None
    at_top_fidelity: Any = None

    def replication(self, index: int) -> "Result":
        """One run of a sweep."""
        if not np.ndim(self.success):
            raise ValueError("This is one run already.")
        return jax.tree.map(lambda leaf: leaf[index], self)

    def pareto_front(self) -> tuple[np.ndarray, np.ndarray]:
        """The points and the values of one run's Pareto front, in order of the first output."""
        require_front(self.pareto is not None)
        if np.ndim(self.pareto) > 1:
            raise ValueError("Fronts differ in size. For replication i, use xs[i, pareto[i]].")
        xs, ys = (np.asarray(rows)[np.asarray(self.pareto)] for rows in (self.xs, self.ys))
        order = np.argsort(ys[:, 0])
        return xs[order], ys[order]

    def hypervolume(self, reference: Any = None) -> Any:
        """The volume between the Pareto front and `reference`, for each replication.

        `reference` is a list in the objectives' order, or a dict by their names. The default is
        the objective's, or else the worst finite value of each output over all replications. Give
        one to compare results.
        """
        return self._volumes().final(reference)

    def hypervolume_so_far(self, reference: Any = None) -> np.ndarray:
        """After each evaluation, the `hypervolume` of the feasible ones until then."""
        return self._volumes().so_far(reference)

    def _volumes(self) -> Volumes:
        require_front(self.pareto is not None)
        ys, count = np.asarray(self.ys, float), np.shape(self.directions)[-1]
        is_feasible = np.isfinite(ys).all(axis=-1) & np.all(ys[..., count:] <= 0, axis=-1)
        if self.at_top_fidelity is not None:
            is_feasible &= np.asarray(self.at_top_fidelity)
        if self.trials is not None:  # `ys` may then lack the constraints
            is_feasible = np.array([trial._is_contender for trial in self.trials], bool)
        signs = np.asarray(self.directions).reshape(-1, count)[0]
        return Volumes(ys[..., :count], is_feasible, signs, self.reference, self.objectives)

    def __str__(self) -> str:
        return self._described(str)

    def __repr__(self) -> str:
        return f"<Result: {self._described(brief)}>"

    def _described(self, show: Callable[[Any], str]) -> str:
        if _checks.is_traced(self) or not _holds_numbers(self.success):
            return f"arrays without values, x = {brief(self.x)}"
        if np.ndim(self.success):
            medians = np.ma.median(np.ma.masked_invalid(self.y), axis=0)
            return (
                f"{np.size(self.success)} replications, {np.sum(self.success)} successful; "
                f"median y = {show(np.ma.filled(medians, np.nan)[()])}"
            )
        counts = f"{self.evaluations} evaluations, {self.failures} failed"
        if not self.success:
            return f"No finite, feasible value ({counts})"
        return (
            f"{', '.join(self.objectives or 'y')} = {show(self.y)} at x = {show(self.x)} ({counts})"
        )

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        names = "x", "y", "evaluations", "failures"
        if not np.ndim(self.success):
            return _html.table("Result", (), [(name, getattr(self, name)) for name in names])
        first = range(min(len(self.success), _ROWS_SHOWN))
        rows = [[row, *(np.asarray(getattr(self, name))[row] for name in names)] for row in first]
        return _html.table(str(self), ("replication", *names), rows)


def _holds_numbers(leaf: Any) -> bool:
    """False after `jax.eval_shape`, or a `tree.map` to something else, such as shapes."""
    return isinstance(leaf, bool | np.generic | np.ndarray | jax.Array)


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
