"""What to minimise, when an evaluation returns several numbers."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo.models.data import Dataset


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
        if self.outputs > 1 and self.is_affine and self.weights is None:
            raise ValueError(
                f"With outputs={self.outputs}, give function or weights to combine them, "
                "or use ParEGO to find their Pareto front."
            )

    @property
    def size(self) -> int:
        """How many numbers an evaluation returns."""
        return self.outputs + self.constraints

    @property
    def is_affine(self) -> bool:
        return self.function is None

    @property
    def is_plain(self) -> bool:
        """Whether the first number of an evaluation is itself what is minimised."""
        return self.is_affine and self.weights is None

    def prepare(self, key: Array | None, data: Dataset) -> "Objective":
        """The objective for one choice of points; without a key, for the recommendation."""
        return self

    def value(self, y: Array) -> Array:
        """Of evaluations [..., size], or [...] if the size is 1."""
        outputs = y[..., None] if self.size == 1 else y[..., : self.outputs]
        if self.function is not None:
            return jnp.vectorize(self.function, signature="(m)->()")(outputs)
        if self.weights is not None:
            return jnp.tensordot(outputs, jnp.asarray(self.weights, y.dtype), 1)
        return outputs[..., 0]

    def violation(self, y: Array) -> Array:
        """The sum of the positive constraint values."""
        if not self.constraints:
            return jnp.zeros(y.shape if self.size == 1 else y.shape[:-1], y.dtype)
        return jnp.sum(jnp.maximum(y[..., self.outputs :], 0), axis=-1)

    def best_row(self, y: Array, mask: Array) -> Array:
        """The feasible row of lowest value or, if there is none, the row that violates least."""
        value = self.value(y)
        mask &= jnp.isfinite(value)
        violation = jnp.where(mask, self.violation(y), jnp.inf)
        return jnp.argmin(jnp.where(mask & (violation == violation.min()), value, jnp.inf))
