"""Learning curves: when one is hopeless, and what a pruned one tells the model.

The rungs are those of successive halving with η = 3 (Li et al. 2020): a 27th, a ninth and a third
of the best complete curve's last step. Values become losses by a `sign`.
"""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jbo.storage.records import Curve
from jbo.study.trial import Trial, contenders, placed

_ETA, _RUNGS = 3, 3
_LONGEST, _KEPT_WHOLE = 600, 200  # reports; a spreadsheet's cell holds no more
_LEAST_GAP = 0.05  # of the way from the best result to a pruned trial's last value


def next_step(curve: Curve) -> float:
    return curve[-1][0] + 1 if curve else 1


def extended(curve: Curve, step: float, value: float) -> Curve:
    """A long one is thinned after its start."""
    if len(curve) >= _LONGEST:
        curve = curve[:_KEPT_WHOLE] + curve[_KEPT_WHOLE + 1 :: 2]
    return *curve, (step, value)


def _value_at(curve: Curve, step: float) -> float | None:
    """That of its first report at the step or after it."""
    place = bisect.bisect_left(curve, step, key=lambda report: report[0])
    return curve[place][1] if place < len(curve) else None


def _leader(trials: Sequence[Trial], sign: float) -> Trial | None:
    complete = [trial for trial in contenders(trials) if trial._record.curve]
    return min(complete, key=lambda trial: sign * trial.value, default=None)


class Pruner(NamedTuple):
    """The rule at one moment, as plain data that a worker in another process can apply."""

    sign: float = 1.0
    bars: tuple[tuple[float, float], ...] = ()  # each rung's step, and the highest loss that passes
    last_step: float = 0

    @classmethod
    def of(cls, trials: Sequence[Trial], sign: float) -> "Pruner":
        """A trial passes a rung in the best third, or if it is no worse than the leader was."""
        if (leader := _leader(trials, sign)) is None:
            return cls()
        curves, last = [t._record.curve for t in placed(trials)], leader._record.curve[-1][0]

        def bar(step: float) -> float:
            values = (_value_at(curve, step) for curve in curves)
            losses = np.array([sign * value for value in values if value is not None])
            own = sign * (_value_at(leader._record.curve, step) or 0.0)
            if not math.isfinite(own):  # so a curve can recover from that
                return math.nan
            return max(own, float(np.quantile(losses[np.isfinite(losses)], 1 / _ETA)))

        steps = [last / _ETA**rung for rung in range(_RUNGS, 0, -1)]
        bars = tuple((step, own) for step in steps if not math.isnan(own := bar(step)))
        return cls(sign, bars, last)

    def stops(self, curve: Curve) -> bool:
        """Whether its last report has reached a rung, and failed there."""
        (step, value), before = curve[-1], curve[-2][0] if len(curve) > 1 else -math.inf
        reached = [bar for rung, bar in self.bars if before < rung <= step < self.last_step]
        return any(not self.sign * value <= bar for bar in reached)


def expected_losses(pruned: Sequence[Trial], trials: Sequence[Trial], sign: float) -> list[float]:
    """Where each would have ended: as far behind the leader as it was when it was stopped."""
    leader = _leader(trials, sign)

    def expected(curve: Curve) -> float:
        step, loss = (curve[-1][0], sign * curve[-1][1]) if curve else (0, math.nan)
        if leader is None or not math.isfinite(loss):
            return loss
        best, then = sign * leader.value, _value_at(leader._record.curve, step)
        gap = loss - (sign * then if then is not None and math.isfinite(then) else best)
        return best + max(gap, _LEAST_GAP * abs(loss - best))

    return [expected(trial._record.curve) for trial in pruned]


def imputed_losses(
    pruned: Sequence[Trial], trials: Sequence[Trial], signs: np.ndarray, outputs: int
) -> np.ndarray:
    """A guess [pruned, size] at each one's objectives, as losses, and then at its constraints."""
    return np.reshape(expected_losses(pruned, trials, signs[0]), (-1, 1))
