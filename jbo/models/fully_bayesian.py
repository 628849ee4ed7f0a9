"""A GP whose hyperparameters are sampled, not fitted."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._summaries import summary
from jbo.models.data import Dataset
from jbo.models.gp import GP
from jbo.models.hyperparameters import Values
from jbo.models.implicit import refusing_derivatives
from jbo.models.stacked import Ensemble
from jbo.numerics.linalg import full_precision


class SampledFit(NamedTuple):
    parameters: Array  # [draws, p]; the states of the chain
    divergences: Array  # of NUTS after its warm-up, over every fit so far
    hyperparameters: Values  # in the data's units, each with a leading axis of draws

    def __repr__(self) -> str:
        return summary(self, "parameters")


def nuts(
    key: Array,
    potential: Callable[[Array], Array],
    start: Array,
    warmup: int,
    steps: int,
    depth: int,
    dense_mass: bool = False,
) -> tuple[Array, Array]:
    """The states [steps, p] of one chain after its warm-up, and how many of those diverged."""
    from numpyro.infer.hmc import hmc  # slow to import

    init, advance = hmc(potential, algo="NUTS")

    def step(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
        state = advance(state)
        return state, (state.z, state.diverging)

    # NumPyro keeps its step size and energies in JAX's default precision, whatever the start's.
    settings = {"step_size": 0.1, "max_tree_depth": depth, "dense_mass": dense_mass}
    with full_precision():
        state = init(start.astype(float), warmup, rng_key=key, **settings)
        chain, diverged = jax.lax.scan(step, state, length=warmup + steps)[1]
    return chain[warmup:].astype(start.dtype), diverged[warmup:].sum(dtype=jnp.int32)


class FullyBayesianGP(GP):
    """A `GP` whose hyperparameters are sampled from their posterior by NumPyro's NUTS.

    The posterior is an equal mixture of one GP per sample. The constant mean is not sampled: each
    of those GPs uses its maximum-likelihood value. The kernel, the priors and the other settings
    are those of `GP`, except that `optimizer` and `tilt` are not supported.

    Attributes:
        draws: the number of hyperparameter samples that are kept.
        warmup: the number of warm-up steps in each fit. The chain starts at the previous fit's last
            sample.
        thinning: the number of steps that the chain takes for each sample that is kept.
        max_tree_depth: the maximum tree depth of NUTS.
        dense_mass: whether NUTS adapts a full mass matrix instead of a diagonal one.
    """

    draws: int = 16
    warmup: int = 128
    thinning: int = 8
    max_tree_depth: int = 6
    dense_mass: bool = False
    working_sizes: ClassVar[tuple[int, int]] = 32, 2
    _takes_further_parts: ClassVar[bool] = False
    _takes_tilt: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "draws", "warmup", "thinning", "max_tree_depth")
        if self.optimizer is not None:
            raise ValueError("FullyBayesianGP samples, and takes no optimizer. Use GP for one.")

    def fit(self, key: Array, data: Dataset, previous: Any = None) -> Any:
        """As `Model.fit`. Differentiating it raises a `TypeError`."""
        reason = "NUTS accepts or rejects each of its steps"
        model, data, previous = refusing_derivatives(self, reason, data, previous)
        return GP.fit(model, key, data, previous)

    def init_one(self, data: Dataset) -> Any:
        first = super().init_one(data)
        return self._repeated(first.parameters, first.hyperparameters)

    def fit_one(self, key: Array, data: Dataset, previous: Any) -> Any:
        loss = self._loss(data)
        is_log = self._space(data).is_log()
        _, lower, upper = self._box(data)

        def potential(free: Array) -> Array:
            """The loss is a density in natural units, so both changes of variable count."""
            parameters = lower + (upper - lower) * jax.nn.sigmoid(free.astype(lower.dtype))
            jacobian = is_log * parameters + jax.nn.log_sigmoid(free) + jax.nn.log_sigmoid(-free)
            return loss(parameters) - jacobian.sum()

        last_draw = previous.parameters[self.draws - 1]
        share = jnp.where(upper > lower, (last_draw - lower) / (upper - lower), 0.5)
        share = jnp.clip(share, 1e-3, 1 - 1e-3)
        kept, divergences = self._sample(key, potential, jnp.log(share / (1 - share)))
        parameters = lower[None] + (upper - lower)[None] * jax.nn.sigmoid(kept)
        reported = jax.vmap(lambda draw: self._in_data_units(data, draw))(parameters)
        return SampledFit(parameters, previous.divergences + divergences, reported)

    def _repeated(self, parameters: Array, hyperparameters: Values) -> SampledFit:
        """A fit whose every draw is this one."""
        parameters, hyperparameters = jax.tree.map(
            lambda leaf: jnp.broadcast_to(leaf, (self.draws, *leaf.shape)),
            (parameters, hyperparameters),
        )
        return SampledFit(parameters, jnp.int32(0), hyperparameters)

    def _sample(
        self, key: Array, potential: Callable[[Array], Array], start: Array
    ) -> tuple[Array, Array]:
        settings = self.warmup, self.draws * self.thinning, self.max_tree_depth, self.dense_mass
        chain, divergences = nuts(key, potential, start, *settings)
        return chain[self.thinning - 1 :: self.thinning], divergences

    def posterior_one(self, data: Dataset, fit: Any) -> Any:
        return Ensemble(members=jax.vmap(lambda one: self._at(data, one))(fit.parameters))
