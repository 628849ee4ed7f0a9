"""Choosing a point and its fidelity, for what it is worth over what it costs."""

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.context import Acquisition, Context, Held, Score
from jbo.acquisition.entropy import LogMES
from jbo.acquisition.search_steps import candidates, score_all
from jbo.numerics.fidelities import Fidelities

_LAST_AT_TOP = 2  # evaluations of a budget
_HEAD_START = 2  # evaluations at the top, whose allowance the looks get in advance
_PROBES, _PROBED_LEVELS = 32, (0.0, 0.1, 0.25, 1.0)
_DEAREST_LOOK, _BARRIER = 0.25, 100.0  # a level; a dearer one might as well be the top


class CostAware(Config):
    """For a space with a `Fidelity`: cheap looks, between evaluations at the top.

    A look maximises its information divided by its cost. The top is evaluated where no look near
    the best point beats it by that measure, where the looks have spent their allowance, and at
    the end of a budget, since the result must lie there.

    Attributes:
        look: scores a point at any fidelity, as a logarithm.
        top: scores a point at the top fidelity.
        allowance: what looks may cost for each evaluation at the top, in such evaluations. It
            shrinks with the fourth power of the correlation between the two ends.
    """

    look: Acquisition = LogMES()
    top: Acquisition = LogEI()
    allowance: float | Array = 1.0

    def __post_init__(self) -> None:
        _checks.real("allowance", self.allowance)
        for name in ("look", "top"):
            _checks.has_methods(name, getattr(self, name), ("__call__",), "LogEI()")

    def __call__(self, context: Context) -> Score:
        if context.domain is None or (fidelities := context.domain.fidelities) is None:
            raise ValueError("CostAware needs a space with a Fidelity.")
        look, top = self.look(context), self.top(context)

        def per_cost(x: Array) -> Array:
            return look(x) - jnp.log(fidelities.cost(fidelities.level(x[0])))

        is_due = self._is_top_due(context, fidelities) | _is_top_best(context, fidelities, per_cost)

        def score(x: Array) -> Array:
            excess = jnp.maximum(fidelities.level(x[0]) - _DEAREST_LOOK, 0)
            cheap = per_cost(x) - _BARRIER * excess**2
            return jnp.where(is_due, top(fidelities.at(x, top=True)), cheap)

        free = jnp.full_like(context.data.x[:1], jnp.nan)
        return Held(score, jnp.where(is_due, fidelities.at(free, top=True), free)[0])

    def _is_top_due(self, context: Context, fidelities: Fidelities) -> Array:
        (spent, budget), pending = context._progress(), context.pending
        below, at_top = (fidelities if pending is None else fidelities.after(*pending)).spent()
        allowance = self.allowance * _likeness(context, fidelities) ** 4
        return (below >= allowance * (at_top + _HEAD_START)) | (budget - spent <= _LAST_AT_TOP)


def _likeness(context: Context, fidelities: Fidelities) -> Array | float:
    """The prior correlation between the lowest fidelity and the top, if the model has one."""
    if (correlation := getattr(context.posterior, "correlation", None)) is None:
        return 1.0
    ends = jnp.vstack([fidelities.at(context.data.x[:1], top=top) for top in (False, True)])
    gram = correlation.among(correlation.embed(ends))
    return gram[0, 1] / jnp.sqrt(gram[0, 0] * gram[1, 1])


def _is_top_best(context: Context, fidelities: Fidelities, per_cost: Score) -> Array:
    """Judged at a few levels of a few points, of which half are near the best one."""
    data, domain = context.data, context.domain
    assert domain is not None
    best = data.x[context.objective.best_row(context.outcomes(), context.rivals())]
    points = candidates(context.key, _PROBES, domain, 1, best, jnp.full_like(best, 0.3))[:, 0]
    levels = jnp.repeat(jnp.array(_PROBED_LEVELS, best.dtype), _PROBES)[:, None]
    points = jnp.tile(domain.project(points), (len(_PROBED_LEVELS), 1))
    lowest, top = (fidelities.at(points, top=top) for top in (False, True))
    scores = score_all(per_cost, (lowest + levels * (top - lowest))[:, None])
    return scores[-_PROBES:].max() >= scores[:-_PROBES].max()
