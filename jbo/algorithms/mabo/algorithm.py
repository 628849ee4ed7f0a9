"""The public class `MABO`: its arguments, and its side of the protocol.

The steps of the algorithm are in `thesis.py`.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.algorithms.bo import BO
from jbo.algorithms.mabo.constants import Constants
from jbo.algorithms.mabo.look_ahead import THESIS_SIZES, Default, RolloutSizes
from jbo.algorithms.mabo.settings import resolve
from jbo.algorithms.mabo.thesis import MABOState, initialise, iterate
from jbo.algorithms.parts.cleaning import cleaned, is_flat
from jbo.algorithms.parts.design import design_turn
from jbo.algorithms.parts.protocol import Algorithm, require_box
from jbo.models.gp import GP
from jbo.numerics import lanes

# Memory grows with the square of each.
_MOST_CANDIDATES = 8192
_MOST_LEAVES = 512


class MABO(Algorithm):
    """Multi-agent Bayesian optimisation, for functions with many local minima.

    The default is jbo's own variant. Pass `paper=True` for the method as published in the thesis of
    Nambiraja (2024).

    The space is partitioned into boxes, called regions. Each agent searches one region, with a GP
    of that region. In every round, the agents may jump to more promising regions and cut them, and
    then each proposes one point. One way of moving all the agents is called a configuration.

    It needs a single output without constraints, and a continuous box without input constraints.

    Attributes:
        objective: as in `BO`, but only a single output is supported.
        agents: the number of agents, which is also the batch size.
        paper: whether to use the thesis's method. It looks ahead by default, and its rollouts use
            posterior means as the simulated values. An agent cuts only the regions of agents that
            have not moved yet, and its expected improvement (EI) is relative to the best value in
            its own region. jbo's variant samples the simulated values, measures EI against the best
            value overall, and models a logarithmic warp of the values.
        look_ahead: whether to compare several configurations by rollouts, which simulate further
            rounds on the model. Otherwise one configuration is drawn and used. By default it is on
            only with `paper=True`, or if you pass `configurations`, `horizon` or `samples`.
        configurations: the number of configurations that are compared in each round.
        horizon: the number of steps that a rollout simulates after a configuration.
        samples: the number of rollouts for each configuration.
        discount: the weight of each rollout step's EI, relative to the step before. It is not used
            with `paper=True`.
        jump: how an agent chooses the region to jump to. "proportional" draws one with a
            probability proportional to its highest EI or, in jbo's variant, to a power of that.
            "greedy" takes the region with the highest EI.
        jump_model: which GP gives the EI for a jump. "region" uses the target region's GP. "parent"
            uses that of the smallest region that contains both the agent and the target.
        cut: where a region is cut along a random axis, at the "midpoint" or at a "random" place.
        n_init: the number of points in the initial design, a maximin Latin hypercube. The default
            is 10d in d dimensions, but at most half of the budget.
        min_points: the number of observations that a region needs for a GP of its own. With fewer,
            it uses its parent region's GP. The default is 16 + 2d.
        candidates: the number of fixed points among which rollouts choose. The points that are
            really evaluated start as such candidates, and are then refined.
        max_leaves: the largest number of regions. Once it is reached, agents move without cutting.
        model: the `GP` that is fitted to each region. If its `priors` is None, jbo's variant
            supplies priors that were tuned for this method.
    """

    paper: bool = False
    look_ahead: bool | None = None
    agents: int = 4
    configurations: int = Default(THESIS_SIZES.configurations)
    horizon: int = Default(THESIS_SIZES.horizon)
    samples: int = Default(THESIS_SIZES.samples)
    discount: float | Array = 0.5
    jump: str = "proportional"
    jump_model: str = "region"
    cut: str = "midpoint"
    n_init: int | None = None
    min_points: int | None = None
    candidates: int = 512
    max_leaves: int = 128
    model: GP = GP()
    _constants: Constants = dataclasses.field(default=Constants(), repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.objective.is_scalar:
            raise ValueError("MABO needs one plain output. With objective=, use BO or TuRBO.")
        _checks.counts(self, "agents")
        for name, minimum in (("configurations", 1), ("samples", 1), ("horizon", 0)):
            if not isinstance(getattr(self, name), Default):  # `replace` must pass it on as one
                _checks.counts(self, name, minimum=minimum)
        _checks.counts(self, "n_init", "min_points", optional=True)
        _checks.counts(self, "max_leaves", minimum=self.agents)
        _checks.counts(self, "candidates", minimum=3)
        for name, limit in (("candidates", _MOST_CANDIDATES), ("max_leaves", _MOST_LEAVES)):
            if getattr(self, name) > limit:
                raise ValueError(f"{name} is at most {limit}, not {getattr(self, name)}.")
        _checks.real("discount", self.discount, high=1)
        _checks.choice("jump", self.jump, ("proportional", "greedy"))
        _checks.choice("jump_model", self.jump_model, ("region", "parent"))
        _checks.choice("cut", self.cut, ("midpoint", "random"))
        if type(self.model) is not GP or self.model.optimizer is not None:
            raise TypeError(f"model must be a jbo.models.GP without optimizer, not {self.model!r}.")

        # Equality, compiled programs and stored sweeps compare values, and cannot see that a size
        # was passed if it equals its default. In that case `look_ahead` records the request.
        if self.look_ahead is None and self._ignores_passed_sizes:
            object.__setattr__(self, "look_ahead", True)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        # An earlier release pickled the defaults as plain integers. `replace` would take those
        # for passed sizes, and turn look-ahead on.
        if self.look_ahead is None and self._ignores_passed_sizes:
            vars(self).pop("_layout", None)  # the cached pytree layout holds them too
            for name in RolloutSizes._fields:
                vars(self)[name] = Default(getattr(self, name))

    def check(self, domain: Domain, budget: int) -> None:
        require_box(self, domain, "it cuts the space into boxes")

    def init(self, key: Array, domain: Domain, budget: int) -> MABOState:
        """Draw the initial design, and give each agent a region.

        Args:
            key: a random key.
            domain: the space to search, which must be a plain box.
            budget: how many evaluations the state has room for.

        Returns:
            The state before any evaluation.
        """
        whole_space = self._whole_space_bo(_checks.count("budget", budget), domain.dim)
        return initialise(resolve(self), whole_space.init(key, domain, budget))

    def ask(self, state: MABOState, *, pending: Batch | None = None) -> tuple[Batch, MABOState]:
        """Return the next points of the initial design or, after it, one new point per agent.

        Args:
            state: the state from `init` or `tell`.
            pending: points that are still being evaluated.

        Returns:
            A batch with a row for each agent, and the new state.
        """
        next_key, key = jax.random.split(state.key)
        budget, dim = state.design.shape
        n_init = self._design_size(budget, dim)
        turn = design_turn(state, self.agents, n_init)

        def from_design(state: MABOState) -> tuple[Array, MABOState]:
            return turn.x, state

        def from_agents(state: MABOState) -> tuple[Array, MABOState]:
            data = cleaned(state.data, self.objective, n_init)
            return iterate(key, resolve(self), state, data, pending)

        if n_init == budget:  # no model is ever needed, so none is compiled
            x, state = from_design(state)
        else:
            needs_design = turn.is_due | is_flat(state.data)
            x, state = lanes.cond(~needs_design, from_agents, from_design, state)
        return Batch(x, turn.active), state._replace(key=next_key, asked=turn.asked)

    def recommend(self, state: MABOState) -> Array:
        """Return the evaluated point that is believed to be best.

        Args:
            state: the state from `tell`.

        Returns:
            The best observed point. Under noise, it is the point with the best posterior mean under
            one GP that is fitted to all the observations.
        """
        whole_space = self._whole_space_bo(*state.design.shape)
        start = whole_space.init(state.key, state.domain, state.data.capacity)
        return whole_space.recommend(start._replace(data=state.data))

    def diagnostics(self, state: MABOState) -> dict[str, Array]:
        """Report the partition of the space, and counts of numerical problems.

        Args:
            state: the state from `tell`.

        Returns:
            A dict of arrays. `regions` [max_leaves, d, 2] holds each region's lower and upper
            bounds in the unit cube, padded with NaN. `agents` holds the index of each agent's
            region. `cholesky_retries` and `fit_fallbacks` count numerical problems in the GPs.
        """
        tree = state.tree
        leaves = jnp.nonzero(tree.is_leaf, size=self.max_leaves)[0]
        is_used = jnp.arange(self.max_leaves) < tree.is_leaf.sum()
        boxes = jnp.stack([tree.lower, tree.upper], axis=2)[leaves]
        return {
            "cholesky_retries": state.cholesky_retries,
            "fit_fallbacks": state.fits.fallbacks,
            "regions": jnp.where(is_used[:, None, None], boxes, jnp.nan),
            "agents": jnp.cumsum(tree.is_leaf)[tree.agents] - 1,
        }

    @property
    def _given_sizes(self) -> RolloutSizes:
        return RolloutSizes(self.configurations, self.horizon, self.samples)

    @property
    def _ignores_passed_sizes(self) -> bool:
        """Whether a size of the rollouts was passed, and yet there would be no look-ahead."""
        was_passed = not all(isinstance(size, Default) for size in self._given_sizes)
        return was_passed and resolve(self).sizes != self._given_sizes

    def _design_size(self, budget: int, dim: int) -> int:
        return min(budget, self.n_init or max(2, min(10 * dim, budget // 2)))

    def _whole_space_bo(self, budget: int, dim: int) -> BO:
        """Plain BO, which supplies the initial design and the recommendation."""
        return BO(model=self.model, n_init=self._design_size(budget, dim), design="latin_hypercube")
