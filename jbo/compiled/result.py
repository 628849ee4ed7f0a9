"""What an optimisation returns."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jbo import _checks, _html
from jbo._config import Config
from jbo._summaries import brief
from jbo.compiled.luck import is_lucky, warn_of_luck
from jbo.compiled.volumes import TrueFronts, Volumes, require_front

_ROWS_SHOWN = 5


class Trials(list[Any]):
    """A result's trials. They are no arrays, so a transformed result goes without them."""


jax.tree_util.register_pytree_node(Trials, lambda _: ((), None), lambda *_: None)  # type: ignore[arg-type]


class History:
    """What `minimize` keeps of its problem and its trials. A transformed result goes without it."""

    constraints: Any = ()  # on the inputs

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, lambda _: ((), None), lambda *_: None)  # type: ignore[arg-type, return-value]

    def to_dataframe(self, spreadsheet: bool, times: bool) -> Any:
        raise NotImplementedError

    def to_study(self, path: Any) -> Any:
        raise NotImplementedError


class StaticDict(dict[str, Any]):
    """Settings by name, such as a space. As a pytree it has no leaves, so `jit` can return it."""


jax.tree_util.register_pytree_node(
    StaticDict, lambda own: ((), tuple(own.items())), lambda items, _: StaticDict(items)
)


@dataclasses.dataclass(frozen=True)
class Origin:
    """How the objective was called, so that `rescore` can call a function in the same way.

    All are equal, so that the results of different cases have one structure as pytrees.

    Attributes:
        parameter: the last argument that a sweep gave it, if any; None if that was not stored.
        had_objects: whether it got the choices themselves, as from `minimize`, and not indices.
    """

    parameter: tuple[Any, ...] | None = dataclasses.field(default=(), compare=False)
    had_objects: bool = dataclasses.field(default=False, compare=False)


class Result(Config):
    """The outcome of an optimisation: the recommended point, and the history of evaluations.

    A `Result` is a JAX pytree of arrays. If it comes from `sweep` or `vmap`, each array has a
    leading axis of replications. Attributes that do not apply to a run are None.

    Attributes:
        x: the recommended point, which is always one that was evaluated. It is a vector of shape
            [d] or, for a named space, a dict. From `run` and `sweep`, the `x` and `xs` of a named
            space are dicts of arrays. If `success` is False, it is NaN, or None for a named space
            in `minimize`.
        y: the value observed at `x`, or the mean if `x` was evaluated several times.
        replicates: the number of evaluations that `y` is the mean of.
        standard_error: the standard error of `y`, as the objective reported it or as estimated from
            the replicates. It is NaN if neither is available.
        xs, ys: the point and the value of every evaluation, in order. Rows beyond `evaluations` are
            NaN. With `keep_every=k`, `xs` holds only the points that belong to `ys[::k]`.
        best_so_far: the best feasible value of the objective after each evaluation. It is NaN until
            the first feasible one, and None with several objectives. With a `Fidelity`, only
            evaluations at the highest fidelity count.
        bounds: the search space as it was given: an array of shape [d, 2], or the named space.
        success: whether any evaluation was finite and feasible.
        evaluations: the number of calls of the objective, including those that failed.
        failures: the number of evaluations whose value was not finite.
        diagnostics: a dict of arrays that depend on the algorithm, such as counts of numerical
            problems.
        pareto: with several objectives, a Boolean mask of the evaluations on the Pareto front,
            which are those that are feasible and not dominated.
        reference: the reference point of a `Pareto` objective, if it was given one.
        directions: 1 for each minimised output and −1 for each maximised one.
        stopped: why `minimize` ended: "budget", "timeout", "target", "patience", "cost",
            "failures", "callback", or "exhausted" if no point was left to try.
        objectives: if the results are named, the names of the objectives in `y` and `ys`.
        metrics: if the results are named, the dict that the function returned at `x`.
        trials: every evaluation as a `Trial`. Only `minimize` and `maximize` provide it, and not
            when they optimise an ordinary function over plain bounds without options that need a
            study, such as `path`. A pruned trial has NaN in `ys`, but does not count as a failure.
        at_top_fidelity: with several objectives and a `Fidelity`, a mask of the evaluations at the
            highest fidelity. Only those count towards the Pareto front and its hypervolume.
        feasible: from `run` or `sweep` with `limits`, a mask of the evaluations that met them.
        limits: the outcome constraints by metric name, if there were any.
        targets: the value of each `Target`, by the name of its objective. The result holds measured
            values and not distances, so `best_so_far` is then the value nearest to the target.
        noisy: whether the objective was declared noisy or stochastic.
        recommended_at: with `recommend_every`, the number of evaluations at each checkpoint. The
            last checkpoint is the end of the run. In a sweep, this has no axis of replications.
        recommendations: the point that the algorithm would have returned at each checkpoint. It has
            the form of `x`, with an extra axis of checkpoints.
        recommended_fronts: with several objectives, the mask `pareto` as it was at each checkpoint.
        true_values: after `jbo.stats.rescore`, the true value of each of the `recommendations`, or
            NaN where there is none. With several objectives, they form the last axis.
        true_standard_errors: the standard errors of the `true_values`, if those are sample means.
        truly_feasible: after rescoring with outcome constraints, whether the true values of each of
            the `recommendations` meet them. In the statistics, a recommendation that violates them
            ranks last.
        true_ys: after rescoring with several objectives, the true objective values of each
            evaluation that was on a recommended front and is truly feasible. Other rows are NaN.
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
    feasible: Any = None
    limits: dict[str, Any] | None = None
    noisy: Any = False
    recommended_at: Any = None
    recommendations: Any = None
    recommended_fronts: Any = None
    true_values: Any = None
    true_standard_errors: Any = None
    truly_feasible: Any = None
    true_ys: Any = None
    targets: dict[str, float] | None = None
    _origin: Origin = Origin()
    _history: History | None = None

    def replication(self, index: int) -> "Result":
        """Return the replication of a sweep at `index`, as the `Result` of a single run."""
        if not np.ndim(self.success):
            raise ValueError("This is one run already.")
        one = jax.tree.map(lambda leaf: leaf[index], self.replace(recommended_at=None))
        at = self.recommended_at  # which has an axis of replications only after `vmap`
        return one.replace(recommended_at=at[index] if np.ndim(at) > 1 else at)

    def to_dataframe(self, *, spreadsheet: bool = False, times: bool = False) -> Any:
        """Return the evaluations as a pandas DataFrame, as `Study.to_dataframe` does.

        This needs a result of `minimize` or `maximize`. For a sweep, use `jbo.stats.to_dataframe`.
        """
        return self._required_history().to_dataframe(spreadsheet, times)

    def to_study(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Return a new `Study` with the settings and the evaluations of this run.

        Use the study to predict, to print a summary, or to continue the search. This needs a result
        of `minimize` or `maximize`.

        Args:
            path: a new file in which to store the study. By default, it is kept in memory.
        """
        return self._required_history().to_study(path)

    def _required_history(self) -> History:
        if self._history is None:
            raise ValueError(
                "This needs a result just as minimize or maximize returned it. For a table of a "
                "sweep, call jbo.stats.to_dataframe(results, history=True)."
            )
        return self._history

    def pareto_front(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the points and the values on the Pareto front, sorted by the first output.

        If `xs` is a dict of arrays, so are the points. This needs a single run with several
        objectives. For a sweep, select a run with `replication` first.
        """
        require_front(self.pareto is not None)
        if np.ndim(self.pareto) > 1:
            raise ValueError("Fronts differ in size. For replication i, use xs[i, pareto[i]].")
        ys = np.asarray(self.ys)
        rows = np.flatnonzero(self.pareto)
        rows = rows[np.argsort(ys[rows, 0])]
        if isinstance(self.xs, dict):
            points: Any = {name: np.asarray(column)[rows] for name, column in self.xs.items()}
        else:
            points = np.asarray(self.xs)[rows]
        return points, ys[rows]

    def hypervolume(self, reference: Any = None) -> Any:
        """Return the hypervolume of the Pareto front. A sweep gives one for each replication.

        After `jbo.stats.rescore`, it is computed from the true values of the recommended front. For
        a noisy result that was not rescored, it is computed from the observed values, with a
        warning that those are optimistic.

        Args:
            reference: the reference point, as a list in the order of the objectives or a dict by
                their names. The default is the reference point of the algorithm's objective, or
                else the worst finite value of each output over all replications. To compare
                results, pass the same reference point to each.
        """
        volume = self._volumes().final(reference)
        if is_lucky(self):
            warn_of_luck([""])
        return volume

    def hypervolume_so_far(self, reference: Any = None) -> np.ndarray:
        """Return the hypervolume after each evaluation, of the feasible evaluations until then.

        `reference` is as in `hypervolume`. After `jbo.stats.rescore`, each entry is the true
        hypervolume at the latest checkpoint, or 0 before the first checkpoint.
        """
        volumes = self._volumes().so_far(reference)
        if is_lucky(self):
            warn_of_luck([""])
        return volumes

    def _distances(self, values: Any) -> np.ndarray:
        """Of values of the objectives, with a last axis if there are several. Others stay."""
        values = np.asarray(values, float)
        if not self.targets:
            return values
        origins = self._origins(self.targets)
        return np.where(np.isnan(origins), values, np.abs(values - origins))

    def _from_deviations(self, targets: dict[str, float]) -> "Result":
        """With measured values, in place of their deviations from the `targets`."""
        if not targets:
            return self
        origins = np.nan_to_num(self._origins(targets)).astype(self.ys.dtype)
        names = ["y", "ys"] + ["best_so_far"] * (not origins.ndim)
        measured = {name: getattr(self, name) + origins for name in names}
        return self.replace(**measured, targets=StaticDict(targets))

    def _origins(self, targets: dict[str, float]) -> np.ndarray:
        """The target of each objective, or NaN."""
        return np.squeeze([targets.get(name, np.nan) for name in self.objectives or ()])

    def _checkpoints(self) -> np.ndarray:
        """`recommended_at`, without the equal rows that `vmap` gives it."""
        budgets = np.asarray(self.recommended_at)
        return budgets.reshape(-1, budgets.shape[-1])[0]

    def _volumes(self) -> Volumes:
        require_front(self.pareto is not None)
        ys, count = np.asarray(self.ys, float), np.shape(self.directions)[-1]
        is_feasible = np.isfinite(ys).all(axis=-1) & np.all(ys[..., count:] <= 0, axis=-1)
        if self.at_top_fidelity is not None:
            is_feasible &= np.asarray(self.at_top_fidelity)
        if self.feasible is not None:
            is_feasible &= np.asarray(self.feasible)
        if self.trials is not None:  # `ys` may then lack the constraints
            is_feasible = np.array([trial._is_contender for trial in self.trials], bool)
        signs = np.asarray(self.directions).reshape(-1, count)[0]
        truth = None
        if self.true_ys is not None:
            fronts = np.asarray(self.recommended_fronts)
            truth = TrueFronts(self._checkpoints(), fronts, self._distances(self.true_ys))
        outputs = self._distances(ys[..., :count])
        return Volumes(outputs, is_feasible, signs, self.reference, self.objectives, truth)

    def __str__(self) -> str:
        return self._described(str)

    def __repr__(self) -> str:
        return f"<Result: {self._described(brief)}>"

    def _described(self, show: Callable[[Any], str]) -> str:
        if _checks.is_traced(self) or not _holds_numbers(self.success):
            return f"arrays without values, x = {brief(self.x)}"
        if np.ndim(self.success):
            text = f"{np.size(self.success)} replications, {np.sum(self.success)} successful"
            if self.true_values is not None:
                return f"{text}; median true value = {show(_median(self.true_values[:, -1]))}"
            return f"{text}; median y = {show(_median(self.y))}"
        counts = f"{self.evaluations} evaluations, {self.failures} failed"
        if not self.success:
            return f"No finite, feasible value ({counts})"
        names = ", ".join(self.objectives or "y")
        return f"{names} = {show(self.y)} at x = {show(self._plain_x())} ({counts})"

    def _plain_x(self) -> Any:
        """Of one run. A named point of compiled code is shown as `minimize` would give it."""
        if not isinstance(self.bounds, StaticDict):
            return self.x
        shown = {}
        for name, parameter in self.bounds.items():
            value = np.asarray(self.x[name])
            is_gap = (
                value == np.iinfo(value.dtype).min if value.dtype.kind == "i" else np.isnan(value)
            )
            choices = getattr(parameter, "choices", ())
            is_index = not all(isinstance(choice, int | float) for choice in choices)
            if not is_gap:
                shown[name] = choices[value] if is_index else value.item()
        return shown

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        names = "x", "y", "evaluations", "failures"

        def cells(run: Result) -> list[Any]:
            return [run._plain_x(), run.y, run.evaluations, run.failures]

        if not np.ndim(self.success):
            return _html.table("Result", (), list(zip(names, cells(self), strict=True)))
        first = range(min(len(self.success), _ROWS_SHOWN))
        rows = [[row, *cells(self.replication(row))] for row in first]
        return _html.table(str(self), ("replication", *names), rows)


def _median(values: Any) -> Any:
    return np.ma.filled(np.ma.median(np.ma.masked_invalid(values), axis=0), np.nan)[()]


def _holds_numbers(leaf: Any) -> bool:
    """False after `jax.eval_shape`, or a `tree.map` to something else, such as shapes."""
    return isinstance(leaf, bool | np.generic | np.ndarray | jax.Array)
