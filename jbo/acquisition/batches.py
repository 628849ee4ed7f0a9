"""Choosing a batch of points for a context, jointly or one after another."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo._domain import Batch, Domain
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.context import Acquisition, Context
from jbo.acquisition.cost import CostAware, improvement_for, weighing_cost
from jbo.acquisition.hypervolume import leaders
from jbo.acquisition.monte_carlo import qLogNEI
from jbo.acquisition.objectives import Objective
from jbo.acquisition.protocol import Wrapper, traits
from jbo.acquisition.sampling import join
from jbo.acquisition.scores import Score, ScoreFunction, hold
from jbo.acquisition.search import Search
from jbo.acquisition.steering import SteeredSearch, WithinReach
from jbo.acquisition.undominated import MOST_TILED
from jbo.models.data import Dataset
from jbo.models.kernels import over_distances
from jbo.models.protocols import HasMarginals, lengthscale_of, provides
from jbo.numerics import lanes

_BATCH_SEARCH = Search(boltzmann=2.0)
_FRONT_DRAWS = 64  # each has a front of its own
_FRONT_CENTRES = 64


class DefaultAcquisition(Config):
    """Log EI: in closed form where that is exact, and otherwise by sampling."""

    weighs_cost: ClassVar[bool] = True

    def __call__(self, context: Context) -> ScoreFunction:
        objective = context.objective
        if context.domain is not None and context.domain.fidelities is not None:
            return CostAware(top=improvement_for(objective))(context)
        has_volume = objective._pareto is not None
        has_closed_form = objective.is_scalar or (has_volume and objective.outputs <= MOST_TILED)
        is_alone = context.size == 1 and context.pending is None
        is_exact = has_closed_form and is_alone and not context.noisy
        if is_exact and provides(context.posterior, HasMarginals):
            return LogEI()(context)
        return (qLogNEI(samples=_FRONT_DRAWS) if has_volume else qLogNEI())(context)


class DefaultingWrapper(Wrapper):
    """A wrapper whose inner acquisition is `BO`'s default unless one is given."""

    acquisition: Acquisition | None = None

    def __post_init__(self) -> None:
        if self.acquisition is not None:
            _checks.has_methods("acquisition", self.acquisition, ("__call__",), "LogEI()")

    @property
    def _inner(self) -> Acquisition:
        return self.acquisition or DefaultAcquisition()


def _centres(key: Array, context: Context, outcomes: Array) -> Array:
    """Where the local candidates go: the best point, or random points of the front."""
    if (pareto := context.objective._pareto) is None:
        return context.data.x[context.objective.best_row(outcomes, context.rivals())]
    counts = jnp.cumsum(leaders(context, pareto))
    places = jax.random.uniform(key, (_FRONT_CENTRES, 1), outcomes.dtype) * counts[-1]
    return context.data.x[jnp.sum(counts[None] <= places, axis=1)]


def failure_clearance(data: Dataset, objective: Objective) -> Array:
    """Stay off a failure by a share of its distance to the nearest value, which can shrink."""
    failed = data.filled & ~data.mask & ~objective._explains_failure(data.y)

    def around_failures() -> Array:
        squares = over_distances(lambda row: jnp.where(data.mask, row, data.dim).min(), data.x)
        return jnp.where(failed, 0.25 * jnp.sqrt(jnp.maximum(squares, 0)), 0)

    return lanes.cond(failed.any(), around_failures, lambda: jnp.zeros_like(data.x[:, 0]))


def propose(
    acquisition: Acquisition,
    context: Context,
    domain: Domain,
    *,
    batch_size: int = 1,
    joint: bool | None = None,
    search: Search | None = None,
) -> Array:
    """Choose a batch of points by maximising an acquisition function.

    The search avoids pending points and failed points. Unless `context.noisy` is set, it also
    avoids points that were already observed.

    Args:
        acquisition: a function that takes a `Context` and returns a score function.
        context: the posterior, the data and everything else that the acquisition reads.
        domain: the space to search.
        batch_size: the number of points to choose.
        joint: whether to optimise all the points together. Otherwise they are chosen one after
            another, each with the earlier ones as pending points, which keeps every search in d
            dimensions. The default is the acquisition's own attribute `joint`, or False if it has
            none.
        search: the optimiser of the acquisition. The default is `Search()` for one point, and
            `Search(boltzmann=2.0)` for a batch.

    Returns:
        The points [batch_size, d], in the unit cube.
    """
    return search_batch(acquisition, context, domain, batch_size, joint, search)[0]


def search_batch(
    acquisition: Acquisition,
    context: Context,
    domain: Domain,
    batch_size: int,
    joint: bool | None,
    search: Search | None,
) -> tuple[Array, Array]:
    """The points of `propose`, and whether any was chosen blindly, for want of a finite score."""
    joint = traits(acquisition).joint if joint is None else joint
    if search is None:
        search = Search() if batch_size == 1 else _BATCH_SEARCH
    if domain.fidelities is not None:
        acquisition = weighing_cost(acquisition, context.posterior, joint and batch_size > 1)
    searcher: Search | SteeredSearch = search
    if (steering := domain._hints.steering) is not None:
        acquisition = WithinReach(acquisition=acquisition, held=steering.held)
        searcher = SteeredSearch(search=search, steering=steering)
        joint = False  # a steered search takes one point at a time
    context = context.replace(domain=domain)
    data = context.data
    clearance = failure_clearance(data, context.objective)
    spent = data.filled & ~data.mask if context.noisy else data.filled
    can_resample = traits(acquisition).resampled
    at_top = context._at_top_fidelity()
    outcomes = at_top.outcomes()

    def choose(key: Array, pending: Batch | None, size: int) -> tuple[Array, Array]:
        objective_key, score_key, search_key = jax.random.split(key, 3)
        objective = context.objective.prepare(objective_key, data)
        step = context.replace(key=score_key, objective=objective, pending=pending, size=size)
        score = acquisition(step)
        x, best = searcher.maximize(
            search_key,
            score,
            domain,
            size=size,
            around=_centres(objective_key, at_top.replace(objective=objective), outcomes),
            lengthscale=lengthscale_of(context.posterior),
            avoid=join(Batch(data.x, spent), pending),
            clearance=jnp.pad(clearance, (0, 0 if pending is None else len(pending.x))),
            resample=(lambda key: acquisition(step.replace(key=key))) if can_resample else None,
        )
        # A user's own search need not report a score.
        is_blind = jnp.array(False) if best is None else jnp.isnan(best).any()
        return hold(x, Score.of(score).held), is_blind

    if joint or batch_size == 1:
        return choose(context.key, context.pending, batch_size)

    def extend(index: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        x, was_blind = so_far
        pending = join(context.pending, Batch(x[:-1], jnp.arange(batch_size - 1) < index))
        point, is_blind = choose(jax.random.fold_in(context.key, index), pending, 1)
        return x.at[index].set(point[0]), was_blind | is_blind

    # Distinct, because a model that can only be sampled is shown the inactive rows too.
    steps = jnp.linspace(0.01, 0.98, batch_size, dtype=domain.dtype)
    placeholders = jnp.tile(steps[:, None], (1, domain.dim))
    return jax.lax.fori_loop(0, batch_size, extend, (placeholders, jnp.array(False)))
