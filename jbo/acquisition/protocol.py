"""What an acquisition may declare or keep, besides being a function from a context to a score."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jbo._config import Config
from jbo._domain import Domain
from jbo.acquisition.context import Acquisition, Context
from jbo.models.protocols import missing, provides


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
    defaults: dict[str, Any] = Traits()._asdict()
    declared: Any = {name: getattr(acquisition, name, usual) for name, usual in defaults.items()}
    return Traits(**declared)


class KeepsState(Protocol):
    """An acquisition with a state, which it reads as `context.state`."""

    def init_state(self, domain: Domain) -> Any:
        """The state before the first round, as a pytree of arrays."""

    def update_state(self, context: Context) -> Any:
        """The state for this round, from that of the last. The model has just been fitted."""


def initial_state(acquisition: Any, domain: Domain) -> Any:
    """None for an acquisition that keeps no state."""
    if not provides(acquisition, KeepsState):
        if len(lacking := missing(acquisition, KeepsState)) == 1:
            raise TypeError(
                f"To keep a state, {type(acquisition).__name__} needs both init_state(domain) and "
                f"update_state(context). It lacks {lacking[0]}."
            )
        return None

    def as_array(leaf: Any) -> Any:
        return jnp.asarray(leaf, domain.dtype if _is_float(leaf) else jnp.asarray(leaf).dtype)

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

    def like(was: Any, leaf: Any) -> Any:
        if _is_float(leaf) and not _is_float(was):
            raise TypeError(
                f"{type(acquisition).__name__}.update_state returns a float where init_state gave "
                f"{was.dtype}, so it would be rounded. Start with a float, such as 4.0 for 4."
            )
        return jnp.asarray(leaf, was.dtype)

    return jax.tree.map(like, old, new)


def _is_float(leaf: Any) -> bool:
    return bool(jnp.issubdtype(jnp.asarray(leaf).dtype, jnp.floating))


def keeps_state(acquisition: Any) -> bool:
    """Whether it does, or one that it wraps."""
    if isinstance(acquisition, Wrapper):
        return keeps_state(acquisition._inner)
    return provides(acquisition, KeepsState)


class Wrapper(Config):
    """The base of an acquisition that builds on another.

    It passes on the other's state, and its traits but for `joint`, as it scores a batch alone.
    """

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
