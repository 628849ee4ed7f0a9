"""Learning curves: when one is hopeless, and what a pruned one tells the model.

The *leaders* are the feasible complete trials that no other dominates. With one objective, that is
the best trial. A curve is checked at the *rungs* of successive halving with η = 3 (Li et al. 2020):
a 27th, a ninth and a third of the leaders' last step. It stops there for one of two reasons:

- A leader was better at that step, and the curve is outside the best third of all curves. Several
  objectives are ranked by non-dominated sorting.
- It is projected to break an outcome constraint, by more than such projections have been wrong.

Everything here is in losses: a vector [size] holds the objectives, multiplied by their `signs`, and
then the constraints, which are met at 0 or below. NaN stands for what is not known.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jbo.storage.curves import Curve, results_at
from jbo.storage.goals import Goals
from jbo.study.trial import Trial, contenders, placed

_ETA = 3
_RUNGS = 3
_LEAST_GAP = 0.05  # of the distance between a leader's result and a pruned trial's last value


def _values_at(curve: Curve, step: float, size: int, goals: Goals | None) -> np.ndarray:
    """The outputs and then the constraints [size] at a step, in the form of `Outcome.values`."""
    results = results_at(curve, step, len(goals.names) if goals else size)
    numbers = [math.nan if result is None else result for result in results]
    return np.array(goals.modelled(numbers)[:size] if goals else numbers, float)


def repeats_last_report(values: Sequence[float], curve: Curve, goals: Goals | None) -> bool:
    """Whether an outcome's values are those at the end of the curve, as far as that has them."""
    last = _values_at(curve, curve[-1][0], len(values), goals)
    is_compared = ~np.isnan(last)
    # A first objective that was reported as NaN has diverged, and a number is news.
    is_compared[0] = results_at(curve, curve[-1][0], 1) != [None]
    told = np.array(values)[is_compared]
    return bool(is_compared.any()) and np.array_equal(told, last[is_compared], equal_nan=True)


def _losses_at(trials: Sequence[Trial], step: float, signs: np.ndarray) -> np.ndarray:
    """[trials, size]"""
    rows = [_values_at(trial._record.curve, step, len(signs), trial._goals) for trial in trials]
    return signs * np.reshape(rows, (-1, len(signs)))


def _final_losses(trials: Sequence[Trial], signs: np.ndarray) -> np.ndarray:
    """[trials, size]; NaN for those without a result."""
    rows = np.full((len(trials), len(signs)), math.nan)
    for row, trial in enumerate(trials):
        if trial._record.outcome is not None:
            rows[row] = trial._record.outcome.values
    return signs * rows


def _finite_rows(losses: np.ndarray) -> np.ndarray:
    return losses[np.isfinite(losses).all(axis=1)]


def _dominates(better: np.ndarray, worse: np.ndarray) -> np.ndarray:
    """Along the last axis, with broadcasting."""
    return np.all(better <= worse, axis=-1) & np.any(better < worse, axis=-1)


def _front(losses: np.ndarray) -> list[int]:
    """The rows that no other dominates. Of equal rows, only the first."""
    front: list[int] = []
    for row in np.lexsort(losses.T).tolist():  # in this order, no row dominates an earlier one
        if not np.all(losses[front] <= losses[row], axis=1).any():
            front.append(row)
    return front


def _count_ahead(losses: np.ndarray, rivals: np.ndarray) -> int:
    """How many rivals non-dominated sorting puts into better fronts than `losses`."""
    dominance = _dominates(rivals[:, None], rivals[None])
    dominates_own = _dominates(rivals, losses)
    is_left = np.ones(len(rivals), bool)
    while np.any(dominates_own & is_left):
        is_left &= dominance[is_left].any(axis=0)  # this takes the best front away
    return int(np.sum(~is_left))


def _leaders(trials: Sequence[Trial], signs: np.ndarray, outputs: int) -> list[Trial]:
    feasible = [trial for trial in contenders(trials) if trial._record.is_feasible(outputs)]
    return [feasible[row] for row in _front(_final_losses(feasible, signs)[:, :outputs])]


def _with_curves(trials: Sequence[Trial]) -> list[Trial]:
    return [trial for trial in trials if trial._record.curve]


def _constraint_bars(leaders_change: np.ndarray, all_change: np.ndarray) -> np.ndarray:
    """For each constraint, the highest value at a rung from which a trial may still meet it.

    A constraint is projected to change as it did for the leaders, and the margin for error is the
    most by which any complete trial has ended below that projection. Together, those allow the
    largest fall that has been seen. A few trials say little about how large a fall can be, so the
    margin also has a share of the leaders' change, which shrinks as the trials grow in number.
    A constraint that never changes, such as a model's size, thus gets no margin.

    Args:
        leaders_change: [leaders, constraints], from the rung to the end.
        all_change: the same for every complete trial, the leaders and infeasible ones included.
    """
    bars = np.full(leaders_change.shape[1], math.inf)
    for index, (leading, seen) in enumerate(zip(leaders_change.T, all_change.T, strict=True)):
        if not np.isfinite(leading).any():  # it was measured only at the end
            continue
        projected_change = np.median(leading[np.isfinite(leading)])
        seen = seen[np.isfinite(seen)]
        largest_fall = -seen.min()
        bars[index] = largest_fall + abs(projected_change) / len(seen)
    return bars


class Rung(NamedTuple):
    """What other trials had reached at one step.

    Attributes:
        leaders: their objectives [k, outputs], of those whose objectives were all finite.
        rivals: the same for every trial that is not known to be infeasible.
        constraint_bars: the highest value of each constraint that passes.
    """

    step: float
    leaders: np.ndarray
    rivals: np.ndarray
    constraint_bars: np.ndarray

    @classmethod
    def of(
        cls,
        step: float,
        leaders: Sequence[Trial],
        trials: Sequence[Trial],
        signs: np.ndarray,
        outputs: int,
    ) -> "Rung":
        leaders_now = _losses_at(leaders, step, signs)
        leaders_change = _final_losses(leaders, signs) - leaders_now
        now = _losses_at(trials, step, signs)
        final = _final_losses(trials, signs)
        with np.errstate(invalid="ignore"):  # a failure may be infinite at both ends
            change = final - now
        bars = _constraint_bars(leaders_change[:, outputs:], change[:, outputs:])
        # A trial often does well because it ignores a limit. It must not set the bar for others.
        is_infeasible = np.any(final[:, outputs:] > 0, axis=1)
        is_infeasible |= np.any(now[:, outputs:] > bars, axis=1)
        return cls(
            step=step,
            leaders=_finite_rows(leaders_now[:, :outputs]),
            rivals=_finite_rows(now[~is_infeasible, :outputs]),
            constraint_bars=bars,
        )

    def breaks_constraint(self, constraints: np.ndarray) -> bool:
        return bool(np.any(constraints > self.constraint_bars))

    def is_outranked(self, objectives: np.ndarray) -> bool:
        """Whether a leader dominated these, and they are outside the best third."""
        if not len(self.leaders):  # they were not finite either, so a curve can recover from that
            return False
        if np.any(np.isnan(objectives) | (objectives == math.inf)):  # it has diverged
            return True
        if not _dominates(self.leaders, objectives).any():
            return False
        if len(objectives) == 1:
            return bool(objectives[0] > np.quantile(self.rivals, 1 / _ETA))
        return _count_ahead(objectives, self.rivals) >= len(self.rivals) / _ETA


class Pruner(NamedTuple):
    """The rule at one moment, as plain data that a worker in another process can apply.

    Without rungs it stops nothing.
    """

    signs: np.ndarray
    outputs: int
    goals: Goals | None
    rungs: tuple[Rung, ...] = ()
    last_step: float = 0

    @classmethod
    def of(
        cls, trials: Sequence[Trial], signs: np.ndarray, outputs: int, goals: Goals | None
    ) -> "Pruner":
        trials = _with_curves(placed(trials))
        leaders = _leaders(trials, signs, outputs)
        if not leaders:
            return cls(signs, outputs, goals)
        last_step = max(leader._record.curve[-1][0] for leader in leaders)
        steps = [last_step / _ETA**power for power in range(_RUNGS, 0, -1)]
        rungs = tuple(Rung.of(step, leaders, trials, signs, outputs) for step in steps)
        return cls(signs, outputs, goals, rungs, last_step)

    def stops(self, curve: Curve) -> bool:
        """Whether its last report has reached a rung, and failed there."""
        step = curve[-1][0]
        previous = curve[-2][0] if len(curve) > 1 else -math.inf
        reached = [rung for rung in self.rungs if previous < rung.step <= step < self.last_step]
        if not reached:
            return False
        losses = self.signs * _values_at(curve, step, len(self.signs), self.goals)
        if any(rung.breaks_constraint(losses[self.outputs :]) for rung in reached):
            return True
        # An objective that has not been reported yet could put the trial on the front.
        if None in results_at(curve, step, self.outputs):
            return False
        return any(rung.is_outranked(losses[: self.outputs]) for rung in reached)


def imputed_losses(
    pruned: Sequence[Trial], trials: Sequence[Trial], signs: np.ndarray, outputs: int
) -> np.ndarray:
    """A guess [pruned, size] at each one's objectives, as losses, and then at its constraints.

    Each is taken to end as far from a leader as it was when it stopped. So that a guess cannot look
    like an improvement, it either breaks a constraint or is no better than that leader. It is NaN
    for whatever the trial never reported.
    """
    leaders = _leaders(_with_curves(trials), signs, outputs)
    if not leaders and len(signs) > 1:
        leaders = _leaders(trials, signs, outputs)
    lowest = _final_losses(contenders(trials), signs).min(axis=0, initial=math.inf)
    guesses = np.full((len(pruned), len(signs)), math.nan)
    for row, trial in enumerate(pruned):
        if not trial._record.curve:
            continue
        step = trial._record.curve[-1][0]
        (current,) = _losses_at([trial], step, signs)
        if leaders:
            leaders_final = _final_losses(leaders, signs)
            leaders_then = _losses_at(leaders, step, signs)
            guesses[row] = _projected(current, leaders_then, leaders_final, lowest, outputs)
        else:
            guesses[row] = _without_leader(current, outputs)
    return guesses


def _without_leader(current: np.ndarray, outputs: int) -> np.ndarray:
    """The last values, where no complete trial shows how a curve goes on.

    That happens under one of Optuna's pruners, or once the leaders have been abandoned.
    """
    guess = current.copy()
    if len(guess) > 1 and not np.any(guess[outputs:] > 0):
        guess[:outputs] = math.nan  # it would be the only feasible row, and so the best
    return guess


def _projected(
    current: np.ndarray,
    leaders_then: np.ndarray,
    leaders_final: np.ndarray,
    lowest: np.ndarray,
    outputs: int,
) -> np.ndarray:
    """Where one pruned trial would have ended.

    Args:
        current: its losses [size] when it stopped.
        leaders_then: the leaders' losses [k, size] at that step.
        leaders_final: their results [k, size].
        lowest: the lowest result [size] of any complete trial, for each loss apart.
    """
    # A leader that did not report a value at that step is taken to have had its last one.
    gaps = current - np.where(np.isfinite(leaders_then), leaders_then, leaders_final)
    nearest = _nearest_leader(gaps[:, :outputs], leaders_final[:, :outputs])
    gap = gaps[nearest]
    final = leaders_final[nearest]

    # A trial that is ahead has less left to gain. Given all of the leader's gain, it could end
    # at an impossible value, such as a negative error.
    guess = np.maximum(final + gap, np.minimum(current, lowest))
    if not np.any(guess[outputs:] > 0):
        behind = final + np.maximum(gap, _LEAST_GAP * np.abs(current - final))
        guess[:outputs] = behind[:outputs]
        if len(guess) > 1 and np.array_equal(guess[:outputs], final[:outputs]):
            guess[:outputs] = np.nextafter(final[:outputs], math.inf)  # a tie is on the front
    return np.where(np.isfinite(current), guess, current)


def _nearest_leader(gaps: np.ndarray, leaders_final: np.ndarray) -> int:
    """Of the leaders that the trial was least ahead of, the one that it was closest to.

    Its `gaps` [k, outputs] are positive where it was behind.
    """
    extent = np.ptp(leaders_final, axis=0)
    scaled = np.where(np.isfinite(gaps), gaps, 0) / np.where(extent > 0, extent, 1)
    ahead = np.maximum(-scaled, 0).sum(axis=1)
    behind = np.maximum(scaled, 0).sum(axis=1)
    return int(np.lexsort((behind, ahead))[0])
