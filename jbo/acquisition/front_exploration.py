"""Looking for the parts of a Pareto front that have not been found."""

import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo.acquisition.analytic import require
from jbo.acquisition.batches import DefaultingWrapper
from jbo.acquisition.context import Context
from jbo.acquisition.hypervolume import with_farther_reference
from jbo.acquisition.scores import Score
from jbo.models.protocols import CanNarrow


class ExploreFront(DefaultingWrapper):
    """Under `Pareto`, sends a share of the points towards the front's ends and into the unknown.

    The hypervolume alone fills in the front that is known, even if that is only a local one.

    Attributes:
        acquisition: by default `BO`'s.
        share: of the points, which explore.
        optimism: for those, the objectives' standard deviations are multiplied by this.
        reach: and an inferred reference point moves out by so many times the front's extent, which
            rewards each objective's own optimum. A given reference stays where it is.
    """

    share: float | Array = 0.5
    optimism: float | Array = 2.0
    reach: float | Array = 2.0

    def __post_init__(self) -> None:
        _checks.real("share", self.share, high=1)
        _checks.real("optimism", self.optimism, low=1e-9)
        _checks.real("reach", self.reach)
        super().__post_init__()

    def __call__(self, context: Context) -> Score:
        objective = context.objective
        if objective._pareto is None:
            raise ValueError("ExploreFront needs a Pareto objective. For one, use FillBasins.")
        require(self, context.posterior, CanNarrow)
        explores = context._is_turn(self.share)
        is_widened = explores & (jnp.arange(objective.size) < objective.outputs)
        factors = jnp.where(is_widened, self.optimism, 1).astype(context.data.x.dtype)
        context = with_farther_reference(context, jnp.where(explores, self.reach, 0))
        return Score.of(self._inner(context.replace(posterior=context.posterior.narrowed(factors))))
