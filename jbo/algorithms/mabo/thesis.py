"""The algorithm of Nambiraja's thesis, section 4.1.1, step by step.

A configuration gives each agent a region, with the data and the GP of that region. An iteration
draws several next configurations, simulates what would follow each, and adopts the best.

    In the thesis                                             Here
    Step 0. Give each agent a region                          `initialise`
    Algorithm 1, lines 8 to 25. One iteration                 `iterate`
    Step 1. Generate a configuration                          `Simulator.next_configuration`
        (1) Each agent stays or jumps (Algorithm 3)           `Simulator.reassign`
            The probability of a jump (equation 4.7)          `choose_leaf`
        (2) It cuts a region that is occupied                 `Simulator.move`
        (3) It samples by EI (equation 4.8)                   `Simulator.select_candidates`
            The data and the GPs follow (4.9 and 4.10)        `Trajectory.observe`
    Step 2. Roll it out (Algorithm 2; 4.11 to 4.13)           `Simulator.roll_out`
        Average the costs, and take the lowest (4.14, 4.15)   `Simulator.best_configuration`
    Step 3. Stop, and return the best point (4.16)            the driver, and `MABO.recommend`

The thesis draws a jump in equation 4.7, and takes the best one in Algorithm 3. `jump` chooses.
`Settings` chooses between the thesis's form and jbo's additions, which the package's docstring
lists.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo._domain import Batch, Domain
from jbo.algorithms.bo import BOState
from jbo.algorithms.mabo import posterior_draws
from jbo.algorithms.mabo.local import Fits, LocalModels, default_min_points
from jbo.algorithms.mabo.pool import Pool, draw_candidates, log_ei_under_ancestors, predict
from jbo.algorithms.mabo.refinement import refine
from jbo.algorithms.mabo.settings import Settings
from jbo.algorithms.mabo.trajectory import Trajectory
from jbo.algorithms.mabo.tree import Tree
from jbo.models.data import Dataset
from jbo.models.warping import with_log_heights

_JUMP, _AXIS, _CUT = range(3)  # what each of the three uniform numbers of a move decides
_CUT_MARGIN = 0.1  # a random cut keeps this share of the side from either end
_NUMBERS_AT_ONCE = 2**19  # in the beliefs of the trajectories that are vectorised together


class MABOState(NamedTuple):
    """The adopted configuration, and all that was evaluated."""

    key: Array
    domain: Domain
    data: Dataset
    design: Array  # [budget, d]; the rows past n_init are used while all values are equal
    asked: Array  # how many points were handed out
    tree: Tree
    fits: Fits
    cholesky_retries: Array


class Decisions(NamedTuple):
    """What the agents did in one step. With the step's random numbers, it can be replayed."""

    targets: Array  # [agents]; the leaf that each one jumped to, or stayed in
    candidates: Array  # [agents]; the row of the pool that each one sampled


def initialise(settings: Settings, start: BOState) -> MABOState:
    """Step 0: give each agent a region of equal volume.

    Args:
        settings: the algorithm's.
        start: the first state of `BO` over the whole space, which holds the initial design.

    Returns:
        The state before any evaluation.
    """
    domain = start.domain
    tree = Tree.start(settings.agents, domain.dim, settings.max_leaves, domain.dtype)
    return MABOState(
        key=start.key,
        domain=domain,
        data=start.data,
        design=start.design,
        asked=start.asked,
        tree=tree,
        fits=Fits.start(settings.model, start.data, tree.capacity),
        cholesky_retries=jnp.int32(0),
    )


def iterate(
    key: Array, settings: Settings, state: MABOState, data: Dataset, pending: Batch | None
) -> tuple[Array, MABOState]:
    """One iteration of Algorithm 1.

    Args:
        key: a random key.
        settings: the algorithm's.
        state: the state after the last iteration's results.
        data: its observations, cleaned of failures and outliers.
        pending: points whose results are still awaited.

    Returns:
        The point that each agent evaluates [agents, d], and the state with the adopted regions.
    """
    pool_key, rollout_key, refinement_key = jax.random.split(key, 3)

    if settings.knee is not None:
        data = with_log_heights(data, settings.knee)

    # Equation 4.10: the regions' GPs learn from the results of the last iteration.
    models = LocalModels(
        model=settings.model,
        tree=state.tree,
        data=data,
        min_points=settings.min_points or default_min_points(data.dim),
        with_ancestors=settings.parent_jump_model,
    )
    fits = models.refit(state.fits)

    # Steps 1 and 2 use the models alone.
    candidates = draw_candidates(pool_key, models, settings.candidates)
    pool = predict(models, fits, candidates, pending, noisy=state.domain.noisy)
    simulator = Simulator.of(settings, state.tree, pool, data)
    tree, chosen = simulator.best_configuration(rollout_key)

    # Only the points of the winning configuration reach the objective.
    x = refine(
        refinement_key,
        chosen,
        tree=tree,
        models=models,
        fits=fits,
        outcomes=pool.outcomes,
        domain=state.domain,
        pending=pending,
        regional_incumbent=settings.regional_incumbent,
    )
    retries = state.cholesky_retries + pool.cholesky_retries
    return x, state._replace(tree=tree, fits=fits, cholesky_retries=retries)


@dataclasses.dataclass(frozen=True)
class Simulator:
    """Steps 1 and 2, played on the models.

    Attributes:
        settings: the algorithm's.
        pool: the candidates that the agents choose among.
        start: the real state of the search, where every rollout begins.
        x: the trajectories' points, by coordinate [d, points].
        common_ancestors: those of the real tree, if jumps use their GPs.
    """

    settings: Settings
    pool: Pool
    start: Trajectory
    x: Array
    common_ancestors: Array | None

    @classmethod
    def of(cls, settings: Settings, tree: Tree, pool: Pool, data: Dataset) -> "Simulator":
        """Prepare what all rollouts of an iteration share, from the real `tree` and `data`."""
        return cls(
            settings=settings,
            pool=pool,
            start=Trajectory.start(tree, pool, data, steps=settings.sizes.horizon + 1),
            x=jnp.concatenate([pool.x, data.x]).T,
            common_ancestors=tree.common_ancestors() if settings.parent_jump_model else None,
        )

    def best_configuration(self, key: Array) -> tuple[Tree, Array]:
        """Equations 4.14 and 4.15: find the configuration whose rollouts cost least on average.

        Args:
            key: a random key.

        Returns:
            The tree to adopt, and each agent's candidate in it [agents, d].
        """
        first_moves, later_moves, normals = self._random_numbers(key)

        def q_factor(first_move: Array) -> tuple[Array, Decisions]:
            moves = later_moves.at[:, 0].set(first_move[None])
            costs, decisions = jax.vmap(self.roll_out)(moves, normals)
            # The first decisions come before any value is drawn, so all rollouts agree on them.
            return costs.mean(), _row(decisions, 0)

        # Repeating the last configuration fills the last chunk, which saves compiling a remainder.
        count = len(first_moves)
        chunk = self._chunk_size()
        padded = jnp.pad(first_moves, ((0, -count % chunk), (0, 0), (0, 0)), mode="edge")
        q_factors, decisions = jax.lax.map(q_factor, padded, batch_size=chunk)
        winner = jnp.argmin(jnp.nan_to_num(q_factors[:count], nan=jnp.inf))

        # Replaying the winner's moves takes less memory than keeping a tree for every rollout.
        def replay(agent: Array, tree: Tree) -> Tree:
            target = decisions.targets[winner, agent]
            return self.move(tree, agent, target, first_moves[winner, agent])

        tree = jax.lax.fori_loop(0, self.settings.agents, replay, self.start.tree)
        return tree, self.pool.x[decisions.candidates[winner]]

    def roll_out(self, moves: Array, normals: Array) -> tuple[Array, Decisions]:
        """Step 2 and Algorithm 2: generate a configuration, and then `horizon` more.

        Args:
            moves: the uniform numbers behind the moves [steps, agents, 3].
            normals: the standard normals behind the imagined values [steps, agents].

        Returns:
            The rollout's cost, and the decisions of its first step.
        """

        def advance(
            now: Trajectory, step: tuple[Array, Array, Array]
        ) -> tuple[Trajectory, tuple[Array, Decisions]]:
            return self.next_configuration(now, *step)

        steps = jnp.arange(len(moves)), moves, normals
        end, by_step = jax.lax.scan(advance, self.start, steps)
        improvements, decisions = by_step
        if self.settings.posterior_draws:
            cost = posterior_draws.discounted_cost(improvements, self.settings.discount)
        else:  # equation 4.14: the lowest predicted value that any agent sampled
            cost = end.candidate_values.min()
        return cost, _row(decisions, 0)

    def next_configuration(
        self, now: Trajectory, step: Array, moves: Array, normals: Array
    ) -> tuple[Trajectory, tuple[Array, Decisions]]:
        """Step 1: the agents move, and then each samples one point in its region.

        Args:
            now: the trajectory so far.
            step: how many steps it has had.
            moves: the uniform numbers behind the moves [agents, 3].
            normals: the standard normals behind the imagined values [agents].

        Returns:
            The trajectory after this step, with the sum of the points' EI and the decisions.
        """
        log_ei = now.log_ei(now.incumbent)
        now, targets = self.reassign(now, log_ei, moves)
        candidates, exists = self.select_candidates(now, log_ei)
        slots = step * self.settings.agents + jnp.arange(self.settings.agents)
        now, improvements = jax.lax.scan(
            lambda now, sample: now.observe(self.pool, *sample),
            now,
            (slots, candidates, exists, normals),
        )
        return now, (improvements.sum(), Decisions(targets, candidates))

    def reassign(self, now: Trajectory, log_ei: Array, moves: Array) -> tuple[Trajectory, Array]:
        """Algorithm 3: each agent in turn stays, takes an inactive region, or cuts another's.

        Args:
            now: the trajectory so far.
            log_ei: of each candidate, over the best value of all regions.
            moves: the uniform numbers behind the moves [agents, 3].

        Returns:
            The trajectory with its new regions, and the leaf that each agent chose.
        """
        settings = self.settings

        def take_turn(
            carry: tuple[Trajectory, Array], turn: tuple[Array, Array]
        ) -> tuple[tuple[Trajectory, Array], Array]:
            now, highest = carry  # each leaf's highest log EI: the thesis's EI*
            agent, draws = turn
            if self.common_ancestors is not None:
                # Ancestors' GPs exist only for the real tree, so find the agent's place in that.
                corner = now.tree.lower[now.tree.agents[agent]]
                ancestors = self.common_ancestors[self.start.tree.leaf_of(corner[None])[0]]
                highest = now.highest_by_leaf(log_ei_under_ancestors(self.pool, log_ei, ancestors))
            is_open = now.tree.open_to(agent, settings.cuts_only_later_agents)
            log_weights = settings.jump_exponent * highest
            target = choose_leaf(log_weights, is_open, draws[_JUMP], settings.greedy_jumps)
            halves = now.tree.size + jnp.arange(2)
            now = now.after_move(self.move(now.tree, agent, target, draws), target, self.x)

            # A cut adds two leaves, and the others' highest EI stays as it was.
            is_in_half = now.candidate_leaf[None] == halves[:, None]
            in_halves = jnp.where(is_in_half, log_ei[None], -jnp.inf).max(axis=1)
            return (now, highest.at[halves].set(in_halves)), target

        turns = jnp.arange(settings.agents), moves
        (now, _), targets = jax.lax.scan(take_turn, (now, now.highest_by_leaf(log_ei)), turns)
        return now, targets

    def move(self, tree: Tree, agent: Array, target: Array, draws: Array) -> Tree:
        """Step 1 (2): move an agent. If its target is occupied, cut that along a random axis.

        Args:
            tree: the regions before the move.
            agent: the number of the agent.
            target: the leaf that it jumps to.
            draws: the three uniform numbers of this move.

        Returns:
            The tree after the move.
        """
        share: float | Array = 0.5
        if self.settings.random_cuts:
            share = _CUT_MARGIN + (1 - 2 * _CUT_MARGIN) * draws[_CUT]
        return tree.move(agent, target, draws[_AXIS], jnp.asarray(share))

    def select_candidates(self, now: Trajectory, log_ei: Array) -> tuple[Array, Array]:
        """Equation 4.8: each agent takes the candidate with the highest EI in its region.

        Args:
            now: the trajectory, after the agents have moved.
            log_ei: of each candidate, over the best value of all regions.

        Returns:
            Each agent's row of the pool, and whether its region had a candidate left.
        """
        holds_point = now.leaf[None] == now.tree.agents[:, None]
        holds_candidate = holds_point[:, : now.pool_size]
        if self.settings.regional_incumbent:
            incumbents = jnp.min(jnp.where(holds_point, now.values[None], jnp.inf), axis=1)
            # A region without any value has no incumbent of its own, and takes the best of all.
            incumbents = jnp.where(jnp.isfinite(incumbents), incumbents, now.incumbent)
            log_ei = now.log_ei(incumbents[holds_candidate.argmax(axis=0)])
        by_agent = jnp.where(holds_candidate, log_ei[None], -jnp.inf)
        return by_agent.argmax(axis=1), jnp.isfinite(by_agent.max(axis=1))

    def _random_numbers(self, key: Array) -> tuple[Array, Array, Array]:
        """Each configuration has its own first moves. All share the later moves and the normals."""
        configurations, horizon, rollouts = self.settings.sizes
        agents = self.settings.agents
        steps = horizon + 1  # the first step generates the configuration itself
        move_key, value_key = jax.random.split(key)

        rows = configurations + rollouts * steps
        moves = jax.random.uniform(move_key, (rows, agents, 3), jnp.float32)
        first_moves = moves[:configurations]
        later_moves = moves[configurations:].reshape(rollouts, steps, agents, 3)

        shape = rollouts, steps, agents
        if self.settings.posterior_draws:
            normals = posterior_draws.common_normals(value_key, shape, self.x.dtype)
        else:  # every imagined value is the predicted mean
            normals = jnp.zeros(shape, self.x.dtype)
        return first_moves, later_moves, normals

    def _chunk_size(self) -> int:
        """How many configurations are rolled out together: equal chunks that bound the memory."""
        sizes = self.settings.sizes
        largest = max(1, _NUMBERS_AT_ONCE // (sizes.samples * self.start.belief.loadings.size))
        chunks = math.ceil(sizes.configurations / largest)
        return math.ceil(sizes.configurations / chunks)


def choose_leaf(log_ei: Array, is_open: Array, draw: Array, greedy: bool) -> Array:
    """Equation 4.7: draw a leaf in proportion to its highest EI. If all are zero, draw evenly.

    Args:
        log_ei: the logarithm of each node's highest EI.
        is_open: which nodes the agent may take.
        draw: a uniform number.
        greedy: consider only the highest EI, as Algorithm 3 does.

    Returns:
        The number of the leaf.
    """
    logits = jnp.where(is_open & jnp.isfinite(log_ei), log_ei, -jnp.inf)
    if greedy:
        logits = jnp.where(logits == logits.max(), logits, -jnp.inf)
    weights = jnp.where(jnp.isfinite(logits.max()), jax.nn.softmax(logits), is_open)
    cumulative = jnp.cumsum(weights)
    # Rounding may raise the sum at a node without weight, so only the others are compared.
    has_weight = weights > 0
    total = jnp.max(jnp.where(has_weight, cumulative, 0))
    return jnp.argmax(has_weight & (cumulative >= draw * total))


def _row(decisions: Decisions, index: int) -> Decisions:
    return Decisions(decisions.targets[index], decisions.candidates[index])
