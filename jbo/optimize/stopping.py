"""Reasons to stop before the budget is spent."""

import math
import time
from typing import Any

import numpy as np

from jbo import _checks
from jbo._compat import enable_x64
from jbo.acquisition.objectives import MultiObjective, Objective


class Stopping:
    """It goes by the values as they were observed. `call` holds the arguments of `minimize`."""

    def __init__(self, call: Any) -> None:
        if call.timeout not in (None, math.inf):
            _checks.real("timeout", call.timeout)
        if call.max_cost not in (None, math.inf):
            _checks.real("max_cost", call.max_cost)
        if call.target is not None:
            _checks.real("target", call.target, low=-math.inf)
        if not (call.callback is None or callable(call.callback)):
            raise TypeError(f"callback must be a function of a trial, not {call.callback!r}.")
        self._deadline = time.monotonic() + (math.inf if call.timeout is None else call.timeout)
        self._patience = (
            math.inf if call.patience is None else _checks.count("patience", call.patience)
        )
        self._wanted = call.target  # as the function returns it
        self.callback = call.callback
        self._allowance = math.inf if call.max_cost is None else call.max_cost
        self._reason: str | None = None
        self._front: list[np.ndarray] = []  # the scores that no other beats
        self._violation, self._waited = math.inf, 0

    def aim(self, objective: Objective, signs: np.ndarray) -> None:
        self._objective, self._signs = objective, signs
        self._target = None  # as a loss
        if self._wanted is not None:
            count = objective.outputs if isinstance(objective, MultiObjective) else 1
            if np.size(self._wanted) != count:
                wanted = "one number" if count == 1 else f"{count} numbers, one for each objective"
                raise ValueError(f"target must be {wanted}, not {self._wanted!r}.")
            self._target = signs[:count] * np.ravel(self._wanted)

    def spend(self, cost: float) -> None:
        self._allowance -= cost

    def note(self, values: list[float]) -> None:
        """Of each evaluation that could be the best, a resumed run's earlier ones too."""
        if self._target is None and self._patience == math.inf:
            return
        self._waited += 1
        if not np.isfinite(losses := self._signs * values).all():
            return
        violation = np.maximum(losses[self._objective.outputs :], 0).sum()
        if violation < self._violation:
            self._violation, self._waited = violation, 0
        if violation or not np.isfinite(scores := self._scores(losses)).all():
            return
        if not any(np.all(old <= scores) for old in self._front):
            self._front = [old for old in self._front if np.any(old < scores)] + [scores]
            self._waited = 0
        if self._target is not None and np.all(scores <= self._target):
            self.stop("target")

    def stop(self, reason: str) -> None:
        self._reason = self._reason or reason

    def reason(self, is_spent: bool = False) -> str | None:
        """Once it has given one, it keeps to it. With the budget spent, time is no reason."""
        if not is_spent:
            if self._waited >= self._patience:
                self.stop("patience")
            if self._allowance <= 0:
                self.stop("cost")
            if time.monotonic() >= self._deadline:
                self.stop("timeout")
        return self._reason

    def _scores(self, losses: np.ndarray) -> np.ndarray:
        objective = self._objective
        if objective._is_plain or isinstance(objective, MultiObjective):
            return losses[: objective.outputs]
        with enable_x64():
            return np.ravel(objective.value(losses.squeeze()))  # type: ignore[arg-type]
