"""MABO's settings, and its side of the protocol."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.context import Context
from jbo.acquisition.sampling import join
from jbo.acquisition.search import Search
from jbo.algorithms.bo import BO
from jbo.algorithms.cleaning import cleaned, is_flat
from jbo.algorithms.mabo.local import Fits, LocalModels
from jbo.algorithms.mabo.rollouts import Simulator
from jbo.algorithms.mabo.tree import Tree
from jbo.algorithms.protocol import Algorithm
from jbo.models.data import Dataset
from jbo.models.gp import GP

_SEARCH = Search(candidates=256, starts=4)
_MOST_CANDIDATES, _MOST_LEAVES = 8192, 2048  # both are held pairwise


class MABOState(NamedTuple):
    key: Array
    domain: Domain
    data: Dataset
    design: Array  # [budget, d]; past n_init, it serves while the values tell nothing
    asked: Array
    tree: Tree
    fits: Fits


class MABO(Algorithm):
    """For multimodal functions. Agents share out the space, and look ahead before they move.

    A round evaluates one point for each agent.

    Attributes:
        paper: the thesis's own form: rollouts take predicted means for values, an agent cuts only
            the regions of later ones, and its EI is over the best value in its region.
        configurations: ways of moving the agents that are compared in a round.
        horizon, rollouts: the steps that follow each of them on the model, and how many times.
        discount: the weight of a step's EI, relative to the one before. Unused with `paper`.
        jump: "proportional" to each region's highest EI, or "greedy" for the highest.
        jump_model: that EI is under the "region"'s GP, or that of the smallest common "parent".
        cut: at the "midpoint" of a random axis, or at a "random" place on it.
        n_init: points in the maximin Latin hypercube; by default 10d, at most half the budget.
        min_points: a region with fewer borrows its parent's GP; by default 10d.
        candidates: the points that rollouts choose among. Real points are refined from them.
        max_leaves: once there are so many regions, agents move without cutting.
        model: each region's `GP`.
    """

    paper: bool = False
    agents: int = 4
    configurations: int = 50
    horizon: int = 4
    rollouts: int = 5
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
        _checks.counts(self, "agents", "configurations", "rollouts")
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

    def init(self, key: Array, domain: Domain, budget: int) -> MABOState:
        whole = self._whole(_checks.count("budget", budget), domain.dim).init(key, domain, budget)
        tree = Tree.start(self.agents, domain.dim, self.max_leaves, domain.dtype)
        parameters = jnp.tile(whole.fit.parameters, (len(tree.lower), 1))
        fits = Fits(parameters, jnp.zeros(len(parameters), jnp.int32), jnp.zeros(2, jnp.int32))
        return MABOState(whole.key, domain, whole.data, whole.design, whole.asked, tree, fits)

    def ask(self, state: MABOState, *, pending: Batch | None = None) -> tuple[Batch, MABOState]:
        (next_key, key), n_init = (
            jax.random.split(state.key),
            self._design_size(*state.design.shape),
        )
        rows = jnp.maximum(state.asked, state.data.count) + jnp.arange(self.agents)
        in_design, designed = (
            rows[0] < n_init,
            (state.design[rows % len(state.design)], state.tree, state.fits),
        )
        x, tree, fits, active = *designed, jnp.ones(self.agents, bool)
        if n_init < len(state.design):  # or no model is ever needed, and none is compiled
            is_blind, active = in_design | is_flat(state.data), ~in_design | (rows < n_init)
            x, tree, fits = jax.lax.cond(
                is_blind, lambda: designed, lambda: self._round(key, state, pending)
            )
        asked = (rows[0] + active.sum()).astype(jnp.int32)
        return Batch(x, active), state._replace(key=next_key, asked=asked, tree=tree, fits=fits)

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
            "cholesky_retries": state.fits.trouble[0],
            "fit_fallbacks": state.fits.trouble[1],
            "regions": jnp.where(is_used[:, None, None], boxes, jnp.nan),
            "agents": jnp.cumsum(tree.is_leaf)[tree.agents] - 1,
        }

    def _design_size(self, budget: int, dim: int) -> int:
        return min(budget, self.n_init or max(2, min(10 * dim, budget // 2)))

    def _whole(self, budget: int, dim: int) -> BO:
        """`BO` over the whole space, for its design and its recommendation."""
        return BO(model=self.model, n_init=self._design_size(budget, dim), design="latin_hypercube")

    def _round(
        self, key: Array, state: MABOState, pending: Batch | None
    ) -> tuple[Array, Tree, Fits]:
        pool_key, rollout_key, search_key = jax.random.split(key, 3)
        data = cleaned(state.data, self.objective, self._design_size(*state.design.shape))
        min_points = 10 * data.dim if self.min_points is None else self.min_points
        models = LocalModels(model=self.model, tree=state.tree, data=data, min_points=min_points)
        from_ancestor = self.jump_model == "parent"
        x = models.candidates(pool_key, self.candidates)
        pool, fits = models.predict(x, state.fits, from_ancestor)
        simulator = Simulator(
            tree=state.tree,
            pool=pool,
            data=data,
            horizon=self.horizon,
            discount=jnp.asarray(self.discount, x.dtype),
            greedy=self.jump == "greedy",
            random_cut=self.cut == "random",
            from_ancestor=from_ancestor,
            only_later=self.paper,
            region_best=self.paper,
            draws=not self.paper,
        )
        tree, rough = simulator.best_configuration(rollout_key, self.configurations, self.rollouts)

        def refine(agent: Array, x: Array) -> Array:
            waiting = join(pending, Batch(x, jnp.arange(self.agents) < agent))
            key, leaf = jax.random.fold_in(search_key, agent), tree.agents[agent]
            point = self._refine(key, state, models, fits, tree, leaf, x[agent], waiting)
            return x.at[agent].set(point)

        return jax.lax.fori_loop(0, self.agents, refine, rough), tree, fits

    def _refine(
        self,
        key: Array,
        state: MABOState,
        models: LocalModels,
        fits: Fits,
        tree: Tree,
        leaf: Array,
        rough: Array,
        waiting: Any,
    ) -> Array:
        """The point of highest EI in a leaf, under the GP that its region had in the rollouts."""
        data, (lower, upper) = models.data, (tree.lower[leaf], tree.upper[leaf])
        owner = models.owners()[state.tree.leaf_of(lower[None])[0]]
        posterior = models.posterior(owner, fits)
        values = jnp.where(data.mask, data.y, jnp.inf)
        best = values.min()
        if self.paper:
            own = jnp.min(jnp.where(tree.holds(data.x)[leaf], values, jnp.inf))
            best = jnp.where(jnp.isfinite(own), own, best)
        known = Batch(
            tree.relative(owner, waiting.x), waiting.active & tree.holds(waiting.x)[owner]
        )
        score = LogEI()(Context(posterior=posterior, data=data, key=key, pending=known, best=best))
        spent = state.data.filled & ~(state.data.mask & state.domain.noisy)
        avoid: Any = join(Batch(data.x, spent), waiting)
        ratio = (tree.upper[owner] - tree.lower[owner]) / (upper - lower)
        unit, _ = _SEARCH.maximize(
            key,
            lambda u: score(tree.relative(owner, lower[None] + u * (upper - lower)[None])),
            state.domain,
            around=jnp.clip(tree.relative(leaf, rough[None])[0], 0, 1),
            lengthscale=posterior.lengthscale * ratio,
            avoid=avoid._replace(x=tree.relative(leaf, avoid.x)),
            clearance=8 * jnp.finfo(lower.dtype).eps / (upper - lower).min(),
        )
        return tree.place(leaf, unit[0])
