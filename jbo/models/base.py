"""What jbo's models share: several outputs are modelled one by one."""

import math
from typing import Any, ClassVar

import jax
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo.models.data import Dataset, by_output
from jbo.models.stacked import Independent

MAX_OBSERVATIONS = 5_000  # a fit holds about ten n × n matrices


class Model(Config):
    """Subclasses define the three private methods, for one output."""

    max_observations: ClassVar[int] = MAX_OBSERVATIONS
    # The smallest buffer worth a compilation of its own, and the most that the next may grow.
    working_sizes: ClassVar[tuple[int, int]] = 128, 2

    def init(self, data: Dataset) -> Any:
        """The fit before any data, from the data's shape alone."""
        if data.capacity > self.max_observations:
            raise ValueError(
                f"{_checks.public_name(self)} holds at most {self.max_observations} observations, "
                f"not {data.capacity}. Lower the budget or the capacity, or use TuRBO or BOFiP."
            )
        return self._init(data) if data.y.ndim == 1 else jax.vmap(self._init)(by_output(data))

    def fit(self, key: Array, data: Dataset, previous: Any = None) -> Any:
        """Fit the hyperparameters, warm-started from the `previous` fit."""
        previous = self.init(data) if previous is None else previous
        if data.y.ndim == 1:
            return self._fit(key, data, previous)
        return jax.lax.map(lambda one: self._fit(key, *one), (by_output(data), previous))

    def posterior(self, data: Dataset, fit: Any) -> Any:
        if data.y.ndim == 1:
            return self._posterior(data, fit)
        return Independent(members=jax.vmap(self._posterior)(by_output(data), fit))

    def _init(self, data: Dataset) -> Any:
        raise NotImplementedError

    def _fit(self, key: Array, data: Dataset, previous: Any) -> Any:
        raise NotImplementedError

    def _posterior(self, data: Dataset, fit: Any) -> Any:
        raise NotImplementedError


def working_sizes(model: Any, capacity: int) -> list[int]:
    """Prefixes of the buffer to compute on. Each saves work on padding, and costs a compilation."""
    smallest, growth = getattr(model, "working_sizes", Model.working_sizes)
    if capacity <= smallest:
        return [capacity]
    steps = math.ceil(math.log(capacity / smallest, growth) - 1e-9)
    ratio = max(2, (capacity / smallest) ** (1 / steps))
    return [math.ceil(capacity / ratio**step - 1e-9) for step in range(steps, -1, -1)]
