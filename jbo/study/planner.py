"""From trials to the next points, by any algorithm. It keeps nothing but what can be made again."""

import contextlib
import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jbo._compat import enable_x64
from jbo._domain import Batch
from jbo._version import version
from jbo.algorithms.protocol import Algorithm
from jbo.compiled import compiler
from jbo.compiled.result import Result
from jbo.compiled.threads import OneBlasThread
from jbo.models.base import MAX_OBSERVATIONS
from jbo.models.data import Dataset
from jbo.study import stepper
from jbo.study.admission import SpaceExhausted, admitted, unused_point
from jbo.study.layout import Layout
from jbo.study.plan import Plan
from jbo.study.space import Point, Space
from jbo.study.trial import Trial

MAX_TRIALS = 100_000
_MAX_COORDINATES = 10**7  # every ask stores the state
# Each costs a compilation. The steps between them bound the work that goes on padding.
_CAPACITIES = 128, 256, 512, 1024, 2048, 4096, MAX_OBSERVATIONS, 10_000, 20_000, 50_000, MAX_TRIALS
_PENDING_ROOMS = 0, 8, 32, 128, 512
_TOLD_AT_ONCE = 32


def capacity_for(count: int) -> int:
    return next((size for size in _CAPACITIES if size >= count), count)


def _tell(layout: Layout, buffers: list[Array], rows: Array) -> list[Array]:
    algorithm, state = layout.unpack(buffers)
    return layout.pack((algorithm, stepper.told(algorithm, state, rows)))


def _ask(layout: Layout, buffers: list[Array], domain: Any, pending: Batch | None) -> Any:
    algorithm, state = layout.unpack(buffers)
    batch, state = algorithm.ask(state, pending=pending)
    return layout.pack((algorithm, state)), admitted(domain, batch.x), batch.active


def _grow(old: Layout, buffers: list[Array], new: Layout, fresh: list[Array]) -> list[Array]:
    def overlaid(used: Array, empty: Array) -> Array:
        if used.shape == empty.shape:
            return used
        return jax.lax.dynamic_update_slice(empty, used, (0,) * used.ndim)

    leaves = jax.tree.leaves(old.unpack(buffers)), jax.tree.leaves(new.unpack(fresh))
    return new.pack(list(map(overlaid, *leaves)))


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
        self._seed, self._budget = seed, budget
        self._shapes: dict[int, tuple[Layout, np.ndarray]] = {}
        first = self._capacity(1)
        algorithm.check(self.domain, first)
        with self._computing():
            jax.eval_shape(lambda: algorithm.init(jax.random.key(0), self.domain, first))
            if space.constraints and unused_point(space, self.domain, (), seed) is None:
                raise ValueError(
                    "Found no point of the space that meets all the constraints. Check their "
                    "signs: a function is met where it returns at most 0, or True."
                )

    @property
    def model(self) -> Any:
        return getattr(self.algorithm, "model", None)

    def rehearse(self) -> None:
        """Raise now what only an ask would. This takes a second or two."""
        with self._computing():
            self._trace(self._capacity(1))

    def signature(self, capacity: int) -> str:
        """A stored plan is of use only to the same code, with the same settings."""
        with self._computing():
            shapes = self._shape(capacity)[0].shapes
        domain = self.domain.noisy, self.domain.open_ended
        text = re.sub(r" at 0x\w+", "", repr((version(), self.algorithm, domain, shapes)))
        return hashlib.sha256(text.encode()).hexdigest()

    def recognises(self, plan: Plan, signature: str) -> bool:
        return self._can_hold(plan.capacity) and signature == self.signature(plan.capacity)

    def can_judge(self, trials: Sequence[Trial]) -> bool:
        """Whether the best trial is for the algorithm to say, and not for the values alone."""
        has_values = any(trial.status == "complete" for trial in trials)
        return self.domain.noisy and has_values and self._can_hold(capacity_for(len(trials)))

    def suggest(
        self, plan: Plan | None, trials: Sequence[Trial], count: int, most_pending: int = 0
    ) -> tuple[list[Point], Plan]:
        """Up to `count` points. Saying how many can be pending at most saves a compilation."""
        waiting = [trial._point for trial in trials if trial.status == "pending"]
        taken = set() if self.domain.noisy else {trial._point for trial in trials}
        points: list[Point] = []
        most_pending = max(most_pending, len(waiting) + count - 1)
        with self._computing(len(trials)):
            for number in range(len(trials), len(trials) + count):
                if plan is None or not len(plan.queue):
                    plan = self._updated(plan, trials, number + 1)
                    plan = self._refilled(plan, waiting + points, most_pending)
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
        with self._computing(len(trials)):
            plan = self._updated(plan, trials, len(trials))
            layout, nothing = self._shape(plan.capacity)
            numbers = np.resize([float(trial.number) for trial in done], (plan.capacity, 1))
            history = self.dataset(done, plan.capacity)
            finish = stepper.compiled_finish()
            result = finish(layout, plan.buffers, nothing, history, numbers, 1)
        return jax.tree.map(lambda leaf: np.array(leaf)[()], result)

    def dataset(self, done: Sequence[Trial], capacity: int) -> Dataset:
        x, (y, errors) = np.zeros((capacity, self.space.dim)), self._losses(done, capacity)
        for row, trial in enumerate(done):
            x[row] = self.space.encode(trial._point)
        if len(self.signs) == 1:
            y, errors = y[:, 0], errors[:, 0]
        return Dataset(x, y, errors, np.int32(len(done)))  # type: ignore[arg-type]

    @contextlib.contextmanager
    def _computing(self, rows: int = 0) -> Iterator[None]:
        with enable_x64(), OneBlasThread(rows):
            yield

    def _losses(self, done: Sequence[Trial], rows: int) -> np.ndarray:
        both = np.full((2, rows, len(self.signs)), np.nan)
        for row, trial in enumerate(done):
            both[0, row] = self.signs * trial.value
            both[1, row] = math.nan if trial.standard_error is None else trial.standard_error
        return both

    def _capacity(self, count: int) -> int:
        capacity = capacity_for(count) if self._budget is None else max(self._budget, count)
        if capacity > MAX_TRIALS or capacity * self.space.dim > _MAX_COORDINATES:
            raise ValueError(
                f"A study plans for at most {MAX_TRIALS} trials and {_MAX_COORDINATES} trials × "
                f"dimensions, not {capacity} × {self.space.dim}. Lower budget, or call minimize "
                "with plain bounds and no path, executor or constraints."
            )
        return capacity

    def _trace(self, capacity: int) -> None:
        compiler.jit(stepper.start, "budget", once=True).trace(
            self.algorithm, np.uint32(0), self.domain, capacity
        )

    def _can_hold(self, capacity: int) -> bool:
        try:
            with self._computing():
                self._trace(capacity)
        except ValueError:
            return False
        return True

    def _start(self, capacity: int, seed: int) -> list[Array]:
        start = compiler.jit(stepper.start, "budget", once=True)
        layout, buffers, rows = start(self.algorithm, np.uint32(seed), self.domain, capacity)
        self._shapes[capacity] = layout, np.zeros((max(len(rows), _TOLD_AT_ONCE), rows.shape[1]))
        return buffers

    def _shape(self, capacity: int) -> tuple[Layout, np.ndarray]:
        if capacity not in self._shapes:
            self._start(capacity, 0)
        return self._shapes[capacity]

    def _with_room(self, plan: Plan | None, trials: Sequence[Trial], count: int) -> Plan:
        capacity = self._capacity(count)
        if plan is not None and plan.capacity >= capacity:
            return plan
        if plan is not None:
            fresh = self._start(capacity, plan.seed)
            old, new = self._shape(plan.capacity)[0], self._shape(capacity)[0]
            if old.can_grow_into(new):
                buffers = compiler.jit(_grow)(old, plan.buffers, new, fresh)
                return plan._replace(capacity=capacity, buffers=buffers)
        # A state that is made anew must not draw the points that an earlier one drew.
        seed = (self._seed + 0x9E3779B9 * len(trials)) % 2**32
        nothing = np.empty((0, self.space.dim))
        return Plan(capacity, seed, self._start(capacity, seed), frozenset(), nothing, nothing)

    def _updated(self, plan: Plan | None, trials: Sequence[Trial], count: int) -> Plan:
        """With room for `count` trials, and told of every finished one."""
        plan = self._with_room(plan, trials, count)
        new = [t for t in trials if t.number not in plan.told and t.status != "pending"]
        if not new:
            return plan
        layout, nothing = self._shape(plan.capacity)
        handed, buffers = {self.space.decode(x): x for x in plan.handed}, plan.buffers
        for first in range(0, len(new), len(nothing)):
            chunk, rows = new[first : first + len(nothing)], nothing.copy()
            x = [handed[p] if (p := t._point) in handed else self.space.encode(p) for t in chunk]
            rows[: len(chunk)] = np.column_stack(
                [np.ones(len(chunk)), x, *self._losses(chunk, len(chunk))]
            )
            buffers = compiler.jit(_tell)(layout, buffers, rows)
        done = {t._point for t in new} - {t._point for t in trials if t.status == "pending"}
        left = np.reshape([x for p, x in handed.items() if p not in done], (-1, self.space.dim))
        return plan._replace(buffers=buffers, told=plan.told | {t.number for t in new}, handed=left)

    def _refilled(self, plan: Plan, waiting: list[Point], most_pending: int) -> Plan:
        room = next((size for size in _PENDING_ROOMS if size >= most_pending), _PENDING_ROOMS[-1])
        pending: Any = None
        if room:
            handed = {self.space.decode(x): x for x in plan.handed}
            # Inactive rows differ, because a model that can only be sampled is shown them too.
            x = np.linspace(0.013, 0.987, room)[:, None].repeat(self.space.dim, axis=1)
            for row, point in enumerate(waiting[-room:]):
                x[row] = handed[point] if point in handed else self.space.encode(point)
            pending = Batch(x, np.arange(room) < len(waiting))  # type: ignore[arg-type]
        layout = self._shape(plan.capacity)[0]
        buffers, asked, active = compiler.jit(_ask)(layout, plan.buffers, self.domain, pending)
        return plan._replace(buffers=buffers, queue=np.asarray(asked)[np.asarray(active)])
