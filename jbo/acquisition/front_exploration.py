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
    """Wraps a `Pareto` acquisition, so that some points explore beyond the known front.

    Hypervolume improvement alone tends to fill in the known front, even if that is only locally
    optimal. This wrapper sends a fraction of the points towards the ends of the front and into
    uncertain regions.

    Attributes:
        acquisition: the acquisition to wrap, by default `BO`'s.
        share: the fraction of the points that explore.
        optimism: the factor by which the objectives' posterior standard deviations are multiplied
            for those points.
        reach: how far the reference point moves outwards for those points, in multiples of the
            front's extent. This rewards each objective's own optimum. A reference point that you
            gave to `Pareto` does not move.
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
