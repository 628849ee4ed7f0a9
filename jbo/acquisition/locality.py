"""A soft trust region: a prior on where improvement lies, added to a logarithmic score."""

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo._domain import Domain, continuous, true_dim
from jbo.acquisition.batches import log_improvement
from jbo.acquisition.context import Acquisition, Context, OneShot, Score
from jbo.models.posterior import GaussianPosterior

_TAIL = 3  # heavy enough that a far point wins once the incumbent's basin is exhausted
_HORIZON = 30, 10  # where no budget is known: so many evaluations, and so many more a dimension
_REFINING_SPREAD = 0.05


class NearIncumbent(Config):
    """Closes in on the best point, by adding the logarithm of a Student's t density around it.

    Integers and categories are exempt: a step in them is too long to be penalised.

    Attributes:
        acquisition: one whose score is a logarithm; by default `BO`'s.
        first_radius, last_radius: of that density, for a coordinate of typical lengthscale. It
            shrinks over the budget, or over 10d + 30 evaluations where none is known.
        refinements: what so many last evaluations of a budget might teach can no longer be used,
            so for them the posterior's standard deviation counts for a twentieth.
    """

    acquisition: Acquisition | None = None
    first_radius: float | Array = 0.15
    last_radius: float | Array = 0.03
    refinements: int = 2

    def __post_init__(self) -> None:
        _checks.real("first_radius", self.first_radius, low=1e-9)
        _checks.real("last_radius", self.last_radius, low=1e-9)
        _checks.counts(self, "refinements", minimum=0)
        if self.acquisition is not None:
            _checks.has_methods("acquisition", self.acquisition, ("__call__",), "LogEI()")

    def __call__(self, context: Context) -> Score:
        score, data = (self.acquisition or log_improvement)(self._refining(context)), context.data
        if isinstance(score, OneShot) or not hasattr(context.posterior, "lengthscale"):
            raise TypeError("NearIncumbent needs a posterior with a lengthscale, and takes no qKG.")
        domain, horizon = context.domain or Domain(data.dim), context.budget
        horizon = _HORIZON[0] + _HORIZON[1] * true_dim(domain) if horizon is None else horizon
        progress = jnp.minimum(data.count.astype(data.x.dtype) / horizon, 1)
        radius = self.first_radius * (self.last_radius / self.first_radius) ** progress
        best = data.x[context.objective.best_row(context.outcomes(), context.rivals())]
        counted = continuous(domain)
        count = jnp.maximum(counted.sum(), 1)
        logs = jnp.where(counted, jnp.log(context.posterior.lengthscale), 0)
        weights = jnp.where(counted, jnp.exp(logs.sum() / count - logs), 0) / radius

        def penalised(x: Array) -> Array:
            squares = jnp.sum(((x - best[None]) * weights[None]) ** 2, axis=1) / count
            return score(x) - _TAIL * jnp.sum(jnp.log1p(squares / (2 * _TAIL)))

        return penalised

    def _refining(self, context: Context) -> Context:
        posterior = context.posterior
        if context.budget is None or not self.refinements:
            return context
        if type(posterior) is not GaussianPosterior:
            raise TypeError("NearIncumbent refines only a GP of one output. Pass refinements=0.")
        is_last = context.budget - context.data.count <= self.refinements
        factor = jnp.where(is_last, _REFINING_SPREAD, 1).astype(context.data.x.dtype)
        narrowed = posterior.replace(
            amplitude=posterior.amplitude * factor,
            noise=posterior.noise * factor,
            white_residual=posterior.white_residual / factor,
        )
        return context.replace(posterior=narrowed)
