"""Where algorithms search, and the points that they propose there."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo.numerics.designs import padded_sobol
from jbo.numerics.feasible import feasible_points
from jbo.numerics.fidelities import Fidelities
from jbo.numerics.knowledge import Descriptors, SearchPrior
from jbo.numerics.restrictions import Restrictions

_MOST_CHAINS = 256
_STATIC = {"static": True}


class Steering(NamedTuple):
    """Where a study confines the search for one point."""

    held: Any  # [d]; NaN where the search is free
    among: Any  # [k, d]; None to search the whole domain


class Hints(Config):
    """What a driver knows of one call. They go in the domain, and so pass through any subclass.

    Attributes:
        steering: for `ask`, if the algorithm supports it.
        design_reserve: `ask` is to compile no model. It hands out the initial design while more
            than so many of its points are left, and otherwise no active row.
        is_fit_current: `recommend` follows an `ask` for every round, and so need not fit again.
        assumes_no_noise: `recommend` is to compile no model. The driver calls it again without this
            if the diagnostics say that noise was found.
        is_screened: the state's fit and its discounted readings are those that `recommend` needs.
    """

    steering: Steering | None = None
    design_reserve: Array | None = None
    is_fit_current: bool = False
    assumes_no_noise: bool = False
    is_screened: bool = False


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Domain:
    """The unit cube in `dim` dimensions, with what is known of the objective beforehand.

    Attributes:
        dim: the number of coordinates.
        noisy: whether two evaluations of one point may differ.
        dtype: the precision of everything that an algorithm computes. The default is JAX's current
            precision.
        open_ended: whether the run may go on past the budget that `init` is given, as a study
            does. The driver then enlarges the state whenever it is full.
        restrictions: the integers, categories and input constraints of a named space. The driver
            sets it, and `sample`, `project` and `contains` respect it.
        gradients: whether `tell` gets a `gradient` [q, d] for the points, with respect to the
            coordinates of the unit cube. NaN marks a derivative that is not known.
        fidelities: describes the `Fidelity` of a space that has one. The driver sets it, and `tell`
            then gets the `cost` of each evaluation.
        related: the earlier tasks to learn from, in the form of a `RelatedGP`'s `tasks`. A study
            with `related=` sets it.
    """

    dim: int = dataclasses.field(metadata=_STATIC)
    _: dataclasses.KW_ONLY
    noisy: bool = dataclasses.field(default=False, metadata=_STATIC)
    dtype: Any = dataclasses.field(default=None, metadata=_STATIC)
    open_ended: bool = dataclasses.field(default=False, metadata=_STATIC)
    restrictions: Restrictions | None = None
    gradients: bool = dataclasses.field(default=False, metadata=_STATIC)
    fidelities: Fidelities | None = None
    related: Any = None
    _descriptors: Descriptors | None = dataclasses.field(default=None, repr=False)
    _prior: SearchPrior | None = dataclasses.field(default=None, repr=False)
    # For each result, whether a driver has it as a deviation from a target. Empty if none is.
    _targets: tuple[bool, ...] = dataclasses.field(default=(), repr=False, metadata=_STATIC)
    _hints: Hints = dataclasses.field(default=Hints(), repr=False)

    def __post_init__(self) -> None:
        _checks.counts(self, "dim")
        dtype = jnp.dtype(jnp.result_type(float) if self.dtype is None else self.dtype)
        if dtype not in (jnp.float32, jnp.float64):
            raise ValueError(f"dtype must be float32 or float64, not {dtype}.")
        object.__setattr__(self, "dtype", dtype)

    def sample(self, key: Array, count: int) -> Array:
        """Draw evenly spread points [count, dim] from the domain.

        With input constraints, at most 256 of the points differ, and the rest repeat those.
        """
        if self.restrictions is None:
            return uniform_points(key, count, self)
        distinct = min(count, _MOST_CHAINS) if self.restrictions.is_constrained else count
        uniform = uniform_points(key, distinct, self)
        points = feasible_points(jax.random.fold_in(key, 2), self.restrictions, uniform)
        return jnp.resize(points, (count, self.dim))

    def project(self, x: Array) -> Array:
        """Move the points `x` [q, dim] to nearby points that can be evaluated.

        With input constraints this can fail, so check the result with `contains`.
        """
        if self.restrictions is None:
            return jnp.clip(x, 0, 1)
        return jax.vmap(self.restrictions.project)(x)

    def contains(self, x: Array) -> Array:
        """Return a boolean mask [q] of the points [q, dim] that can be evaluated as they are."""
        if self.restrictions is None:
            return jnp.all((x >= 0) & (x <= 1), axis=1)
        return jax.vmap(self.restrictions.contains)(x)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class PaddedDomain(Domain):
    """Its true dimension and budget are numbers, not shapes, so that problems share compiled code.

    Only the first `used` coordinates exist. The others are ½ in every point.
    """

    used: Array
    budget: Array | None = None  # None where it is the capacity


def padded_like(domain: Domain, used: Any, budget: Any = None, **changes: Any) -> PaddedDomain:
    fields: Any = {field.name: getattr(domain, field.name) for field in dataclasses.fields(domain)}
    return PaddedDomain(**fields | changes | {"used": used, "budget": budget})


def takes_hints(state: Any) -> bool:
    """Whether an algorithm's state is a named tuple with a `domain`. A subclass's need not be."""
    return "domain" in getattr(state, "_fields", ()) and isinstance(state.domain, Domain)


def with_hints(state: Any, **hints: Any) -> Any:
    """An algorithm's state with just these `Hints`, if it takes any."""
    if not takes_hints(state):
        return state
    return state._replace(domain=dataclasses.replace(state.domain, _hints=Hints(**hints)))


def buffers_track_data(domain: Domain) -> bool:
    """Whether the driver keeps the buffers little larger than the data."""
    return domain.open_ended or (isinstance(domain, PaddedDomain) and domain.budget is not None)


def true_dim(domain: Domain) -> Any:
    return domain.used if isinstance(domain, PaddedDomain) else domain.dim


def true_budget(domain: Domain, capacity: int) -> Any:
    is_given = isinstance(domain, PaddedDomain) and domain.budget is not None
    return domain.budget if is_given else capacity  # type: ignore[attr-defined]


def existing_dims(domain: Domain) -> Array | None:
    """Which coordinates are not padding, for a `Dataset`'s `active_dims`; None if none is."""
    return jnp.arange(domain.dim) < domain.used if isinstance(domain, PaddedDomain) else None


def continuous(domain: Domain) -> Array:
    """Which coordinates are real numbers. A fidelity does not count."""
    columns, restrictions = jnp.arange(domain.dim), domain.restrictions
    is_real = columns < true_dim(domain) if restrictions is None else restrictions.levels == 0
    return is_real if domain.fidelities is None else is_real & (columns != domain.fidelities.column)


def movable(domain: Domain, x: Array) -> Array:
    """The `continuous` coordinates of a point [d], less the zeros that a cardinality may need."""
    if domain.restrictions is None or (own := domain.restrictions.cardinalities) is None:
        return continuous(domain)
    return continuous(domain) & (~own.is_member | own.is_present(x))


def padded(x: Array, domain: Domain) -> Array:
    """Points [q, dim], with ½ in the coordinates that do not exist."""
    return jnp.where(jnp.arange(domain.dim)[None] < true_dim(domain), x, 0.5)


def uniform_points(key: Array, count: int, domain: Domain, size: int = 1) -> Array:
    """Sobol points [count, size·dim] of the whole cube. A padded domain takes a `size` of 1."""
    return padded_sobol(key, count, size * domain.dim, size * true_dim(domain), domain.dtype)


class Batch(NamedTuple):
    """The points that an algorithm proposes in one round.

    Attributes:
        x: the points [q, d], in the unit cube.
        active: a boolean mask [q] of the rows to evaluate. The other rows only keep the shape of
            the batch fixed.
    """

    x: Array
    active: Array
