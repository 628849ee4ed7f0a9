"""Monte Carlo acquisitions by sample average approximation (Balandat et al. 2020).

Each is one composition: fixed base samples, the posterior's draws from them, the objective's
value of each draw, a utility of those values, and the mean over the draws.
"""

import math
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo._domain import Batch
from jbo.acquisition.context import Context
from jbo.acquisition.feasibility import log_feasibility, penalised
from jbo.acquisition.hypervolume import sampled_gain, times_on_front
from jbo.acquisition.sampling import (
    Samples,
    base_samples,
    check_samples,
    join,
    joint_draws,
    sampler,
)
from jbo.acquisition.scores import ScoreFunction
from jbo.acquisition.smoothing import fat_max, largest, log_fat_relu
from jbo.models.protocols import CanFantasize, provides

_RELU_TEMPERATURE = 1e-6  # relative to the values' spread
_MAX_TEMPERATURE = 1e-2  # between logarithms
_PRUNING_SAMPLES = 256


class _MonteCarlo(Config):
    """`samples` is a number of base samples, or an array of them; `quasi` draws them by Sobol."""

    samples: Samples = 512
    quasi: bool = True

    def __post_init__(self) -> None:
        check_samples(self, "samples")

    def _sampler(self, context: Context) -> Callable[[Array], Array]:
        return sampler(context, samples=self.samples, quasi=self.quasi)


def _feasible_values(context: Context, draws: Array, active: Array) -> Array:
    objective = context.objective
    allowed = active[None] & (objective.violation(draws) == 0)
    return jnp.where(allowed, context.value(draws), context.ceiling())


class qEI(_MonteCarlo):
    """The expected improvement of a batch, E[max(best − min f(x), 0)], estimated by Monte Carlo.

    With a `Pareto` objective, it is the expected hypervolume that the batch adds to the front and
    the pending points.

    Attributes:
        samples: the number of posterior samples, or an array of the standard normal base samples
            from which they are made.
        quasi: whether the base samples come from a scrambled Sobol sequence. Otherwise they are
            independent.
    """

    _in_logs: ClassVar[bool] = False

    def _baseline(self, context: Context) -> tuple[Array, Array] | None:
        """The rows whose drawn values take the place of the incumbent, and which of them count."""
        return None

    def __call__(self, context: Context) -> ScoreFunction:
        pending = context.pending
        known = context.rivals()
        chosen = self._baseline(context)
        baseline = None if chosen is None else Batch(context.data.x[chosen[0]], chosen[1])
        draw = joint_draws(context, drawn := join(baseline, pending), self.samples, self.quasi)
        if context.objective._pareto is not None:
            known = known if chosen is None else known.at[chosen[0]].set(False)
            return sampled_gain(context, draw, drawn, known, self._in_logs)
        count = 0 if baseline is None else len(baseline.x)
        incumbent, unit = context.incumbent(), _RELU_TEMPERATURE * context.spread()
        active = jnp.ones(context.size, bool)
        active = active if pending is None else jnp.concatenate([pending.active, active])

        def utility(draws: Array, best: Array) -> Array:
            """[points, samples]: the long axis comes last, where it vectorises."""
            gain = (best[:, None] - context.value(draws)).T
            log_weight = jnp.transpose(log_feasibility(context, draws))
            if self._in_logs:
                return log_fat_relu(gain / unit) + log_weight
            return jnp.maximum(gain, 0) * jnp.exp(log_weight)

        def score(x: Array) -> Array:
            old, new = draw(x)
            best = incumbent[None]
            if baseline is not None:
                best = -largest(-_feasible_values(context, old[:, :count], baseline.active), 1)
            gains = utility(new, best)
            if pending is not None:
                gains = jnp.concatenate([utility(old[:, count:], best), gains])
            if not self._in_logs:
                return largest(jnp.where(active[:, None], gains, 0), 0).mean()
            total = jax.nn.logsumexp(fat_max(gains, active, _MAX_TEMPERATURE))
            return total + jnp.log(unit) - math.log(len(new))

        return score


class qLogEI(qEI):
    """The logarithm of a smoothed `qEI`, which has a gradient even where no sample improves.

    Attributes:
        samples, quasi: as in `qEI`.
    """

    _in_logs: ClassVar[bool] = True


class qNEI(qEI):
    """Noisy expected improvement of a batch, estimated by Monte Carlo.

    It samples the function jointly at the new points and at the observed ones. Improvement is
    measured against the best sampled value at the observed points, and not against the best noisy
    observation.

    Attributes:
        baseline: the largest number of observed points that are sampled. Those most likely to be
            the best are kept, and None keeps all. With `Pareto`, those most likely to be on the
            front are sampled, and the others stay fixed at their `Context.outcomes`.
        samples, quasi: as in `qEI`.
    """

    baseline: int | None = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "baseline", optional=True)

    def _baseline(self, context: Context) -> tuple[Array, Array]:
        data, rivals = context.data, context.rivals()
        if self.baseline is None or self.baseline >= data.capacity:
            return jnp.arange(data.capacity), rivals
        key = jax.random.fold_in(context.key, 1)
        base = base_samples(context, key, _PRUNING_SAMPLES, data.capacity, quasi=True)
        if provides(context.posterior, CanFantasize):  # which leaves the padding out
            draws = context.posterior.fantasize(Batch(data.x, data.mask), base, noisy=False).draws
        else:
            draws = context.posterior.sample(data.x, base)
        if (pareto := context.objective._pareto) is not None:
            wins = times_on_front(pareto, draws, rivals)
        else:
            winners = jnp.argmin(_feasible_values(context, draws, rivals), axis=1)
            wins = jnp.sum(winners[:, None] == jnp.arange(data.capacity)[None], axis=0)
        wins, rows = jax.lax.top_k(wins.astype(jnp.float32), self.baseline)
        return rows, rivals[rows] & (wins > 0)


class qLogNEI(qNEI):
    """The logarithm of a smoothed `qNEI`. It is `BO`'s default for batches, noise and constraints.

    Attributes:
        baseline, samples, quasi: as in `qNEI`.
    """

    _in_logs: ClassVar[bool] = True


class qPI(_MonteCarlo):
    """The probability that a batch improves on the incumbent, estimated by Monte Carlo.

    Attributes:
        temperature: the width of the sigmoid that replaces the step function to make the score
            differentiable, relative to the standard deviation of the observed values.
        samples, quasi: as in `qEI`.
    """

    temperature: float | Array = 1e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.real("temperature", self.temperature, low=1e-12)

    def __call__(self, context: Context) -> ScoreFunction:
        draw, best = self._sampler(context), context.incumbent()
        width = self.temperature * context.spread()

        def score(x: Array) -> Array:
            draws = draw(x)
            improves = jax.nn.sigmoid((best - context.value(draws)) / width)
            return jnp.mean(largest(improves * jnp.exp(log_feasibility(context, draws)), 1))

        return score


class qUCB(_MonteCarlo):
    """The confidence bound of a batch, estimated by Monte Carlo.

    The score is E[max(√(beta·π/2)·|f − mean| − mean)], where the maximum is over the batch. For one
    point it estimates `UCB`.

    Attributes:
        beta: as in `UCB`.
        samples, quasi: as in `qEI`.
    """

    beta: float | Array = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.real("beta", self.beta)

    def __call__(self, context: Context) -> ScoreFunction:
        draw = self._sampler(context)

        def score(x: Array) -> Array:
            draws = draw(x)
            values = context.value(draws)
            mean = values.mean(axis=0, keepdims=True)
            bounds = (self.beta * math.pi / 2) ** 0.5 * jnp.abs(values - mean) - mean
            if context.objective.constraints:
                floor = -context.ceiling()
                bounds = floor + jnp.exp(log_feasibility(context, draws)) * (bounds - floor)
            return largest(bounds, 1).mean()

        return score


class qSimpleRegret(_MonteCarlo):
    """The negated expectation of the lowest value in a batch, estimated by Monte Carlo.

    Attributes:
        samples, quasi: as in `qEI`.
    """

    def __call__(self, context: Context) -> ScoreFunction:
        draw = self._sampler(context)
        return lambda x: largest(-penalised(context, draw(x)), 1).mean()
