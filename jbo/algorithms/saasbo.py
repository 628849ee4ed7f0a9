"""Bayesian optimisation in sparse axis-aligned subspaces (Eriksson and Jankowiak 2021)."""

import jax
from jax import Array

from jbo._domain import Domain
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.context import Context
from jbo.acquisition.monte_carlo import qLogNEI
from jbo.acquisition.scores import ScoreFunction
from jbo.algorithms.bo import BO
from jbo.algorithms.parts.recipe import Recipe
from jbo.models.sparse import SparseGP


def averaged_improvement(context: Context) -> ScoreFunction:
    """The logarithm of the members' mean EI, in closed form where there is one."""
    if context.pending is not None or not context.objective.is_scalar:
        return qLogNEI()(context)
    members = context.posterior.members
    best = jax.vmap(lambda member: context.replace(posterior=member).incumbent())(members)

    def of_member(member: object, best: Array, x: Array) -> Array:
        return LogEI()(context.replace(posterior=member, best=best))(x)

    return lambda x: jax.nn.logsumexp(jax.vmap(of_member, (0, 0, None))(members, best, x))


class SAASBO(Recipe):
    """Bayesian optimisation in sparse axis-aligned subspaces (Eriksson and Jankowiak 2021).

    Use it when only a few of many parameters matter. In every round, NUTS samples the
    hyperparameters of a `SparseGP`, and expected improvement is averaged over those samples.
    Sampling is slow, so the method suits expensive objectives and budgets of at most a few hundred
    evaluations.

    Attributes:
        objective: as in `BO`.
        model: the `jbo.models.SparseGP`. Lower its `warmup`, `draws` and `thinning` for faster
            rounds, or raise them for a more accurate posterior.
        batch_size, n_init: as in `BO`.
    """

    model: SparseGP = SparseGP()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.model, SparseGP):
            raise TypeError(f"model must be a jbo.models.SparseGP, not {self.model!r}. Or use BO.")

    def _compose(self, budget: int, domain: Domain, has_pending: bool = False) -> BO:
        return BO(
            model=self.model,
            acquisition=averaged_improvement,
            objective=self.objective,
            batch_size=self.batch_size,
            n_init=self.n_init,
        )
