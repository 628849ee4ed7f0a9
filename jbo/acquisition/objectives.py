"""What to minimise, when an evaluation returns several numbers."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo.acquisition.smoothing import largest
from jbo.models.data import Dataset
from jbo.numerics.linalg import matmul

_AUGMENTATION = 0.05
MOST_OBJECTIVES = 16  # of `Pareto`


class Objective(Config):
    """Reads an evaluation as `outputs` values followed by `constraints` values.

    It is feasible if every constraint value is at most 0. Several outputs become the one number
    to minimise through `function`, a differentiable JAX function of a vector [outputs], or
    through `weights`, for their weighted sum.
    """

    outputs: int = 1
    constraints: int = 0
    function: Callable[[Array], Array] | None = None
    weights: Array | tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        _checks.counts(self, "outputs")
        _checks.counts(self, "constraints", minimum=0)
        if self.function is not None and self.weights is not None:
            raise ValueError("Give either function or weights, not both.")
        if self.weights is not None and len(self.weights) != self.outputs:
            raise ValueError(f"weights needs {self.outputs} entries, one for each of outputs.")
        if self.outputs > 1 and self._is_affine and self.weights is None:
            raise ValueError(
                f"With outputs={self.outputs}, give function or weights to combine them, "
                "or use Pareto to find their Pareto front."
            )

    @property
    def size(self) -> int:
        """How many numbers an evaluation returns."""
        return self.outputs + self.constraints

    @property
    def _is_affine(self) -> bool:
        return self.function is None

    @property
    def _is_plain(self) -> bool:
        """Whether the first number of an evaluation is itself what is minimised."""
        return self._is_affine and self.weights is None

    @property
    def is_scalar(self) -> bool:
        """Whether an evaluation is that number and nothing else."""
        return self.size == 1 and self._is_plain

    @property
    def _pareto(self) -> "Pareto | None":
        """The objective by whose hypervolume improvement is measured, if it is."""
        return None

    @property
    def _reference(self) -> Any:
        return None if self._pareto is None else self._pareto.reference

    def _with_reference(self, reference: Array) -> "Objective":
        """Only for an objective that has a `_pareto`."""
        return self.replace(reference=reference)

    def _in_losses(self, signs: np.ndarray) -> "Objective":
        """For a driver that multiplies each evaluation by `signs`."""
        return self

    def prepare(self, key: Array | None, data: Dataset) -> "Objective":
        """The objective for one choice of points; without a key, for the recommendation."""
        return self

    def value(self, y: Array) -> Array:
        """Of evaluations [..., size], or [...] if the size is 1."""
        outputs = y[..., None] if self.size == 1 else y[..., : self.outputs]
        if self.function is not None:
            return jnp.vectorize(self.function, signature="(m)->()")(outputs)
        if self.weights is not None:
            return matmul(outputs, jnp.asarray(self.weights, y.dtype))
        return outputs[..., 0]

    def violation(self, y: Array) -> Array:
        """The sum of the positive constraint values."""
        if not self.constraints:
            return jnp.zeros(y.shape if self.size == 1 else y.shape[:-1], y.dtype)
        return jnp.sum(jnp.maximum(y[..., self.outputs :], 0), axis=-1)

    def _explains_failure(self, y: Array) -> Array:
        """Which rows are known to break a constraint, whatever else they lack."""
        limits = y.reshape(len(y), -1)[:, self.outputs :]
        return jnp.any(jnp.isfinite(limits) & (limits > 0), axis=1)

    def best_row(self, y: Array, mask: Array) -> Array:
        """The feasible row of lowest value or, if there is none, the row that violates least."""
        value = self.value(y)
        mask &= jnp.isfinite(value)
        violation = jnp.where(mask, self.violation(y), jnp.inf)
        return jnp.argmin(jnp.where(mask & (violation == violation.min()), value, jnp.inf))


class MultiObjective(Objective):
    """Several `outputs` to minimise at once, for their Pareto front."""

    outputs: int = 2

    def __post_init__(self) -> None:
        _checks.counts(self, "outputs", minimum=2)
        _checks.counts(self, "constraints", minimum=0)
        if self.function is not None or self.weights is not None:
            name = type(self).__name__
            raise ValueError(f"{name} takes no function or weights. Use Objective to fix them.")

    @property
    def _is_affine(self) -> bool:
        return False

    def prepare(self, key: Array | None, data: Dataset) -> Objective:
        y, mask = data.y[:, : self.outputs], data.mask[:, None]
        low = jnp.where(mask.any(), jnp.min(jnp.where(mask, y, jnp.inf), axis=0), 0)
        width = jnp.max(jnp.where(mask, y - low[None], 0), axis=0)
        if self._reference is not None:  # trade-offs stay within it
            reference = jnp.asarray(self._reference, y.dtype)
            low, width = reference, jnp.where(reference > low, reference - low, width)
        weights = jnp.ones_like(low)
        if key is not None:
            weights = jax.random.exponential(key, low.shape, low.dtype)
        weights /= weights.sum() * jnp.where(width > 0, width, 1)

        def chebyshev(outputs: Array) -> Array:
            weighted = weights * (outputs - low)
            return largest(weighted, 0) + _AUGMENTATION * weighted.sum()

        sizes: Any = {"outputs": self.outputs, "constraints": self.constraints}
        return _TradeOff(**sizes, function=chebyshev, pareto=self._pareto)

    def value(self, y: Array) -> Array:
        name = type(self).__name__
        raise TypeError(f"{name} has no one value. Draw a trade-off first: prepare(key, data).")


class ParEGO(MultiObjective):
    """Several `outputs` to minimise at once, for their Pareto front.

    Each point is chosen for its own random trade-off: an augmented Chebyshev scalarisation of
    the outputs, scaled to their observed ranges, with weights uniform on the simplex.
    """


class Pareto(MultiObjective):
    """From 2 to 16 `outputs` to minimise at once, for the hypervolume of their Pareto front.

    `LogEI`, `qLogEI`, `qLogNEI` and their plain forms then measure improvement in that volume.
    Whatever needs one value, such as `qUCB` or `TuRBO`, gets a random trade-off as under `ParEGO`.

    Attributes:
        reference: for each output, the worst value that is of any use, in its own unit and
            direction. By default it closes in on the front as that gains points.
    """

    reference: Array | tuple[float, ...] | None = None
    _in_logs: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.outputs > MOST_OBJECTIVES:
            raise ValueError(
                f"Pareto takes at most {MOST_OBJECTIVES} outputs, not {self.outputs}. Use ParEGO."
            )
        if self.reference is None or _checks.is_traced(self.reference):
            return
        if np.shape(self.reference) != (self.outputs,):
            raise ValueError(
                f"reference needs {self.outputs} numbers, one for each of outputs, in their order; "
                f"not {self.reference!r}."
            )
        _checks.real("reference", self.reference, low=-np.inf)
        object.__setattr__(self, "reference", tuple(map(float, self.reference)))

    @property
    def _pareto(self) -> "Pareto":
        return self

    def _in_losses(self, signs: np.ndarray) -> Objective:
        if self.reference is None:
            return self
        return self.replace(reference=signs[: self.outputs] * self.reference)

    def _measured(self, outputs: Array) -> Array:
        """From the model's units to those in which volume is measured."""
        return jnp.expm1(outputs) if self._in_logs else outputs

    def _modelled(self, outputs: Array) -> Array:
        return jnp.log1p(outputs) if self._in_logs else outputs


class WarpedPareto(Pareto):
    """Of outputs that are logarithms, as `WarpedGP`'s are. Volume lies between the values."""

    _in_logs: ClassVar[bool] = True


class _TradeOff(Objective):
    pareto: Any = None

    @property
    def _pareto(self) -> Pareto | None:
        return self.pareto

    def _with_reference(self, reference: Array) -> Objective:
        return self.replace(pareto=self.pareto._with_reference(reference))
