"""The hypervolume of a history of evaluations, in the user's units and directions."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jbo.numerics.pareto import volume, volume_gains


class Volumes(NamedTuple):
    """Any leading axes are replications."""

    outputs: np.ndarray  # [..., n, m]
    is_feasible: np.ndarray  # [..., n]
    signs: np.ndarray  # [m]; they turn outputs into losses
    own_reference: Any  # [..., m], or None
    names: Sequence[str] | None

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
        return self._each(volume, "()", reference)[()]

    def so_far(self, reference: Any) -> np.ndarray:
        return self._each(volume_gains, "(n)", reference).cumsum(axis=-1)

    def _each(self, measure: Any, shape: str, reference: Any) -> np.ndarray:
        losses = np.where(self.is_feasible[..., None], self.outputs * self.signs, np.nan)
        each = np.vectorize(measure, [float], signature=f"(n,m),(m)->{shape}")
        with np.errstate(invalid="ignore"):
            return each(losses, self.corner(reference))


def require_front(has_front: bool) -> None:
    if not has_front:
        raise ValueError(
            "Only several objectives have a Pareto front. Name them in objectives=, or give the "
            "algorithm objective=Pareto(...) or ParEGO(...)."
        )
