"""An optimisation that the user drives, and that can outlive its process."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, overload

import numpy as np

from jbo import _checks
from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled.arguments import seed_or_random
from jbo.storage.database import Database
from jbo.storage.records import Outcome, Record, checked_note
from jbo.study import changes, display, exports, imports, reports, results
from jbo.study.importance import importance
from jbo.study.imports import ImportedTrials
from jbo.study.outcomes import outcome_of, with_extras
from jbo.study.outputs import output_of, outputs_of, points_of
from jbo.study.predictions import Predictor
from jbo.study.settings import Given
from jbo.study.summary import Summary, summarise
from jbo.study.tracker import Tracker
from jbo.study.trial import Trial, finished, placed, stale

Path = str | os.PathLike[str]


class Study:
    """An ask-and-tell optimisation, in which you run the evaluations yourself.

    Call `ask` for points, evaluate them anywhere, and `tell` the results in any order. Several
    threads may share one `Study`, and several processes may open the same file.

    When you reopen a file, the arguments that you leave out keep their stored values. The file
    holds no code, so pass `algorithm` again, as well as any constraints that are functions and any
    space whose choices are Python objects.

    Copying or pickling a study that is in memory gives an independent study. For a study with a
    file, the copy opens the same file.

    Args:
        space: the search space: a dict of parameters by name, `Candidates`, or plain bounds, which
            are a list with one (low, high) pair per dimension.
        algorithm: the algorithm that chooses the points. The default is `Auto()`.
        constraints: a list of constraints on the parameters. Each is a `LinearConstraint`, a
            `CardinalityConstraint`, or a function of the parameters that returns True, or a number
            of at most 0, at feasible points. A function that JAX can trace guides the search better
            than one that it cannot.
        objectives: a dict that maps each metric to optimise to "min", "max" or a `Target`. You then
            tell each result as a dict of metrics.
        limits: outcome constraints, as a dict by metric name. Give the allowed range as
            (low, high), with None for an open end. For a Boolean metric, give the value that it
            must have, True or False.
        maximize: whether higher values are better, for a study without `objectives`. Give one
            Boolean for all outputs, or a list with one for each.
        noisy: whether two evaluations of the same point may give different values.
        gradients: whether you will tell the objective's gradient with its value.
        related: up to 8 earlier studies or `Result`s of similar tasks. Their data warm-start the
            search.
        seed: the random seed, which makes a new study repeatable. A reopened study keeps its stored
            seed.
        path: an SQLite file in which to store the study. It is created, or reopened if it exists.
            By default, the study is kept in memory.

    Examples:
        >>> import jbo
        >>> study = jbo.Study({"size": jbo.Integer(1, 5)}, algorithm=jbo.RandomSearch())
        >>> for trial in study.ask(5):
        ...     told = study.tell(trial, abs(trial.params["size"] - 3))
        >>> study.best.params
        {'size': 3}
    """

    def __init__(
        self,
        space: Any = None,
        *,
        algorithm: Algorithm | None = None,
        constraints: Any = (),
        objectives: Mapping[str, Any] | None = None,
        limits: Mapping[str, Any] | None = None,
        maximize: bool | Sequence[bool] | None = None,
        noisy: bool | None = None,
        gradients: bool | None = None,
        related: Sequence[Any] | None = None,
        seed: int | None = None,
        path: Path | None = None,
    ) -> None:
        given = Given(
            space=space,
            algorithm=algorithm,
            constraints=constraints,
            maximize=maximize,
            noisy=noisy,
            objectives=objectives,
            limits=limits,
            gradients=gradients,
            related=related,
        )
        self._tracker = Tracker(Database(path), given, seed_or_random(seed))
        self._fitted: tuple[Any, Predictor] | None = None

    @overload
    def ask(self, *, fixed: Any = None, same: Any = ()) -> Trial: ...
    @overload
    def ask(self, count: int, *, fixed: Any = None, same: Any = ()) -> list[Trial]: ...

    def ask(
        self, count: int | None = None, *, fixed: Any = None, same: Any = ()
    ) -> Trial | list[Trial]:
        """Suggest the next point to evaluate, or a batch of points, as pending trials.

        Points from `enqueue` are handed out first. If you give `fixed` or `same`, they stay in the
        queue for a later call.

        Args:
            count: the number of trials in the batch.
            fixed: a dict of values at which to hold some parameters in these trials. The algorithm
                chooses the other parameters.
            same: the names of parameters that must have the same value throughout the batch, such
                as the temperature of all the wells on one plate. The algorithm chooses that value
                for the batch as a whole. If you name a conditional parameter, the parameters that
                it depends on are shared too.

        Returns:
            One `Trial`, or a list of trials if you give `count`. The list is shorter than `count`
                if the space runs out of points.

        Raises:
            SpaceExhausted: if no point is left to suggest.
        """
        wanted = 1 if count is None else _checks.count("count", count)
        trials = self._tracker.ask(lambda _: wanted, fixed, same=same)
        return trials[0] if count is None else trials

    def enqueue(self, params: Any) -> None:
        """Queue a point for a later `ask` to hand out. Queued points come out in order.

        Args:
            params: the values of some or all of the parameters. The algorithm chooses any that you
                leave out.
        """
        with self._tracker.transaction(write=True) as transaction:
            if not (codes := self._tracker.wish(params)):
                raise ValueError("params is empty. Give a value to one parameter at least.")
            transaction.enqueue(self._tracker.settings.space.stored(codes))

    def tell(
        self,
        trial: Trial | int,
        value: Any,
        *,
        standard_error: Any = None,
        cost: float | None = None,
        gradient: Any = None,
        note: str = "",
    ) -> Trial:
        """Record the result of a trial, and return the updated `Trial`.

        If the study has a file, the result is on disk when this returns. Telling the same result
        twice changes nothing, and neither does telling a pruned trial the value at which it was
        stopped.

        Args:
            trial: a `Trial` of this study, or its number.
            value: the result: a number, a dict of metrics, a `Measurement`, or a sequence of the
                outputs followed by the values of the outcome constraints. Tell NaN if the
                evaluation failed.
            standard_error: the standard error of `value`, if you know it.
            cost: what the evaluation cost. For the default, see `Trial.cost`.
            gradient: the objective's derivatives with respect to the real parameters, as a vector
                or a dict by name. The study must have `gradients=True`.
            note: any text to store with the trial. By default, a pending trial keeps its note.

        Raises:
            ValueError: if the trial already has a different result. Use `correct` to replace it.
        """
        outcome = self._outcome(value, standard_error, cost, gradient)
        return self._tracker.tell(trial, outcome, checked_note(note))

    def report(self, trial: Trial | int, value: Any, *, step: float | None = None) -> bool:
        """Record an intermediate result of a trial, and return True if the trial should stop.

        The reported values form the trial's learning curve. When this returns True, the trial has
        been marked "pruned", and you need not call `tell`. The model still learns from its curve.

        Args:
            trial: a pending `Trial`, or its number.
            value: the result so far, in any form that `tell` accepts. Leave out the metrics that
                are not known yet. A single number is taken as the first objective.
            step: how far the evaluation has come, such as the epoch. The default is one more than
                the last step. If you repeat a step or go back to an earlier one, the curve is
                replaced from there on, with a warning.

        Raises:
            ValueError: if the trial is complete, failed or abandoned, or if the study cannot prune.
                Pruning does not work with a `Fidelity`, with gradients, or with an `Objective` that
                combines outputs.
        """
        return reports.report(self._tracker, trial, value, step).status == "pruned"

    def add(
        self,
        params: Any,
        value: Any,
        *,
        standard_error: Any = None,
        cost: float | None = None,
        gradient: Any = None,
        note: str = "",
    ) -> Trial:
        """Record the result of a point that the study did not suggest, and return its new `Trial`.

        `params` is the point that was evaluated. The other arguments are those of `tell`.

        A point that lies outside the bounds, or matches no row of the `Candidates`, is recorded
        with a warning. If a point violates a constraint, the model learns from it, but it cannot
        become `best`.
        """
        outcome, note = self._outcome(value, standard_error, cost, gradient), checked_note(note)
        return imports.add_result(self._tracker, params, outcome, note)

    def correct(
        self,
        trial: Trial | int,
        value: Any,
        *,
        standard_error: Any = None,
        cost: float | None = None,
        gradient: Any = None,
        note: str | None = None,
    ) -> Trial:
        """Replace the result of a trial, and return the updated `Trial`.

        The arguments are those of `tell`. The trial keeps its cost, gradient and note unless you
        give new ones, but it does not keep its standard error. The old result stays in the trial's
        `earlier_values`.

        Raises:
            ValueError: if the trial is still pending. Use `tell` for its first result.
        """
        given = self._outcome(value, standard_error, cost, gradient)

        def corrected(own: Record) -> Record:
            if own.status == "pending":
                raise ValueError(f"Trial {own.number} has no result to correct. Call tell.")
            text = own.note if note is None else checked_note(note)
            old = own.outcome or given
            outcome = given._replace(
                cost=old.cost if cost is None else given.cost,
                gradient=given.gradient or old.gradient,
            )
            is_same = outcome.is_same(own.outcome)
            return own._replace(note=text) if is_same else own.ended(outcome, text)

        return self._tracker.update(trial, corrected)

    def abandon(self, trial: Trial | int, *, note: str | None = None) -> Trial:
        """Give up on a trial, and return the updated `Trial`.

        The search ignores an abandoned trial, whereas it learns from a failed one. If the trial
        already has a result, that result is withdrawn. If a result arrives later, you can still
        `tell` it.

        Args:
            trial: a `Trial` of this study, or its number.
            note: text to store with the trial, such as the reason. By default, it keeps its note.
        """

        def abandoned(own: Record) -> Record:
            text = own.note if note is None else checked_note(note)
            return own._replace(note=text) if own.is_abandoned else own.ended(None, text)

        return self._tracker.update(trial, abandoned)

    def change_space(
        self, space: Any, *, defaults: Mapping[str, Any] | None = None, constraints: Any = None
    ) -> None:
        """Switch to another search space, and keep all the trials so far.

        A trial with a value that the new space cannot express, such as a category that you have
        removed, stays in `trials`. The model ignores it, and it cannot be `best`. Queued points
        that no longer fit are dropped, with a warning.

        Args:
            space: the new space. You cannot switch between named parameters and plain bounds.
            defaults: a dict that gives, for each new parameter, the value that the existing trials
                were run with.
            constraints: the new constraints on the parameters. By default, the current ones stay.
        """
        changes.change_space(self._tracker, space, defaults, constraints)

    @property
    def space(self) -> Any:
        """The current search space: a dict of parameters, `Candidates`, or plain bounds."""
        self._tracker.refresh()
        return self._tracker.settings.space.given

    @property
    def trials(self) -> list[Trial]:
        """All trials in order of their numbers, including those written by other processes."""
        return self._tracker.read()

    @property
    def stale(self) -> list[Trial]:
        """The trials that have been pending for so long that their worker may have died.

        Either evaluate them and `tell` their results, or `abandon` them.

        A trial is stale once it has been pending for three times as long as the slowest trial took,
        and for at least a minute. If no trial has been told yet, it is stale after a day. Pending
        trials that were stored in file format 1 have no times, and always count as stale.
        """
        return stale(self.trials)

    @property
    def best(self) -> Trial | None:
        """The best feasible trial, or None if there is none yet.

        Trials at the same point are ranked by their mean value. If the results are noisy, a model
        decides which trial is best. A trial qualifies only if it is complete, meets every
        constraint and limit, and was run at the highest value of any `Fidelity`.
        """
        return results.best(self._tracker)

    @property
    def pareto(self) -> list[Trial]:
        """The Pareto front: the feasible trials that no other dominates.

        They are sorted by their first output. If the results are noisy, a model decides which
        trials are on the front.
        """
        return results.pareto(self._tracker)

    def hypervolume(self, reference: Any = None) -> float:
        """Return the hypervolume of the Pareto front. `reference` is as in `Result.hypervolume`."""
        return float(results.volumes(self.trials, self._tracker.settings).final(reference))

    def hypervolume_so_far(self, reference: Any = None) -> np.ndarray:
        """Return the `hypervolume` after each finished trial, in order of the trials' numbers."""
        return results.volumes(self.trials, self._tracker.settings).so_far(reference)

    def predict(
        self, params: Any, *, output: int | str | None = None, noise: bool = False
    ) -> tuple[Any, Any]:
        """Predict the result at one or more points, in the units in which results are told.

        Args:
            params: one point, or a list or a DataFrame of points.
            output: what to predict: the name of a metric in `objectives` or `limits`, or the index
                of an output. By default, the prediction has the shape of a trial's `value`.
            noise: whether the standard deviation includes the observation noise of a new
                measurement. Without it, it describes only the uncertainty about the true mean.

        Returns:
            The posterior mean and standard deviation. For a list or a DataFrame, both have a
                leading axis with an entry for each point.
        """
        with self._tracker.lock:
            predictor, (description, space, _) = self._predictor(), self._tracker.settings
        if output is not None:
            outputs = [output_of(description, output)]
        else:
            outputs = outputs_of(description)[: description.outputs if description.goals else None]
        points, is_one = points_of(params, space)
        moments = predictor(np.array(list(map(space.encode, points))), noise)
        mean, std = np.stack([one.moments(*moments) for one in outputs], axis=-1)
        if len(outputs) == 1:
            mean, std = mean[:, 0], std[:, 0]
        return (mean[0], std[0]) if is_one else (mean, std)

    def importance(self, *, output: int | str = 0) -> dict[str, float]:
        """Estimate how much each parameter matters, as a dict of shares that sum to 1.

        A parameter's share is its total Sobol index in the model's posterior mean, rescaled. Only
        feasible points are considered, and with `Candidates` only the table's rows. If one column
        determines others, as a name determines its descriptors, it gets their whole share and they
        get 0.

        Args:
            output: the name of a metric, or the index of an output. The default is the first
                objective.

        Raises:
            ValueError: if fewer than two trials have a result.
        """
        with self._tracker.lock:
            predictor, (description, space, _) = self._predictor(), self._tracker.settings
        return importance(predictor, space, output_of(description, output).column)

    def summary(self, *, output: int | str = 0) -> Summary:
        """Summarise what has been found, how reliable the model is, and whether to continue.

        Print the returned `Summary` for a report in plain words, or read its attributes.

        Args:
            output: the name or index of the objective to summarise. The default is the first.
        """
        with self._tracker.lock:
            return summarise(self._tracker, self._predictor, output)

    def to_dataframe(self, *, spreadsheet: bool = False, times: bool = False) -> Any:
        """Return the trials as a pandas DataFrame, with one row for each.

        Args:
            spreadsheet: whether to put an apostrophe before any text that a spreadsheet program
                would run as a formula.
            times: whether to add columns that say when each trial was asked and told.
        """
        return exports.to_dataframe(self._tracker, spreadsheet, times)

    def to_file(self, path: Path, *, pending: bool = False) -> None:
        """Write the trials to a .csv, .tsv or .xlsx file, which `add_file` can read back.

        If the file exists, it is updated, and the columns, notes and worksheets that you have added
        to it are kept.

        Args:
            path: the file to write. Its extension decides the format.
            pending: whether to write a worksheet to fill in, which has only the pending trials and
                empty columns for their results. Real parameters are rounded to values that are
                practical to set, and `add_file` later records those rounded values. An earlier
                worksheet is replaced only if the study already holds everything in it.

        Raises:
            FileExistsError: if the file has results or other entries that would be lost. The
                message names them, and nothing is written. Import them with `add_file` first.
        """
        exports.to_file(self._tracker, path, pending)

    def add_dataframe(self, table: Any) -> ImportedTrials:
        """Import trials and results from the rows of a pandas DataFrame.

        A row with the number and the parameters of an existing trial completes or corrects that
        trial. A row that only repeats a trial is skipped. Any other row is added as a new trial. If
        any cell cannot be read, an error is raised and nothing is imported.

        Returns:
            The trials that were added or changed, as `ImportedTrials`.
        """
        return imports.add_dataframe(self._tracker, table)

    def add_file(
        self,
        path: Path,
        *,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> ImportedTrials:
        """Import trials and results from a CSV, TSV or Excel file, as `add_dataframe` does.

        You need `sheet`, `decimal` or `encoding` only if an error message asks for it.

        Args:
            path: the file to read, of up to 100,000 rows and 100 MB.
            sheet: the name of the sheet to read from a workbook.
            decimal: the decimal separator, "." or ",".
            encoding: the encoding of a text file, such as "cp1252".
        """
        return imports.add_file(self._tracker, path, sheet, decimal, encoding)

    def __repr__(self) -> str:
        return f"<{display.summary(self.trials, self._tracker.store.database.path)}>"

    def _repr_html_(self) -> str:
        return display.html(self.trials, self._tracker.settings, self._tracker.store.database.path)

    def __getstate__(self) -> dict[str, Any]:
        with (tracker := self._tracker).lock:
            (description, space, algorithm), database = tracker.settings, tracker.store.database
            state = {"algorithm": algorithm, "noisy": description.noisy, "path": database.path}
            state |= {"gradients": description.gradients}
            state |= {"parameters": space.parameters, "functions": tracker.settings.functions}
            if database.path is None:
                state |= {"dump": database.dump(), "checkpoint": tracker.checkpoint()}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        database = Database(state["path"])
        if database.path is None:
            database.load(state["dump"])
        # By its path alone, as the space may have changed since.
        given = Given(
            algorithm=state["algorithm"], noisy=state["noisy"], gradients=state.get("gradients")
        )
        self._open(database, given, state["parameters"], state["functions"])
        self._tracker.restore(state.get("checkpoint"))

    def _open(self, database: Database, given: Given, parameters: Any, functions: Any) -> None:
        """On a database that holds a study, with the code that this only names."""
        self._tracker, self._fitted = Tracker(database, given, 0), None
        self._tracker.adopt_code(parameters, functions)

    def _outcome(self, value: Any, standard_error: Any, cost: Any, gradient: Any) -> Outcome:
        if value is None:
            raise TypeError("value is None. Is a return statement missing? NaN marks a failure.")
        description, _, algorithm = self._tracker.settings
        try:
            outcome = outcome_of(value, standard_error, algorithm.objective, description.goals)
            return with_extras(outcome, cost, gradient, self._tracker.settings)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Could not record the value: {error}") from error

    def _predictor(self) -> Predictor:
        done, tracker = finished(placed(self.trials)), self._tracker
        if self._fitted is None or self._fitted[0] != (len(done), tracker.rewrites):
            predictor = Predictor(tracker.planner, done, tracker.planner.model)
            self._fitted = (len(done), tracker.rewrites), predictor
        return self._fitted[1]
