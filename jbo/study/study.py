"""An optimisation that the user drives, and that can outlive its process."""

import dataclasses
import numbers
import os
import secrets
import threading
from collections.abc import Mapping, Sequence
from typing import Any, overload

import numpy as np

from jbo import _checks, _html
from jbo.acquisition.objectives import Objective
from jbo.algorithms.auto import Auto
from jbo.algorithms.protocol import Algorithm
from jbo.algorithms.random_search import RandomSearch
from jbo.compiled.arguments import check_algorithm, checked_seed
from jbo.compiled.result import Result
from jbo.study import findings, tables
from jbo.study.database import Database, PatientConnection
from jbo.study.description import Description
from jbo.study.journal import Journal
from jbo.study.plan import Plan
from jbo.study.planner import Planner
from jbo.study.space import Space, as_given
from jbo.study.trial import Trial, finished, pending, read_result

_ROWS_SHOWN = 10


def checked_directions(maximize: Any, objective: Objective) -> list[bool]:
    flags = [maximize] * objective.outputs if np.ndim(maximize) == 0 else list(maximize)
    if len(flags) != objective.outputs or not all(isinstance(f, bool | np.bool_) for f in flags):
        raise ValueError(
            f"maximize must be True, False, or one of those for each of the objective's "
            f"{objective.outputs} outputs, not {maximize!r}."
        )
    if any(flags) and objective.function is not None:
        raise ValueError("maximize cannot flip an objective's function. Negate it, and minimise.")
    return list(map(bool, flags))


def signs_of(maximize: Sequence[bool], objective: Objective) -> np.ndarray:
    return np.where([*maximize, *[False] * objective.constraints], -1.0, 1.0)


class Study:
    """Ask for points, evaluate them anywhere, and tell the results in any order.

    Threads may share a study, and processes its file. When a file is reopened, whatever is left
    out is as it was stored, except `algorithm` and constraints that are functions.

    Args:
        space: a dict of `Real`, `Integer` and `Categorical`, or one (low, high) per dimension.
        algorithm: by default `Auto()`. Its `objective` declares several outputs or constraints.
        constraints: `LinearConstraint`s, and functions of the parameters that return at most 0,
            or True, where they are feasible. JAX must be able to trace the functions.
        maximize: for all outputs, or a list with an entry for each.
        noisy: whether two evaluations of one point may differ.
        seed: makes a new study repeatable.
        path: an SQLite file, which is created or reopened. By default the study is in memory.
    """

    _budget: int | None = None
    _pending_note = ""

    def __init__(
        self,
        space: Any = None,
        *,
        algorithm: Algorithm | None = None,
        constraints: Any = (),
        maximize: bool | Sequence[bool] | None = None,
        noisy: bool | None = None,
        seed: int | None = None,
        path: str | os.PathLike[str] | None = None,
    ) -> None:
        database, seed = Database(path), None if seed is None else checked_seed(seed)
        self._lock = threading.RLock()
        self._plan: tuple[int, Plan | None] = 0, None  # and the number of trials when it was made
        self._predictor: findings.Predictor | None = None
        settings = database, space, algorithm, constraints, maximize, noisy
        if (text := database.description()) is None:
            if space is None:
                where = "" if path is None else f", as there is no study at {database.path}"
                raise ValueError(f"space is needed{where}.")
            given = self._settle(*settings, secrets.randbits(32) if seed is None else seed, None)
            text = database.create(given.text())
            text = None if text == given.text() else text
        if text is not None:
            try:
                stored = Description.parse(text)
            except (ValueError, TypeError, KeyError) as error:
                raise database.damaged(f"its description: {error!r}") from error
            self._settle(*settings, stored.seed, stored)
        self._journal = Journal(database, self._space, self._objective)
        self._journal.read()

    def _settle(
        self,
        database: Database,
        space: Any,
        algorithm: Algorithm | None,
        constraints: Any,
        maximize: Any,
        noisy: bool | None,
        seed: int,
        stored: Description | None,
    ) -> Description:
        is_reading = stored is not None and space is None and not constraints
        if stored is not None:
            space = as_given(stored.parameters, stored.named) if space is None else space
            constraints = constraints or stored.linear_constraints
            algorithm = Auto(objective=stored.objective()) if algorithm is None else algorithm
            noisy = stored.noisy if noisy is None else noisy
        algorithm = Auto() if algorithm is None else algorithm
        check_algorithm(algorithm)
        self._space, self._objective = Space(space, constraints), algorithm.objective
        if maximize is None:
            is_alike = stored is not None and stored.outputs == self._objective.outputs
            maximize = stored.maximize if stored is not None and is_alike else False
        flags = checked_directions(maximize, self._objective)
        given = Description.of(self._space, self._objective, flags, bool(noisy), seed)
        self._lacks_functions = is_reading and stored is not None and stored.constraint_functions
        if self._lacks_functions:
            given = dataclasses.replace(given, constraint_functions=self._lacks_functions)
        if stored is not None and (differences := stored.differences(given)):
            raise ValueError(
                f"{database.path} holds another study: {'; '.join(differences)}. Open it as it "
                "was made, or start a new file and add the old trials to that."
            )
        signs = signs_of(flags, self._objective)
        self._planner = Planner(algorithm, self._space, signs, seed, bool(noisy), self._budget)
        if stored is None:
            self._planner.rehearse()
        return given

    @overload
    def ask(self) -> Trial: ...
    @overload
    def ask(self, count: int) -> list[Trial]: ...

    def ask(self, count: int | None = None) -> Trial | list[Trial]:
        """A new pending trial, or a list of `count`, which is shorter if the space runs out.

        Raises `SpaceExhausted` if no point is left.
        """
        trials = self._ask(1 if count is None else _checks.count("count", count))
        return trials[0] if count is None else trials

    def tell(
        self, trial: Trial | int, value: Any, *, standard_error: Any = None, note: str = ""
    ) -> Trial:
        """Record the result of a trial, or of its number. It is on the disk when this returns.

        `value` is a number, a sequence of outputs and then constraints, or a `Measurement`. NaN
        marks a failure. Telling the same result again changes nothing.
        """
        result = self._result(value, standard_error, note)
        with self._lock, self._journal.current(write=True) as connection:
            own = self._own(trial)
            done = finished(own, self._objective, *result)
            if own.status == "pending":
                self._journal.write(connection, [done])
            elif repr((own.value, own.standard_error)) != repr((done.value, done.standard_error)):
                raise ValueError(
                    f"Trial {own.number} already has the value {own.value}. To record {done.value} "
                    "as another evaluation there, call add(trial.params, value)."
                )
        return done if own.status == "pending" else own

    def add(self, params: Any, value: Any, *, standard_error: Any = None, note: str = "") -> Trial:
        """Record a result from elsewhere. It may lie outside the bounds."""
        point, result = self._space.point(params), self._result(value, standard_error, note)
        with self._lock, self._journal.current(write=True) as connection:
            trial = pending(len(self._journal.trials), point, self._space)
            self._journal.write(connection, [done := finished(trial, self._objective, *result)])
        return done

    @property
    def space(self) -> Any:
        """The parameters by name, or the bounds."""
        return self._space.given

    @property
    def trials(self) -> list[Trial]:
        """All of them by number, with what other processes have written."""
        with self._lock:
            return self._journal.read()

    @property
    def best(self) -> Trial | None:
        """The feasible trial of best mean or, if noisy, the one that the algorithm recommends.

        None if no trial is complete and feasible.
        """
        with self._lock:
            trials, plan = self._snapshot() if self._planner.domain.noisy else (self.trials, None)
            if not self._planner.can_judge(trials):
                return findings.lowest_mean(self._planner, trials)
            result = self._planner.conclude(plan, trials)
        return trials[int(result.x[0])] if result.success else None

    @property
    def pareto(self) -> list[Trial]:
        """The feasible trials that no other beats in every output, in order of the first."""
        return findings.pareto_set(self._planner, self.trials)

    def predict(self, params: Any) -> tuple[Any, Any]:
        """The model's mean and standard deviation, in the objective's units and without noise.

        For one point, or for a list of them, which adds a leading axis.
        """
        is_one = isinstance(params, Mapping) or (not self._space.is_named and np.ndim(params) < 2)
        points = [self._space.point(one) for one in ([params] if is_one else params)]
        if not points:
            raise ValueError("params is empty. Give a point, or a list of them.")
        with self._lock:
            done = [trial for trial in self.trials if trial.status != "pending"]
            if self._predictor is None or self._predictor.count != len(done):
                self._predictor = findings.Predictor(self._planner, done, self._planner.model)
            mean, std = self._predictor(np.array(list(map(self._space.encode, points))))
        return (mean[0], std[0]) if is_one else (mean, std)

    def to_dataframe(self, *, spreadsheet: bool = False) -> Any:
        """The trials as a pandas DataFrame.

        With `spreadsheet`, text that one would run as a formula gets a leading apostrophe.
        """
        return tables.to_dataframe(self.trials, self._space, self._objective, spreadsheet)

    def add_dataframe(self, table: Any) -> list[Trial]:
        """Add every row of a pandas DataFrame or, if any cell cannot be read, none.

        A row with the number and the parameters of a pending trial tells its result, and one
        that only repeats a trial is passed over. Returns the trials that are new or changed.
        """
        rows = tables.from_dataframe(table, self._space, self._objective)
        with self._lock, self._journal.current(write=True) as connection:
            changed = tables.merged(self._journal.trials, rows)
            self._journal.write(connection, changed)
        return changed

    def __repr__(self) -> str:
        statuses, path = [trial.status for trial in self.trials], self._journal.database.path
        counts = (f"{statuses.count(name)} {name}" for name in ("complete", "failed", "pending"))
        return f"<Study{'' if path is None else f' at {path}'}: {', '.join(counts)}>"

    def _repr_html_(self) -> str:
        """The best trial by its values alone, which compiles nothing, and the latest."""
        trials = self.trials
        best = findings.lowest_mean(self._planner, trials) if self._objective._is_plain else None
        shown = [*filter(None, [best]), *(t for t in trials[-_ROWS_SHOWN:] if t is not best)]
        rows = [
            [f"{t.number}{' (best value)' * (t is best)}", t.status, *t._params.values(), t.value]
            for t in shown
        ]
        return _html.table(repr(self)[1:-1], ("number", "status", *self._space.axes, "value"), rows)

    def _as_result(self) -> Result:
        """For plots. It holds no diagnostics, and so needs no algorithm's state."""
        done, best = [trial for trial in self.trials if trial.status != "pending"], self.best
        if not done:
            raise ValueError("There is nothing to plot before a trial is finished.")
        plain, signs = RandomSearch(objective=self._objective), self._planner.signs
        planner = Planner(plain, Space(self.space), signs, 0, False)
        concluded = planner.conclude(None, done).replace(x=[best.number if best else np.nan])
        return findings.result_of(planner, concluded, done)

    def _result(self, value: Any, standard_error: Any, note: Any) -> tuple[Any, Any, str]:
        if not isinstance(note, str):
            raise TypeError(f"note must be text, not {note!r}.")
        if value is None:
            raise TypeError("value is None. Is a return statement missing? NaN marks a failure.")
        try:
            values, errors = read_result(value, standard_error, self._objective.size)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Could not record the value: {error}") from error
        return values, errors, note.encode(errors="backslashreplace").decode()

    def _own(self, trial: Any) -> Trial:
        number, known = trial.number if isinstance(trial, Trial) else trial, self._journal.trials
        if isinstance(number, bool) or not isinstance(number, numbers.Integral):
            raise TypeError(
                f"trial must be a Trial or its number, not {trial!r}. "
                "For a result that was not asked for, call add(params, value)."
            )
        own = known[int(number)] if 0 <= int(number) < len(known) else None
        if own is None or (isinstance(trial, Trial) and trial._params != own._params):
            raise ValueError(f"Trial {number} is not of this study. Call add(params, value).")
        return own

    def _ask(self, count: int, most_pending: int = 0) -> list[Trial]:
        if self._lacks_functions:
            raise ValueError("To ask this study, open it with its space and constraints.")
        with self._lock:
            # First without the file's lock, so that compiling and fitting hold up nobody. If
            # another process has asked meanwhile, again under the lock, so that nobody starves.
            seen, plan = self._snapshot()
            if not (count := self._allowed(count, seen)):
                return []
            points, plan = self._planner.suggest(plan, seen, count, most_pending)
            with self._journal.current(write=True) as connection:
                if len(trials := self._journal.trials) != len(seen):
                    if not (count := self._allowed(count, trials)):
                        return []
                    plan = self._usable(self._checkpoint(connection))
                    points, plan = self._planner.suggest(plan, trials, count, most_pending)
                new = [pending(len(trials) + i, p, self._space) for i, p in enumerate(points)]
                new = [dataclasses.replace(trial, note=self._pending_note) for trial in new]
                self._journal.write(connection, new)
                stamp = len(trials) + len(new)
                if self._journal.database.path is not None:
                    row = stamp, self._planner.signature(plan.capacity), plan.dump()
                    connection.execute("INSERT OR REPLACE INTO checkpoint VALUES (0, ?, ?, ?)", row)
            self._plan = stamp, plan
        return new

    def _allowed(self, count: int, trials: Sequence[Trial]) -> int:
        return count if self._budget is None else max(0, min(count, self._budget - len(trials)))

    def _snapshot(self) -> tuple[list[Trial], Plan | None]:
        with self._journal.current() as connection:
            trials, checkpoint = list(self._journal.trials), self._checkpoint(connection)
        return trials, self._usable(checkpoint)

    def _checkpoint(self, connection: PatientConnection) -> Any:
        """The stored one, if it is newer than the plan at hand."""
        query = "SELECT trials, signature, state FROM checkpoint WHERE trials > ?"
        return next(iter(connection.execute(query, self._plan[:1]).fetchall()), None)

    def _usable(self, checkpoint: Any) -> Plan | None:
        """Another algorithm's state is passed over: ours is told the trials that it missed."""
        if checkpoint is not None:
            stamp, signature, content = checkpoint
            plan = Plan.load(content)
            if plan is not None and self._planner.recognises(plan, signature):
                self._plan = stamp, plan
        return self._plan[1]
