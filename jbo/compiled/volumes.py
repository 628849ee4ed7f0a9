"""The hypervolume of a history of evaluations, in the user's units and directions."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jbo.numerics.pareto import volume, volume_gains


class TrueFronts(NamedTuple):
    """What a rescored result recommended at its K checkpoints, and the true values of that."""

    budgets: np.ndarray  # [K]
    is_recommended: np.ndarray  # [..., K, n]
    outputs: np.ndarray  # [..., n, m]; NaN where a point is infeasible in truth


class Volumes(NamedTuple):
    """Any leading axes are replications."""

    outputs: np.ndarray  # [..., n, m]
    is_feasible: np.ndarray  # [..., n]
    signs: np.ndarray  # [m]; they turn outputs into losses
    own_reference: Any  # [..., m], or None
    names: Sequence[str] | None
    truth: TrueFronts | None = None  # measured in place of `outputs`, which still set the corner

    def corner(self, reference: Any) -> np.ndarray:
        """The reference, as a loss. By default it is the objective's, or the worst values."""
        size = len(self.signs)
        if reference is None:
            given = self.outputs if self.own_reference is None else self.own_reference
            rows = np.reshape(given, (-1, size)) * self.signs
            return np.max(rows, axis=0, where=np.isfinite(rows), initial=-np.inf)
        if isinstance(reference, Mapping):
            if set(reference) != set(self.names or ()):
                raise ValueError(f"reference must name the objectives {self.names}, or be a list.")
            reference = [reference[name] for name in self.names or ()]
        if np.shape(reference) != (size,) or not np.isfinite(reference).all():
            raise ValueError(f"reference must be {size} finite numbers, not {reference!r}.")
        return np.asarray(reference, float) * self.signs

    def final(self, reference: Any) -> Any:
        losses = self._losses() if self.truth is None else self._true_losses(self.truth, -1)
        return self._each(volume, "()", losses, reference)[()]

    def curve(self, reference: Any) -> tuple[np.ndarray, np.ndarray]:
        """The budgets [K] at which the volume is known, and the volumes [..., K] there."""
        if self.truth is None:
            gains = self._each(volume_gains, "(n)", self._losses(), reference)
            return 1 + np.arange(gains.shape[-1]), gains.cumsum(axis=-1)
        volumes = [
            self._each(volume, "()", self._true_losses(self.truth, checkpoint), reference)
            for checkpoint in range(len(self.truth.budgets))
        ]
        return self.truth.budgets, np.stack(volumes, axis=-1)

    def so_far(self, reference: Any) -> np.ndarray:
        """The `curve` after each evaluation. It is 0 before its first budget."""
        budgets, volumes = self.curve(reference)
        evaluations = 1 + np.arange(self.outputs.shape[-2])
        budgets_passed = np.searchsorted(budgets, evaluations, side="right")
        return np.insert(volumes, 0, 0, axis=-1)[..., budgets_passed]

    def _losses(self) -> np.ndarray:
        return np.where(self.is_feasible[..., None], self.outputs * self.signs, np.nan)

    def _true_losses(self, truth: TrueFronts, checkpoint: int) -> np.ndarray:
        is_recommended = truth.is_recommended[..., checkpoint, :, None]
        return np.where(is_recommended, truth.outputs * self.signs, np.nan)

    def _each(self, measure: Any, shape: str, losses: np.ndarray, reference: Any) -> np.ndarray:
        each = np.vectorize(measure, [float], signature=f"(n,m),(m)->{shape}")
        with np.errstate(invalid="ignore"):
            return each(losses, self.corner(reference))


def require_front(has_front: bool) -> None:
    if not has_front:
        raise ValueError(
            "Only several objectives have a Pareto front. Name them in objectives=, or give the "
            "algorithm objective=Pareto(...) or ParEGO(...)."
        )
