"""Hierarchical expected improvement, and the condition that stabilises it (Chen, Mak and Wu)."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo._domain import Domain
from jbo.acquisition.analytic import kriging_believer
from jbo.acquisition.context import Acquisition, Context
from jbo.acquisition.protocol import Wrapper
from jbo.acquisition.scores import Score, ScoreFunction
from jbo.acquisition.search import Search
from jbo.models.protocols import HasStudentMarginals, lengthscale_of, provides
from jbo.numerics.student import log_student_improvement


class LogHEI(Config):
    """The logarithm of hierarchical expected improvement, log E[max(best − f(x), 0)].

    It needs a Student-t posterior, such as that of `jbo.models.Kriging`, and scores one point of
    one output.
    """

    def __call__(self, context: Context) -> ScoreFunction:
        if not provides(context.posterior, HasStudentMarginals):
            raise TypeError("LogHEI needs a Student-t posterior: use jbo.models.Kriging().")
        posterior, best = kriging_believer(self, context, HasStudentMarginals)

        def score(x: Array) -> Array:
            mean, scale = posterior.mean_and_scale(x)
            log_gain = log_student_improvement((best - mean) / scale, posterior.dof)
            return (jnp.log(scale) + log_gain)[0]

        return score


class Stabilized(Wrapper):
    """Restricts an acquisition to points at which the model is still uncertain enough.

    This is the stability condition of Chen, Mak and Wu. The score is positive where the condition
    holds, and there it increases with the wrapped acquisition's score. Elsewhere it is negative.

    Attributes:
        acquisition: the acquisition to wrap.
        gamma: a point's posterior standard deviation must be at least this fraction of the largest
            in the domain. The default is min(0.1·d, 0.8) in d dimensions.
    """

    acquisition: Acquisition
    gamma: float | Array | None = None

    def __post_init__(self) -> None:
        _checks.has_methods("acquisition", self.acquisition, ("__call__",), "LogHEI()")
        if self.gamma is not None:
            _checks.real("gamma", self.gamma, low=1e-12, high=1)

    @property
    def _inner(self) -> Acquisition:
        return self.acquisition

    def __call__(self, context: Context) -> Score:
        data = context.data
        unrestricted = Score.of(self.acquisition(context))
        posterior, _ = kriging_believer(self, context.replace(size=1))

        def log_std(x: Array) -> Array:
            return jnp.log(jnp.sort(posterior.mean_and_std(x)[1])[0])

        _, largest = Search().maximize(
            jax.random.fold_in(context.key, 3),
            log_std,
            context.domain or Domain(data.dim, dtype=data.x.dtype),
            lengthscale=lengthscale_of(posterior),
        )
        gamma = min(0.1 * data.dim, 0.8) if self.gamma is None else self.gamma
        least = largest + jnp.log(gamma).astype(largest.dtype)

        def restricted(inner: ScoreFunction, x: Array) -> Array:
            margin = log_std(x) - least
            return jnp.where(margin >= 0, jnp.exp(jnp.arcsinh(inner(x))), jnp.expm1(margin))

        return unrestricted.map(lambda inner: functools.partial(restricted, inner))
