"""From trials to the next points, by any algorithm. It keeps nothing but what can be made again."""

import hashlib
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jbo._domain import Batch
from jbo._version import version
from jbo.algorithms.parts.noise import shows_noise
from jbo.algorithms.parts.protocol import Algorithm
from jbo.compiled.result import Result
from jbo.compiled.shapes import MAX_TRIALS, capacity_for
from jbo.compiled.stepper import State, Stepper
from jbo.models.data import Dataset, on_host
from jbo.spaces.sampling import SpaceExhausted, unused_point
from jbo.spaces.space import Point, Space
from jbo.storage.checkpoints import Checkpoint
from jbo.storage.records import Record
from jbo.study.trial import Trial, as_trial

_MAX_COORDINATES = 10**7  # every ask stores the state


class Plan(NamedTuple):
    """It is never changed in place, so an ask that is not committed leaves no trace."""

    state: State
    seed: int
    told: frozenset[int]  # the numbers of the trials that the state has seen
    queue: np.ndarray  # [k, d]; the rest of the algorithm's last batch
    handed: np.ndarray  # [p, d]; points as the algorithm asked for them, before any rounding


class Planner:
    """Without a `budget`, the state grows with the trials. `signs` turn values into losses."""

    def __init__(
        self,
        algorithm: Algorithm,
        space: Space,
        signs: np.ndarray,
        seed: int,
        noisy: bool,
        budget: int | None = None,
    ) -> None:
        self.algorithm, self.space, self.signs = algorithm, space, signs
        self.domain = space.domain(noisy=noisy, open_ended=budget is None)
        self._seed, self._budget, self.model = seed, budget, getattr(algorithm, "model", None)
        algorithm.check(self.domain, self._checked(1))
        self._stepper = Stepper(algorithm, self.domain, budget)
        if space.constraints and unused_point(space, self.domain, (), seed) is None:
            raise ValueError(
                "Found no point of the space that meets all the constraints. Check their "
                "signs: a function is met where it returns at most 0, or True."
            )

    def trial(self, record: Record) -> Trial:
        return as_trial(record, self.space, self.algorithm.objective.outputs)

    def rehearse(self, most_pending: int) -> None:
        self._stepper.rehearse(self._stepper.shapes.pending_room(most_pending))

    def checkpoint(self, plan: Plan, trials: int) -> Checkpoint:
        header = np.array([plan.state.capacity, plan.seed, *plan.told], np.int64)
        arrays = header, plan.queue, plan.handed, *plan.state.buffers
        return Checkpoint(trials, self._signature(plan.state.capacity), arrays)

    def restored(self, checkpoint: Checkpoint) -> Plan | None:
        """A stored plan is of use only to the same code, with the same settings."""
        header, queue, handed, *buffers = checkpoint.arrays
        capacity, seed, *told = header.tolist()
        if not self._can_hold(capacity) or checkpoint.signature != self._signature(capacity):
            return None
        return Plan(State(capacity, buffers), seed, frozenset(told), queue, handed)

    def can_judge(self, trials: Sequence[Trial]) -> bool:
        """Whether the best trial is for the algorithm to say, and not for the values alone."""
        done = [trial for trial in trials if trial.status == "complete"]
        if not done or not self._can_hold(self._stepper.shapes.capacity(len(trials))):
            return False
        return self.domain.noisy or (
            self.algorithm._finds_noise and bool(shows_noise(self.dataset(done, len(done)), np))
        )

    def suggest(
        self, plan: Plan | None, trials: Sequence[Trial], count: int, most_pending: int = 0
    ) -> tuple[list[Point], Plan]:
        """Up to `count` points."""
        waiting = [trial._point for trial in trials if trial.status == "pending"]
        taken = set() if self.domain.noisy else {trial._point for trial in trials}
        points: list[Point] = []
        most_pending = max(most_pending, len(waiting) + count - 1)
        room = self._stepper.shapes.pending_room(most_pending)
        for number in range(len(trials), len(trials) + count):
            if plan is None or not len(plan.queue):
                self._checked(number + 1)
                self._stepper.expect(number + 1, room)
                plan = self._updated(plan, trials, number + 1)
                plan = self._refilled(plan, number, waiting + points, room)
            if not len(plan.queue):
                break
            x, plan = plan.queue[0], plan._replace(queue=plan.queue[1:])
            point = self.space.decode(x) if np.isfinite(x).all() else None
            if point is None or point in taken:
                point = unused_point(self.space, self.domain, taken, self._seed + number)
                if point is None:
                    break
            else:
                plan = plan._replace(handed=np.vstack([plan.handed, x]))
            points.append(point)
            taken.update(() if self.domain.noisy else [point])
        if not points or plan is None:
            raise SpaceExhausted(
                f"The space is exhausted: no feasible point is left after {len(trials)} trials. "
                "If a point is worth evaluating again, pass noisy=True."
            )
        return points, plan

    def conclude(self, plan: Plan | None, trials: Sequence[Trial]) -> Result:
        """Of the finished trials, as losses. Its `x` holds the recommended trial's number."""
        done = [trial for trial in trials if trial.status != "pending"]
        state = self._updated(plan, trials, max(len(trials), self._budget or 0)).state
        result = self._stepper.conclude(state, None, self._places(done), self._losses(done))
        return result.replace(x=[done[int(result.x[0])].number] if result.success else result.x)

    def dataset(self, done: Sequence[Trial], capacity: int) -> Dataset:
        spare = 0, capacity - len(done)
        losses = np.pad(self._losses(done), (spare, (0, 0), (0, 0)), constant_values=math.nan)
        return on_host(np.pad(self._places(done), (spare, (0, 0))), losses, len(done))

    def _places(self, trials: Sequence[Trial]) -> np.ndarray:
        return np.reshape([self.space.encode(t._point) for t in trials], (-1, self.space.dim))

    def _losses(self, done: Sequence[Trial]) -> np.ndarray:
        both = np.full((len(done), 2, len(self.signs)), math.nan)
        for row, trial in enumerate(done):
            both[row, 0], both[row, 1] = self.signs * trial.value, trial.standard_error
        return both

    def _signature(self, capacity: int) -> str:
        shapes = self._stepper.layout(capacity).shapes
        budget = self._budget if self._stepper.shapes.is_padded else self._budget is None
        facts = version(), self.algorithm, self.domain.noisy, budget, shapes
        return hashlib.sha256(re.sub(r" at 0x\w+", "", repr(facts)).encode()).hexdigest()

    def _checked(self, count: int) -> int:
        capacity = capacity_for(count) if self._budget is None else max(self._budget, count)
        if capacity > MAX_TRIALS or capacity * self.space.dim > _MAX_COORDINATES:
            raise ValueError(
                f"A study plans for at most {MAX_TRIALS} trials and {_MAX_COORDINATES} trials × "
                f"dimensions, not {capacity} × {self.space.dim}. Lower budget, or call minimize "
                "with plain bounds and no path, executor or constraints."
            )
        return capacity

    def _can_hold(self, capacity: int) -> bool:
        try:
            self._stepper.layout(capacity)
        except ValueError:
            return False
        return True

    def _with_room(self, plan: Plan | None, trials: Sequence[Trial], count: int) -> Plan:
        self._checked(count)
        if plan is not None and (state := self._stepper.with_room(plan.state, plan.seed, count)):
            return plan._replace(state=state)
        # A state that is made anew must not draw the points that an earlier one drew.
        seed = (self._seed + 0x9E3779B9 * len(trials)) % 2**32
        nothing = np.empty((0, self.space.dim))
        return Plan(self._stepper.start(seed, count), seed, frozenset(), nothing, nothing)

    def _as_asked(self, plan: Plan, points: Sequence[Point]) -> np.ndarray:
        handed = {self.space.decode(x): x for x in plan.handed}
        rows = [handed[point] if point in handed else self.space.encode(point) for point in points]
        return np.reshape(rows, (len(points), self.space.dim))

    def _updated(self, plan: Plan | None, trials: Sequence[Trial], count: int) -> Plan:
        """With room for `count` trials, and told of every finished one."""
        plan = self._with_room(plan, trials, count)
        new = [t for t in trials if t.number not in plan.told and t.status != "pending"]
        if not new:
            return plan
        x, losses = self._as_asked(plan, [t._point for t in new]), self._losses(new)
        rows = np.column_stack([np.ones(len(new)), losses.reshape(len(new), -1), x])
        done = {t._point for t in new} - {t._point for t in trials if t.status == "pending"}
        return plan._replace(
            state=self._stepper.tell(plan.state, rows),
            told=plan.told | {t.number for t in new},
            handed=plan.handed[
                np.array([self.space.decode(x) not in done for x in plan.handed], bool)
            ],
        )

    def _refilled(self, plan: Plan, count: int, waiting: list[Point], room: int) -> Plan:
        pending = None
        if room:
            # Inactive rows differ, because a model that can only be sampled is shown them too.
            x = np.linspace(0.013, 0.987, room)[:, None].repeat(self.space.dim, axis=1)
            x[: len(waiting)] = self._as_asked(plan, waiting[-room:])
            pending = Batch(x, np.arange(room) < len(waiting))  # type: ignore[arg-type]
        batch, state = self._stepper.ask(plan.state, count, pending=pending)
        return plan._replace(state=state, queue=np.clip(batch.x[batch.active], 0, 1))
