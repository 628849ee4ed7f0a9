"""Acquisitions of one point, in closed form.

Pending points are taken to return their posterior mean. That removes the uncertainty around
them, and so spreads a batch out.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo.acquisition.context import Context
from jbo.acquisition.hypervolume import log_expected_gain, log_shortfall
from jbo.acquisition.scores import Score, ScoreFunction
from jbo.models.data import column_spreads
from jbo.models.folded import targets_of
from jbo.models.protocols import (
    CanCondition,
    HasMarginals,
    HasMean,
    HasNoise,
    HasSamplePaths,
    missing,
    provides,
)
from jbo.numerics.special import log_normal_cdf

_NEGLIGIBLE_NOISE = 3e-3  # of the spread: a smooth function fits that, and is still worth refining


def refuse_targets(acquisition: Any, posterior: Any) -> None:
    if targets_of(posterior):
        raise TypeError(f"{type(acquisition).__name__} takes no Target. Use LogEI or qLogNEI.")


def require(acquisition: Any, posterior: Any, protocol: Any) -> None:
    """Raise unless the posterior has what an acquisition needs."""
    if lacking := missing(posterior, protocol):
        refuse_targets(acquisition, posterior)
        raise TypeError(
            f"{type(acquisition).__name__} needs a posterior with the method {lacking[0]}. "
            "A Monte Carlo acquisition, such as qLogNEI(), needs only samples."
        )


def _conditioned(acquisition: Any, context: Context, needs: Any, suits: bool) -> tuple[Any, Any]:
    """The posterior once any pending points have returned their mean, and those means."""
    if context.size > 1 or not suits:
        raise ValueError(
            f"{type(acquisition).__name__} scores one point of one output. For joint batches, "
            "constraints or several outputs use a Monte Carlo acquisition, such as qLogNEI()."
        )
    posterior = context.posterior
    require(acquisition, posterior, needs)
    if context.pending is None:
        return posterior, None
    require(acquisition, posterior, CanCondition)
    x, active = context.pending
    is_active = active[:, None] if context.objective.size > 1 else active
    expected = jnp.where(is_active, posterior.mean(x), jnp.inf)
    return posterior.condition(x, expected), expected


def kriging_believer(
    acquisition: Any, context: Context, needs: Any = HasMarginals, constrained: bool = False
) -> tuple[Any, Array]:
    """The posterior and the incumbent, once the pending points have returned their mean.

    Args:
        acquisition: the caller, which errors name.
        context: what it was given.
        needs: the protocol that it needs of the posterior.
        constrained: whether it takes outcome constraints.
    """
    objective = context.objective
    suits = objective._is_plain if constrained else objective.is_scalar
    posterior, expected = _conditioned(acquisition, context, needs, suits)
    if expected is None:
        return posterior, context.incumbent()
    values = jnp.where(objective.violation(expected) == 0, objective.value(expected), jnp.inf)
    return posterior, jnp.minimum(context.incumbent(), values.min())


class LogEI(Config):
    """The logarithm of expected improvement, log E[max(best − f(x), 0)], in closed form.

    It has the same maximiser as `EI`, but keeps a useful gradient where EI underflows to zero. It
    scores one point at a time, and assumes that pending points will return their posterior mean
    (the kriging believer).

    With outcome constraints, it adds the logarithm of the probability that they all hold. With a
    `Pareto` objective of up to 4 outputs, it is the logarithm of the expected hypervolume
    improvement.

    Attributes:
        augmented: whether to use augmented EI (Huang et al. 2006), which discourages evaluations
            where the function is already known more precisely than the noise. EI is multiplied by 1
            − σ/√(s² + σ²). Here s is the posterior standard deviation, and σ is the model's noise
            minus 0.3 % of the values' standard deviation, or 0 if that is negative. With several
            objectives, the geometric mean of their factors is used.
    """

    augmented: bool = False

    def __call__(self, context: Context) -> ScoreFunction:
        posterior, gain = self._gain(context)
        split = context.objective.outputs  # the constraints come after so many outputs
        if self.augmented and not provides(posterior, HasNoise):
            raise TypeError("LogEI(augmented=True) needs a posterior with a noise, such as GP's.")
        spreads = column_spreads(context.data.y, context.data.mask)
        units = context.spread() if split == 1 else spreads[:split]

        def discounted(mean: Array, std: Array) -> Array:
            if not self.augmented:
                return gain(mean, std)
            negligible = _NEGLIGIBLE_NOISE * units
            ratio = jnp.maximum(jnp.ravel(posterior.noise)[:split] - negligible, 0) / std
            return gain(mean, std) - jnp.log(1 + ratio * (ratio + jnp.sqrt(1 + ratio**2))).mean()

        if not context.objective.constraints:
            return lambda x: discounted(*map(jnp.ravel, posterior.mean_and_std(x)))

        def constrained(x: Array, blur: Array | float) -> Array:
            mean, std = map(jnp.ravel, posterior.mean_and_std(x))
            std = jnp.hypot(std, blur * spreads)
            log_feasible = log_normal_cdf(-mean[split:] / std[split:]).sum()
            return discounted(mean[:split], std[:split]) + log_feasible

        return Score.blurrable(constrained)

    def _gain(self, context: Context) -> tuple[Any, Callable[[Array, Array], Array]]:
        """The posterior, and the logarithm of the gain at its outputs' means and deviations."""
        targets = targets_of(context.posterior)[: context.objective.outputs]
        if (pareto := context.objective._pareto) is None:
            posterior, best = kriging_believer(self, context, constrained=True)
            return posterior, lambda mean, std: log_shortfall(best, mean, std, targets)[0]
        posterior, expected = _conditioned(self, context, HasMarginals, True)
        y, mask = context.outcomes(), context.rivals()
        if context.pending is not None:
            y, mask = jnp.concatenate([y, expected]), jnp.append(mask, context.pending.active)
        return posterior, log_expected_gain(pareto, y, mask, targets)


class EI(Config):
    """Expected improvement, E[max(best − f(x), 0)].

    It is the exponential of `LogEI`. Prefer `LogEI` for a search, because EI underflows to zero
    where an improvement is very unlikely.
    """

    def __call__(self, context: Context) -> ScoreFunction:
        log_score = LogEI()(context)
        return lambda x: jnp.exp(log_score(x))


class PI(Config):
    """Probability of improvement, P(f(x) < best)."""

    def __call__(self, context: Context) -> ScoreFunction:
        posterior, best = kriging_believer(self, context)

        def score(x: Array) -> Array:
            mean, std = posterior.mean_and_std(x)
            return jnp.exp(log_normal_cdf((best - mean) / std))[0]

        return score


class UCB(Config):
    """The upper confidence bound of the negated objective, √beta · std − mean.

    Maximising this score minimises the objective's lower confidence bound.

    Attributes:
        beta: the square of the number of standard deviations in the bound. The larger it is, the
            more the search explores.
    """

    beta: float | Array = 4.0

    def __post_init__(self) -> None:
        _checks.real("beta", self.beta)

    def __call__(self, context: Context) -> ScoreFunction:
        posterior, _ = kriging_believer(self, context)

        def score(x: Array) -> Array:
            mean, std = posterior.mean_and_std(x)
            return (self.beta**0.5 * std - mean)[0]

        return score


class PosteriorMean(Config):
    """The negated posterior mean. It picks the predicted minimum, and does not explore."""

    def __call__(self, context: Context) -> ScoreFunction:
        posterior, _ = kriging_believer(self, context, HasMean)
        return lambda x: -posterior.mean(x)[0]


class Thompson(Config):
    """Thompson sampling, which picks the minimum of one function drawn from the posterior.

    The score is that function, negated. The posterior must have `sample_path`. Pending points are
    ignored, because independent draws already differ.
    """

    resampled: ClassVar[bool] = False  # a new draw at every step would only optimise the mean

    def __call__(self, context: Context) -> ScoreFunction:
        # Independent draws already differ, so pending points need no handling.
        posterior, _ = kriging_believer(self, context.replace(pending=None), HasSamplePaths)
        path = posterior.sample_path(context.key)
        return lambda x: -path(x)[0]
