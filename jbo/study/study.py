"""An optimisation that the user drives, and that can outlive its process."""

import numbers
import os
import threading
from collections.abc import Mapping, Sequence
from typing import Any, overload

import numpy as np

from jbo import _checks, _html
from jbo.algorithms.parts.protocol import Algorithm
from jbo.algorithms.random_search import RandomSearch
from jbo.compiled.arguments import seed_or_random
from jbo.compiled.result import Result
from jbo.spaces.space import Space
from jbo.storage import tables
from jbo.storage.checkpoints import Checkpoint, read_checkpoint, write_checkpoint
from jbo.storage.database import Database
from jbo.storage.description import Description
from jbo.storage.records import Record, TrialStore
from jbo.study import results
from jbo.study.planner import Plan, Planner
from jbo.study.predictions import Predictor
from jbo.study.settings import settled, signs_of
from jbo.study.trial import Trial, read_result

_ROWS_SHOWN = 10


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
    _most_pending = 0  # saying how many can be pending at most saves a compilation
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
        database, self._lock = Database(path), threading.RLock()
        self._plan: Plan | None = None
        self._planned_at = 0  # the number of trials then
        self._predictor: Predictor | None = None
        given = space, algorithm, constraints, maximize, noisy, seed_or_random(seed)
        if (text := database.description()) is None:
            if space is None:
                where = "" if path is None else f", as there is no study at {database.path}"
                raise ValueError(f"space is needed{where}.")
            self._adopt(*settled(*given, None))
            self._planner.rehearse(self._most_pending)
            text = database.create(self._description.text())
            text = None if text == self._description.text() else text
        if text is not None:
            try:
                stored = Description.parse(text)
            except (ValueError, TypeError, KeyError) as error:
                raise database.damaged(f"its description: {error!r}") from error
            settings = settled(*given, stored)
            if differences := stored.differences(settings[0]):
                raise ValueError(
                    f"{database.path} holds another study: {'; '.join(differences)}. Open it as "
                    "it was made, or start a new file and add the old trials to that."
                )
            self._adopt(*settings)
        self._store = TrialStore(database, self._space, self._objective.size, self._planner.trial)
        self._store.read()

    def _adopt(self, description: Description, space: Space, algorithm: Algorithm) -> None:
        self._description, self._space, self._objective = description, space, algorithm.objective
        signs, noisy = signs_of(description.maximize, self._objective), description.noisy
        self._planner = Planner(algorithm, space, signs, description.seed, noisy, self._budget)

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
        with self._lock, self._store.current(write=True) as connection:
            own = self._own(trial)
            record = Record(own.number, own._point, *result)
            if own.status == "pending":
                return self._store.write(connection, [record])[0]
            if repr(own._record[2:4]) != repr(record[2:4]):
                done = self._planner.trial(record)
                raise ValueError(
                    f"Trial {own.number} already has the value {own.value}. To record {done.value} "
                    "as another evaluation there, call add(trial.params, value)."
                )
        return own

    def add(self, params: Any, value: Any, *, standard_error: Any = None, note: str = "") -> Trial:
        """Record a result from elsewhere. It may lie outside the bounds."""
        point, result = self._space.point(params), self._result(value, standard_error, note)
        with self._lock, self._store.current(write=True) as connection:
            return self._store.write(connection, [Record(len(self._store.trials), point, *result)])[
                0
            ]

    @property
    def space(self) -> Any:
        """The parameters by name, or the bounds."""
        return self._space.given

    @property
    def trials(self) -> list[Trial]:
        """All of them by number, with what other processes have written."""
        with self._lock:
            return self._store.read()

    @property
    def best(self) -> Trial | None:
        """The feasible trial of best mean or, if noisy, the one that the algorithm recommends.

        None if no trial is complete and feasible.
        """
        with self._lock:
            if not self._planner.can_judge(trials := self.trials):
                return results.lowest_mean(self._planner, trials)
            trials, plan = self._snapshot()
            result = self._planner.conclude(plan, trials)
        return trials[int(result.x[0])] if result.success else None

    @property
    def pareto(self) -> list[Trial]:
        """The feasible trials that no other beats in every output, in order of the first."""
        return results.pareto_set(self._planner, self.trials)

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
                self._predictor = Predictor(self._planner, done, self._planner.model)
            mean, std = self._predictor(np.array(list(map(self._space.encode, points))))
        return (mean[0], std[0]) if is_one else (mean, std)

    def to_dataframe(self, *, spreadsheet: bool = False) -> Any:
        """The trials as a pandas DataFrame.

        With `spreadsheet`, text that one would run as a formula gets a leading apostrophe.
        """
        records = [trial._record for trial in self.trials]
        return tables.to_dataframe(records, self._space, self._description, spreadsheet)

    def add_dataframe(self, table: Any) -> list[Trial]:
        """Add every row of a pandas DataFrame or, if any cell cannot be read, none.

        A row with the number and the parameters of a pending trial tells its result, and one
        that only repeats a trial is passed over. Returns the trials that are new or changed.
        """
        rows = tables.from_dataframe(table, self._space, self._description)
        with self._lock, self._store.current(write=True) as connection:
            changed = tables.merged([trial._record for trial in self._store.trials], rows)
            return self._store.write(connection, changed)

    def __repr__(self) -> str:
        statuses, path = [trial.status for trial in self.trials], self._store.database.path
        counts = (f"{statuses.count(name)} {name}" for name in ("complete", "failed", "pending"))
        return f"<Study{'' if path is None else f' at {path}'}: {', '.join(counts)}>"

    def _repr_html_(self) -> str:
        """The best trial by its values alone, which compiles nothing, and the latest."""
        trials = self.trials
        best = results.lowest_mean(self._planner, trials) if self._objective._is_plain else None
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
        return results.result_of(planner, concluded, done)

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
        number, known = trial.number if isinstance(trial, Trial) else trial, self._store.trials
        if isinstance(number, bool) or not isinstance(number, numbers.Integral):
            raise TypeError(
                f"trial must be a Trial or its number, not {trial!r}. "
                "For a result that was not asked for, call add(params, value)."
            )
        own = known[int(number)] if 0 <= int(number) < len(known) else None
        if own is None or (isinstance(trial, Trial) and trial._params != own._params):
            raise ValueError(f"Trial {number} is not of this study. Call add(params, value).")
        return own

    def _ask(self, count: int) -> list[Trial]:
        if self._description.constraint_functions and not any(
            map(callable, self._space.constraints)
        ):
            raise ValueError("To ask this study, open it with its space and constraints.")
        with self._lock:
            # First without the file's lock, so that compiling and fitting hold up nobody. If
            # another process has asked meanwhile, again under the lock, so that nobody starves.
            seen, plan = self._snapshot()
            if not (count := self._allowed(count, seen)):
                return []
            points, plan = self._planner.suggest(plan, seen, count, self._most_pending)
            with self._store.current(write=True) as connection:
                if len(trials := self._store.trials) != len(seen):
                    if not (count := self._allowed(count, trials)):
                        return []
                    plan = self._usable(read_checkpoint(connection, self._planned_at))
                    points, plan = self._planner.suggest(plan, trials, count, self._most_pending)
                numbered, note = enumerate(points, len(trials)), self._pending_note
                new = self._store.write(connection, [Record(*one, note=note) for one in numbered])
                total = len(trials) + len(new)
                if self._store.database.path is not None:
                    write_checkpoint(connection, self._planner.checkpoint(plan, total))
            self._plan, self._planned_at = plan, total
        return new

    def _allowed(self, count: int, trials: Sequence[Trial]) -> int:
        return count if self._budget is None else max(0, min(count, self._budget - len(trials)))

    def _snapshot(self) -> tuple[list[Trial], Plan | None]:
        with self._store.current() as connection:
            checkpoint = read_checkpoint(connection, self._planned_at)
        return list(self._store.trials), self._usable(checkpoint)

    def _usable(self, checkpoint: Checkpoint | None) -> Plan | None:
        """Another algorithm's state is passed over: ours is told the trials that it missed."""
        if checkpoint is not None and (plan := self._planner.restored(checkpoint)):
            self._plan, self._planned_at = plan, checkpoint.trials
        return self._plan
