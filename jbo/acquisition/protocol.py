"""What an acquisition may declare or keep, besides being a function from a context to a score."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jbo._config import Config
from jbo._domain import Domain
from jbo.acquisition.context import Acquisition, Context
from jbo.models.protocols import provides


class Traits(NamedTuple):
    """An acquisition declares any of these by an attribute of the same name.

    Attributes:
        joint: a batch is optimised together, unless the caller says otherwise.
        resampled: a stochastic optimiser may draw it anew at every step.
        weighs_cost: it chooses the level of a `Fidelity` itself.
    """

    joint: bool = False
    resampled: bool = True
    weighs_cost: bool = False


def traits(acquisition: Acquisition) -> Traits:
    defaults = Traits()._asdict()
    return Traits(**{name: getattr(acquisition, name, usual) for name, usual in defaults.items()})


class KeepsState(Protocol):
    """An acquisition with a state, which it reads as `context.state`."""

    def init_state(self, domain: Domain) -> Any:
        """The state before the first round, as a pytree of arrays."""

    def update_state(self, context: Context) -> Any:
        """The state for this round, from that of the last. The model has just been fitted."""


def initial_state(acquisition: Any, domain: Domain) -> Any:
    """None for an acquisition that keeps no state."""
    if not provides(acquisition, KeepsState):
        return None

    def as_array(leaf: Any) -> Any:
        array = jnp.asarray(leaf)
        is_float = jnp.issubdtype(array.dtype, jnp.floating)
        return jnp.asarray(array, domain.dtype if is_float else array.dtype)

    return jax.tree.map(as_array, acquisition.init_state(domain))


def updated_state(acquisition: Any, context: Context) -> Any:
    """It keeps the shapes and the types of `context.state`, as a compiled loop needs."""
    if context.state is None:
        return None
    old, new = context.state, acquisition.update_state(context)
    before, after = (jax.tree.map(jnp.shape, state) for state in (old, new))
    if before != after:
        raise TypeError(
            f"{type(acquisition).__name__}.update_state must return a state with the structure and "
            f"the shapes that init_state gives, {before}, not {after}."
        )
    return jax.tree.map(lambda was, leaf: jnp.asarray(leaf, was.dtype), old, new)


class Wrapper(Config):
    """The base of an acquisition that builds on another, whose traits and state it passes on."""

    @property
    def _inner(self) -> Acquisition:
        raise NotImplementedError

    @property
    def resampled(self) -> bool:
        """Whether a stochastic optimiser may draw it anew at every step."""
        return traits(self._inner).resampled

    @property
    def weighs_cost(self) -> bool:
        """Whether it chooses the level of a `Fidelity` itself."""
        return traits(self._inner).weighs_cost

    def init_state(self, domain: Domain) -> Any:
        """The first state of the acquisition inside it, or None if that keeps none."""
        return initial_state(self._inner, domain)

    def update_state(self, context: Context) -> Any:
        """The next state of the acquisition inside it."""
        return updated_state(self._inner, context)
