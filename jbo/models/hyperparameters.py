"""Named hyperparameters, and the one vector in which an optimiser sees them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks

Values = dict[str, Array]  # of hyperparameters, by name

_INSIDE = 1e-5  # how far a box stays inside its prior's support, where the density may be zero


@dataclasses.dataclass(frozen=True)
class Hyperparameter:
    """Declares a hyperparameter of your `Kernel`, which the GP fits together with its own.

    Attributes:
        start: the initial value, a number or an array. It also sets the hyperparameter's shape.
        low, high: the bounds within which it is fitted.
        prior: a NumPyro distribution, or any other object with `log_prob`. By default the prior is
            flat.
        log: whether the optimiser works on the logarithm, which suits a positive scale. `low` must
            then be above 0.
    """

    start: Any
    _: dataclasses.KW_ONLY
    low: Any
    high: Any
    prior: Any = None
    log: bool = True

    def __post_init__(self) -> None:
        if self.prior is not None:
            _checks.has_methods("prior", self.prior, ("log_prob",), "a NumPyro distribution")
        if _checks.is_traced(self.start, self.low, self.high):
            return
        for name in ("start", "low", "high"):
            _checks.real(name, getattr(self, name), low=-math.inf)
        if np.any(np.less(self.start, self.low) | np.greater(self.start, self.high)):
            raise ValueError(f"start={self.start} must lie between {self.low} and {self.high}.")
        if self.log and np.any(np.less_equal(self.low, 0)):
            raise ValueError(f"low must be above 0, not {self.low}. Or pass log=False.")


class LogNormal(NamedTuple):
    """The default priors do without NumPyro, which is slow to import."""

    location: Any
    scale: Any

    @classmethod
    def peaked_at(cls, log_mode: Any, scale: Any) -> "LogNormal":
        return cls(log_mode + scale**2, scale)

    def log_prob(self, value: Array) -> Array:
        log = jnp.log(value)
        normaliser = jnp.log(self.scale * math.sqrt(2 * math.pi))
        return -0.5 * ((log - self.location) / self.scale) ** 2 - log - normaliser


class Normal(NamedTuple):
    """Its density is known up to a constant."""

    location: Any
    scale: Any

    def log_prob(self, value: Array) -> Array:
        return -0.5 * ((value - self.location) / self.scale) ** 2


class Masked(NamedTuple):
    """A prior on only some entries of an array."""

    prior: Any
    where: Any

    def log_prob(self, value: Array) -> Array:
        terms = self.prior.log_prob(value)
        return jnp.where(self.where, terms, 0) if terms.ndim else terms


def positive_scale(start: float, low: float, high: float, log_std: float) -> Hyperparameter:
    """One whose log-normal prior peaks at its start."""
    prior = LogNormal.peaked_at(math.log(start), log_std)
    return Hyperparameter(start, low=low, high=high, prior=prior)


def merged(*groups: Mapping[str, Hyperparameter]) -> dict[str, Hyperparameter]:
    """The hyperparameters of several parts, in their order."""
    names = [name for group in groups for name in group]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"The model has a hyperparameter {repeated[0]!r} already. Rename yours.")
    return {name: one for group in groups for name, one in group.items()}


class Box(NamedTuple):
    """Where a parameter vector starts, and its limits."""

    default: Array
    lower: Array
    upper: Array


class ParameterSpace:
    """Lays named hyperparameters out in one vector. No other code knows their positions."""

    def __init__(self, hyperparameters: Mapping[str, Hyperparameter], dtype: Any) -> None:
        self.hyperparameters = dict(hyperparameters)
        self._dtype = dtype

    def split(self, vector: Array) -> Values:
        """The entries of a vector by name, as they are."""
        size = sum(np.size(one.start) for one in self.hyperparameters.values())
        if vector.shape != (size,):
            raise ValueError(
                f"The fit has parameters of shape {vector.shape}, and this model needs {size} for "
                "this data. Fit it again, without the earlier fit."
            )
        entries = {}
        first = 0
        for name, one in self.hyperparameters.items():
            shape = np.shape(one.start)
            entries[name] = vector[first : first + math.prod(shape)].reshape(shape)
            first += math.prod(shape)
        return entries

    def join(self, entries: Mapping[str, Any], dtype: Any = None) -> Array:
        """The inverse of `split`. An entry may be one number for a whole array."""
        # Constants stay in NumPy, so that they add nothing to a traced program.
        pieces = []
        for name, one in self.hyperparameters.items():
            xp = _library(entries[name])
            entry = xp.asarray(entries[name], dtype or self._dtype)
            pieces.append(xp.broadcast_to(entry, np.shape(one.start)).ravel())
        return jnp.concatenate(pieces)

    def unpack(self, vector: Array) -> Values:
        """The hyperparameters that a vector stands for."""
        return {
            name: jnp.exp(entry) if self.hyperparameters[name].log else entry
            for name, entry in self.split(vector).items()
        }

    def pack(self, values: Mapping[str, Any]) -> Array:
        """The inverse of `unpack`. What is left out is at its start."""
        if unknown := values.keys() - self.hyperparameters.keys():
            raise KeyError(f"There is no hyperparameter {min(unknown)!r}.")
        return self.join(
            {
                name: _as_fitted(one, values.get(name, one.start))
                for name, one in self.hyperparameters.items()
            }
        )

    def box(self) -> Box:
        limits = {name: _limits(one) for name, one in self.hyperparameters.items()}
        lower = self.join({name: ends[0] for name, ends in limits.items()})
        upper = self.join({name: ends[1] for name, ends in limits.items()})
        return Box(jnp.clip(self.pack({}), lower, upper), lower, upper)

    def is_log(self) -> Array:
        """Which entries of a vector are logarithms."""
        return self.join({name: one.log for name, one in self.hyperparameters.items()}, bool)

    def log_prior(self, values: Values) -> Array | float:
        """The density of the hyperparameters themselves, and not that of their logarithms."""
        return sum(
            jnp.sum(one.prior.log_prob(values[name])).astype(self._dtype)
            for name, one in self.hyperparameters.items()
            if one.prior is not None
        )


def _library(value: Any) -> Any:
    return jnp if _checks.is_traced(value) else np


def _as_fitted(hyperparameter: Hyperparameter, value: Any) -> Any:
    return _library(value).log(value) if hyperparameter.log else value


def _support(prior: Any) -> tuple[Any, Any] | None:
    """The ends of a NumPyro distribution's support, which has only the bounds that are finite."""
    prior = prior.prior if isinstance(prior, Masked) else prior
    if (support := getattr(prior, "support", None)) is None:
        return None
    return getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)


def check_prior_overlaps(name: str, hyperparameter: Hyperparameter) -> None:
    limits = hyperparameter.low, hyperparameter.high
    support = _support(hyperparameter.prior)
    if support is None or _checks.is_traced(support, limits):
        return
    if np.any(np.greater_equal(support[0], limits[1]) | np.less_equal(support[1], limits[0])):
        raise ValueError(
            f"The prior of {name!r} has no density between {limits[0]} and {limits[1]}. Change it, "
            "or low and high."
        )


def _limits(hyperparameter: Hyperparameter) -> tuple[Any, Any]:
    """A bounded prior narrows them, or the fit could start where its density is zero."""
    lower = _as_fitted(hyperparameter, hyperparameter.low)
    upper = _as_fitted(hyperparameter, hyperparameter.high)
    if (support := _support(hyperparameter.prior)) is None:
        return lower, upper
    least, most = support
    if hyperparameter.log:
        is_positive = least > 0  # the logarithm's infinite slope at 0 must stay out of a derivative
        least = jnp.where(is_positive, jnp.log(jnp.where(is_positive, least, 1.0)), -jnp.inf)
        most = jnp.log(most)
    inside = least + _INSIDE, most - _INSIDE
    return jnp.clip(lower, *inside), jnp.clip(upper, *inside)
