"""The base class of surrogate models."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks, _sizes
from jbo._config import Config
from jbo.models.data import Dataset, by_output
from jbo.models.fitting import standing_alone
from jbo.models.protocols import Surrogate
from jbo.models.stacked import Independent


class Model(Config):
    """The base class of surrogate models. Subclass it to write your own.

    A subclass defines `posterior_one` and, if it has anything to fit, `init_one` and `fit_one`.
    Each of them gets a `Dataset` of one output, and the base class applies them to several outputs
    independently. Rows outside `data.mask` are padding or failures, and must not affect the result.

    Attributes:
        max_observations: the largest capacity of a `Dataset` that the model accepts.
        working_sizes: a pair that controls how often the model is compiled. While there are few
            observations, an algorithm fits the model to only the first rows of its buffer, and
            compiles it once for each size that it uses. The first number is the smallest such size,
            and the second is the factor by which the next size may be larger.
    """

    max_observations: ClassVar[int] = _sizes.MAX_OBSERVATIONS
    working_sizes: ClassVar[tuple[int, int]] = 128, 2

    def init(self, data: Dataset) -> Any:
        """Return an initial fit, which holds the starting values of the hyperparameters.

        Args:
            data: a `Dataset`, of which only the shape matters.

        Returns:
            A pytree of arrays. With several outputs, each array has a leading axis of outputs.

        Raises:
            ValueError: if the capacity of the data exceeds `max_observations`.
        """
        if data.capacity > self.max_observations:
            raise ValueError(
                f"{_checks.public_name(self)} holds at most {self.max_observations} observations, "
                f"not {data.capacity}. Lower the budget or the capacity, or use TuRBO or BOFiP."
            )
        if data.y.ndim == 1:
            return self.init_one(data)

        def of_output(index: Array, own: Dataset) -> Any:
            return self._for_output(index).init_one(own)

        return jax.vmap(of_output)(_output_indices(data), by_output(data))

    def fit(self, key: Array, data: Dataset, previous: Any = None) -> Any:
        """Fit the hyperparameters to the data.

        Args:
            key: a JAX random key.
            data: the observations.
            previous: an earlier fit, or the result of `init`, to use as a warm start. The optimiser
                then runs only briefly, and a `GP` may keep its hyperparameters unchanged if the
                data has grown by less than a twelfth. Without `previous`, the optimiser runs to
                convergence.

        Returns:
            A fit with the same structure as the result of `init`. The fits of jbo's models have
            `hyperparameters`, a dict of the fitted values by name, in the data's units.
        """
        previous = standing_alone(self.init(data)) if previous is None else previous
        if data.y.ndim == 1:
            return self.fit_one(key, data, previous)

        def of_output(arguments: tuple[Array, Dataset, Any]) -> Any:
            index, own, earlier = arguments
            return self._for_output(index).fit_one(key, own, earlier)

        return jax.lax.map(of_output, (_output_indices(data), by_output(data), previous))

    def posterior(self, data: Dataset, fit: Any) -> Any:
        """Return the posterior of the function, given the data and fitted hyperparameters.

        Args:
            data: the observations to condition on.
            fit: what `fit` or `init` returned.

        Returns:
            A `Posterior`. With several outputs, its results have a last axis of outputs.
        """
        if data.y.ndim == 1:
            return self.posterior_one(data, fit)

        def of_output(index: Array, own: Dataset, own_fit: Any) -> Any:
            return self._for_output(index).posterior_one(own, own_fit)

        return Independent(members=jax.vmap(of_output)(_output_indices(data), by_output(data), fit))

    def init_one(self, data: Dataset) -> Any:
        """Return the initial fit for one output. By default, there is nothing to fit."""
        return None

    def fit_one(self, key: Array, data: Dataset, previous: Any) -> Any:
        """Fit the model to one output, as `fit` does. By default, it returns `previous`."""
        return previous

    def posterior_one(self, data: Dataset, fit: Any) -> Any:
        """Return the posterior of one output. Every model must define this."""
        raise NotImplementedError(f"{type(self).__name__} must define posterior_one(data, fit).")

    def _for_output(self, index: Array) -> "Model":
        """The model of one of several outputs, where they are not all treated alike."""
        return self


def _output_indices(data: Dataset) -> Array:
    return jnp.arange(data.y.shape[1], dtype=jnp.int32)


def working_sizes(model: Surrogate, capacity: int) -> list[int]:
    """The prefixes of a buffer on which to fit a model."""
    ladder = model.working_sizes if isinstance(model, Model) else Model.working_sizes
    return _sizes.working_sizes(capacity, *ladder)
