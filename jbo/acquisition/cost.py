"""Choosing a point and its fidelity, for what it is worth over what it costs."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo.acquisition.analytic import LogEI, require
from jbo.acquisition.context import Acquisition, Context
from jbo.acquisition.entropy import LogMES
from jbo.acquisition.hypervolume import with_reference_of
from jbo.acquisition.monte_carlo import qLogEI
from jbo.acquisition.objectives import Objective
from jbo.acquisition.protocol import Wrapper, keeps_state, traits
from jbo.acquisition.scores import Score, ScoreFunction, hold
from jbo.acquisition.search_steps import candidates, score_all
from jbo.acquisition.undominated import MOST_TILED
from jbo.models.protocols import (
    CanCondition,
    HasCovariance,
    HasNoise,
    HasPriorCorrelation,
    provides,
)
from jbo.numerics.fidelities import Fidelities

_LAST_AT_TOP = 2  # evaluations of a budget
_HEAD_START = 2  # evaluations at the top, whose allowance the looks get in advance
_PROBES, _PROBED_LEVELS = 32, (0.0, 0.1, 0.25, 1.0)
_DEAREST_LOOK, _BARRIER = 0.25, 100.0  # a level; a dearer one might as well be the top


def improvement_for(objective: Objective) -> Acquisition:
    """Log EI, in closed form wherever the objective has one."""
    has_volume = objective._pareto is not None and objective.outputs <= MOST_TILED
    return LogEI() if objective._is_plain or has_volume else qLogEI(samples=32)


def _fidelities(context: Context) -> Fidelities:
    if context.domain is None or context.domain.fidelities is None:
        raise ValueError("CostAware needs a space with a Fidelity.")
    return context.domain.fidelities


class CorrelatedImprovement(Config):
    """Scores a look where there are several outputs, after Huang et al. (2006).

    It is the log improvement at the top fidelity, plus the logarithm of the share of the variance
    there that the look would explain. That share is averaged over the outputs.
    """

    def __call__(self, context: Context) -> Score:
        fidelities = _fidelities(context)
        posterior = context.posterior
        require(self, posterior, HasCovariance)
        if context.pending is not None and provides(posterior, CanCondition):
            x, active = context.pending
            expected = jnp.where(active, posterior.mean(x).T, jnp.nan).T
            posterior = posterior.condition(x, expected)
        noise = posterior.noise if provides(posterior, HasNoise) else 0.0

        def look(improvement: ScoreFunction, x: Array) -> Array:
            top = fidelities.at(x, top=True)
            both = jnp.vstack([x, top])
            std = posterior.mean_and_std(both)[1]
            correlation = posterior.covariance(both)[0, 1] / (jnp.hypot(std[0], noise) * std[1])
            return improvement(top) + jnp.log(jnp.clip(correlation**2, 1e-30, 1).mean())

        # Few points have been evaluated at the top, so the looks must improve on each other too.
        improvement = improvement_for(context.objective)(context._at_top_fidelity())
        return Score.of(improvement).map(lambda plain: functools.partial(look, plain))


class CostAware(Wrapper):
    """A multi-fidelity acquisition, which chooses both a point and the level of a `Fidelity`.

    It mixes cheap evaluations at a low fidelity, called looks, with evaluations at the top
    fidelity. A look maximises the `look` acquisition per unit of cost. The top fidelity is chosen
    in three cases: when it scores at least as well per unit of cost as the looks at a sample of
    points, when the looks have used up their allowance, and at the end of the budget, because the
    result must be a point at the top fidelity.

    If you give `BO` another acquisition for a space with a `Fidelity`, it wraps that one as `top`.

    Attributes:
        look: the acquisition that scores a point at any fidelity. Its score must be a logarithm.
            The default, `LogMES`, handles only one output. With several, it is replaced by the
            expected improvement at the top fidelity, weighted by the fraction of the variance there
            that the look would explain.
        top: the acquisition that chooses the points at the top fidelity.
        allowance: how much may be spent on looks for each evaluation at the top fidelity, in units
            of the cost of such an evaluation. It is multiplied by the fourth power of the model's
            correlation between the lowest and the top fidelity.
    """

    look: Acquisition = LogMES()
    top: Acquisition = LogEI()
    allowance: float | Array = 1.0

    def __post_init__(self) -> None:
        _checks.real("allowance", self.allowance)
        for name in ("look", "top"):
            _checks.has_methods(name, getattr(self, name), ("__call__",), "LogEI()")
        if keeps_state(self.look):
            raise TypeError("look cannot keep a state. Pass that acquisition as top.")

    @property
    def _inner(self) -> Acquisition:
        return self.top

    @property
    def weighs_cost(self) -> bool:
        """True: it chooses the level of a `Fidelity` itself."""
        return True

    def __call__(self, context: Context) -> Score:
        fidelities = _fidelities(context)
        needs_other_look = isinstance(self.look, LogMES) and not context.objective.is_scalar
        look = Score.of((CorrelatedImprovement() if needs_other_look else self.look)(context))
        # The few evaluations at the top may be only a corner of the front that the looks found.
        top = Score.of(self.top(with_reference_of(context, context._at_top_fidelity()))).of_batch()

        def log_cost(x: Array) -> Array:
            return jnp.log(fidelities.cost(fidelities.level(x[0])))

        is_top = self._is_top_due(context) | _is_top_best(context, lambda x: look(x) - log_cost(x))

        def blurred(x: Array, blur: Array | float) -> Array:
            excess = jnp.maximum(fidelities.level(x[0]) - _DEAREST_LOOK, 0)
            cheap = look.at_blur(blur)(x) - log_cost(x) - _BARRIER * excess**2
            return jnp.where(is_top, top.at_blur(blur)(fidelities.at(x, top=True)), cheap)

        score = Score.blurrable(blurred)
        if look.blurred is None and top.blurred is None:
            score = Score(score.function)
        held = jnp.where(is_top, fidelities.held_at_top(context.data.dim), jnp.nan)
        return dataclasses.replace(score, held=held.astype(context.data.x.dtype))

    def _is_top_due(self, context: Context) -> Array:
        spent, budget = context._progress()
        fidelities = context._fidelities()
        on_looks, on_top = fidelities.spent()
        allowance = self.allowance * _likeness(context) ** 4
        is_due = (on_looks >= allowance * (on_top + _HEAD_START)) | (budget - spent <= _LAST_AT_TOP)
        if context.budget is None:
            return is_due
        # Once the cost that is left pays for every call that is left, a look saves nothing.
        cost_left = fidelities.affordable() - spent
        return is_due | (jnp.isfinite(cost_left) & (cost_left >= context.budget - context._calls()))


class AtTopFidelity(Wrapper):
    """Evaluates only the top fidelity, where cost cannot be weighed."""

    acquisition: Acquisition

    @property
    def _inner(self) -> Acquisition:
        return self.acquisition

    def __call__(self, context: Context) -> Score:
        held = _fidelities(context).held_at_top(context.data.dim).astype(context.data.x.dtype)
        score = Score.of(self.acquisition(context))
        if (complete := score.complete) is None:
            score = score.map(lambda plain: lambda x: plain(hold(x, held)))
            return dataclasses.replace(score, held=held)
        return Score(
            lambda x: score(hold(x, held)), complete=lambda x: complete(hold(x, held)), held=held
        )


def cost_obstacle(acquisition: Acquisition, posterior: Any, is_joint_batch: bool) -> str | None:
    """Why `CostAware` cannot weigh cost for an acquisition that does not do so itself."""
    if traits(acquisition).weighs_cost:
        return None
    if is_joint_batch or traits(acquisition).joint:
        return "its points are optimised jointly"
    if not provides(posterior, HasCovariance):
        return "the model's posterior has no covariance"
    return None


def weighing_cost(acquisition: Acquisition, posterior: Any, is_joint_batch: bool) -> Acquisition:
    """The form of any acquisition for a space with a `Fidelity`."""
    if traits(acquisition).weighs_cost:
        return acquisition
    if cost_obstacle(acquisition, posterior, is_joint_batch):
        return AtTopFidelity(acquisition=acquisition)
    return CostAware(top=acquisition)


def _likeness(context: Context) -> Array | float:
    """The prior correlation between the lowest fidelity and the top, if the model has one."""
    if not provides(context.posterior, HasPriorCorrelation):
        return 1.0
    lowest, top = (_fidelities(context).at(context.data.x[:1], top=end)[0] for end in (False, True))
    return context.posterior.prior_correlation(lowest, top).mean()


def _is_top_best(context: Context, per_cost: ScoreFunction) -> Array:
    """Judged at a few levels of a few points, of which half are near the best one."""
    fidelities = _fidelities(context)
    domain = context.domain
    assert domain is not None
    best = context.data.x[context.objective.best_row(context.outcomes(), context.rivals())]
    points = candidates(context.key, _PROBES, domain, 1, best, jnp.full_like(best, 0.3))[:, 0]
    levels = jnp.repeat(jnp.array(_PROBED_LEVELS, best.dtype), _PROBES)[:, None]
    points = jnp.tile(domain.project(points), (len(_PROBED_LEVELS), 1))
    lowest, top = (fidelities.at(points, top=top) for top in (False, True))
    scores = score_all(per_cost, (lowest + levels * (top - lowest))[:, None])
    return scores[-_PROBES:].max() >= scores[:-_PROBES].max()
