"""MABO's settings, and its side of the protocol."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.algorithms.bo import BO
from jbo.algorithms.mabo.local import Fits, LocalModels
from jbo.algorithms.mabo.pool import candidates, predict
from jbo.algorithms.mabo.rollouts import Simulator
from jbo.algorithms.mabo.sampling import sample
from jbo.algorithms.mabo.tree import Tree
from jbo.algorithms.parts.cleaning import cleaned, is_flat
from jbo.algorithms.parts.design import design_turn
from jbo.algorithms.parts.protocol import Algorithm, require_box
from jbo.models.data import Dataset
from jbo.models.gp import GP

_MOST_CANDIDATES, _MOST_LEAVES = 8192, 512  # both are held pairwise


class MABOState(NamedTuple):
    key: Array
    domain: Domain
    data: Dataset
    design: Array  # [budget, d]; past n_init, it serves while the values tell nothing
    asked: Array
    tree: Tree
    fits: Fits
    cholesky_retries: Array


class MABO(Algorithm):
    """For multimodal functions. Agents share out the space, each with a GP of its own region.

    A round evaluates one point for each agent.

    Attributes:
        objective: as in `BO`.
        agents: how many there are.
        paper: the thesis's own form: rollouts take predicted means for values, an agent cuts only
            the regions of later ones, and its EI is over the best value in its region.
        look_ahead: compare ways of moving the agents by rollouts, or else take the first that is
            drawn. By default only with `paper`, or if you change one of the next three settings.
        configurations: ways of moving the agents that are compared in a round.
        horizon, samples: the steps that follow each of them on the model, and how many times.
        discount: the weight of a step's EI, relative to the one before. Unused with `paper`.
        jump: "proportional" to each region's highest EI, or "greedy" for the highest.
        jump_model: that EI is under the "region"'s GP, or that of the smallest common "parent".
        cut: at the "midpoint" of a random axis, or at a "random" place on it.
        n_init: points in the maximin Latin hypercube; by default 10d, at most half the budget.
        min_points: a region with fewer borrows its parent's GP; by default 16 + 2d.
        candidates: the points that rollouts choose among. Real points are refined from them.
        max_leaves: once there are so many regions, agents move without cutting.
        model: each region's `GP`.
    """

    paper: bool = False
    look_ahead: bool | None = None
    agents: int = 4
    configurations: int = 50
    horizon: int = 4
    samples: int = 5
    discount: float | Array = 0.5
    jump: str = "proportional"
    jump_model: str = "region"
    cut: str = "midpoint"
    n_init: int | None = None
    min_points: int | None = None
    candidates: int = 512
    max_leaves: int = 128
    model: GP = GP()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.objective.is_scalar:
            raise ValueError("MABO needs one plain output. With objective=, use BO or TuRBO.")
        _checks.counts(self, "agents", "configurations", "samples")
        _checks.counts(self, "horizon", minimum=0)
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

    def check(self, domain: Domain, budget: int) -> None:
        require_box(self, domain, "it cuts the space into boxes")

    def init(self, key: Array, domain: Domain, budget: int) -> MABOState:
        whole = self._whole(_checks.count("budget", budget), domain.dim).init(key, domain, budget)
        tree = Tree.start(self.agents, domain.dim, self.max_leaves, domain.dtype)
        parameters = jnp.tile(whole.fit.parameters, (len(tree.lower), 1))
        fits = Fits(parameters, jnp.zeros(len(parameters), jnp.int32), jnp.int32(0))
        return MABOState(
            whole.key, domain, whole.data, whole.design, whole.asked, tree, fits, jnp.int32(0)
        )

    def ask(self, state: MABOState, *, pending: Batch | None = None) -> tuple[Batch, MABOState]:
        next_key, key = jax.random.split(state.key)
        n_init = self._design_size(*state.design.shape)
        turn = design_turn(state, self.agents, n_init)
        x = turn.x
        if n_init < len(state.design):  # or no model is ever needed, and none is compiled
            x, state = jax.lax.cond(
                turn.is_due | is_flat(state.data),
                lambda x, state: (x, state),
                lambda _, state: self._round(key, state, pending),
                x,
                state,
            )
        return Batch(x, turn.active), state._replace(key=next_key, asked=turn.asked)

    def recommend(self, state: MABOState) -> Array:
        """The best observed point or, under noise, the one that a GP of them all rates best."""
        whole = self._whole(*state.design.shape)
        start = whole.init(state.key, state.domain, state.data.capacity)
        return whole.recommend(start._replace(data=state.data))

    def diagnostics(self, state: MABOState) -> dict[str, Array]:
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
    def _rollouts(self) -> tuple[int, int, int]:
        given = self.configurations, self.horizon, self.samples
        is_asked = self.paper or given != (MABO.configurations, MABO.horizon, MABO.samples)
        return given if (is_asked if self.look_ahead is None else self.look_ahead) else (1, 0, 1)

    def _design_size(self, budget: int, dim: int) -> int:
        return min(budget, self.n_init or max(2, min(10 * dim, budget // 2)))

    def _whole(self, budget: int, dim: int) -> BO:
        """`BO` over the whole space, for its design and its recommendation."""
        return BO(model=self.model, n_init=self._design_size(budget, dim), design="latin_hypercube")

    def _round(
        self, key: Array, state: MABOState, pending: Batch | None
    ) -> tuple[Array, MABOState]:
        pool_key, rollout_key, search_key = jax.random.split(key, 3)
        data = cleaned(state.data, self.objective, self._design_size(*state.design.shape))
        min_points = self.min_points or 16 + 2 * data.dim
        models = LocalModels(model=self.model, tree=state.tree, data=data, min_points=min_points)
        from_ancestor = self.jump_model == "parent"
        fits, x = (
            models.refitted(state.fits, from_ancestor),
            candidates(pool_key, models, self.candidates),
        )
        pool = predict(models, fits, x, pending, state.domain.noisy, from_ancestor)
        configurations, horizon, samples = self._rollouts
        simulator = Simulator(
            tree=state.tree,
            pool=pool,
            data=data,
            horizon=horizon,
            discount=jnp.asarray(self.discount, x.dtype),
            greedy=self.jump == "greedy",
            random_cut=self.cut == "random",
            from_ancestor=from_ancestor,
            only_later=self.paper,
            region_best=self.paper,
            draws=not self.paper,
        )
        tree, rough = simulator.best_configuration(rollout_key, configurations, samples)
        settings = state.domain, pending, self.paper
        x = sample(search_key, models, fits, pool.outcomes, tree, rough, *settings)
        retries = state.cholesky_retries + pool.cholesky_retries
        return x, state._replace(tree=tree, fits=fits, cholesky_retries=retries)
