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
    """Says how to read the numbers that an evaluation returns: what to minimise, and constraints.

    An evaluation returns `outputs` values, followed by `constraints` values. Several outputs must
    be combined into one number to minimise, by either `function` or `weights`. To find their Pareto
    front instead, use `Pareto` or `ParEGO`.

    Attributes:
        outputs: the number of values that make up the objective.
        constraints: the number of outcome constraints. An evaluation is feasible if every
            constraint value is at most 0.
        function: a differentiable JAX function that maps a vector [outputs] to the number to
            minimise.
        weights: one weight for each output. The weighted sum is minimised.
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
        """Whether an evaluation is one number, without constraints, `function` or `weights`."""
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
        """Return the objective to use for one choice of points.

        A plain `Objective` returns itself. `ParEGO` and `Pareto` return a scalarisation that is
        scaled to `data`, with random weights drawn from `key`. If `key` is None, as it is for a
        recommendation, the weights are equal.
        """
        return self

    def value(self, y: Array) -> Array:
        """Return the number to minimise for each evaluation in `y`.

        `y` has the shape [..., size], or [...] if `size` is 1. The result has the shape [...].
        """
        outputs = y[..., None] if self.size == 1 else y[..., : self.outputs]
        if self.function is not None:
            return jnp.vectorize(self.function, signature="(m)->()")(outputs)
        if self.weights is not None:
            return matmul(outputs, jnp.asarray(self.weights, y.dtype))
        return outputs[..., 0]

    def violation(self, y: Array) -> Array:
        """Return the sum of each evaluation's positive constraint values. It is 0 if feasible."""
        if not self.constraints:
            return jnp.zeros(y.shape if self.size == 1 else y.shape[:-1], y.dtype)
        return jnp.sum(jnp.maximum(y[..., self.outputs :], 0), axis=-1)

    def _explains_failure(self, y: Array) -> Array:
        """Which rows are known to break a constraint, whatever else they lack."""
        limits = y.reshape(len(y), -1)[:, self.outputs :]
        return jnp.any(jnp.isfinite(limits) & (limits > 0), axis=1)

    def best_row(self, y: Array, mask: Array) -> Array:
        """Return the index of the feasible row of `y` with the lowest value, among those in `mask`.

        If none is feasible, it returns the row with the smallest violation.
        """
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
    """Minimises several outputs at once by random scalarisations, to find their Pareto front.

    Each point is chosen for its own augmented Chebyshev scalarisation of the outputs. The outputs
    are scaled to their observed ranges, and the weights are drawn uniformly from the simplex.

    Attributes:
        outputs: the number of objectives, at least 2.
        constraints: as in `Objective`. `function` and `weights` must stay None.
    """


class Pareto(MultiObjective):
    """Minimises several outputs at once, by maximising the hypervolume of their Pareto front.

    With this objective, `LogEI`, `qLogEI`, `qLogNEI`, `EI`, `qEI` and `qNEI` measure the
    improvement in hypervolume. Methods that need a single value, such as `qUCB` or `TuRBO`, get a
    random scalarisation, as with `ParEGO`.

    Attributes:
        outputs: the number of objectives, from 2 to 16.
        constraints: as in `Objective`. `function` and `weights` must stay None.
        reference: the reference point of the hypervolume. For each output, give the worst value
            that is still of use to you, in that output's own units and direction. By default it is
            inferred from the data, and moves closer to the front as the front gains points.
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
