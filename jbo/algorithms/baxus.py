"""A trust region in nested random subspaces (Papenmeier, Nardi and Poloczek 2022)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jbo import _checks
from jbo._domain import Batch, Domain, padded_like, true_dim
from jbo.algorithms.parts.cleaning import is_flat
from jbo.algorithms.parts.protocol import Algorithm, evaluated_at, require_box
from jbo.algorithms.parts.sketch import Sketch
from jbo.algorithms.parts.trust_regions import HALVINGS, Regions
from jbo.algorithms.turbo import TuRBO, TuRBOState
from jbo.models.data import Dataset
from jbo.numerics import lanes

_SPLIT = 4  # a bin keeps some of its coordinates, and gives the rest to three new ones


def schedule(dim: int) -> tuple[int, int]:
    """The first subspace's dimension, and how many splits bring it nearest to `dim`."""
    splits = round(math.log(dim, _SPLIT))
    return min(range(1, _SPLIT), key=lambda first: abs(first * _SPLIT**splits - dim)), splits


def failure_tolerance(size: Array, dim: int, budget: int) -> Array:
    """Such that a region which always fails reaches the whole space within the `budget`.

    Each subspace gets a share of it in proportion to its dimension.
    """
    first, splits = schedule(dim)
    share = jnp.round(budget / (first * sum(_SPLIT**split for split in range(splits + 1))) * size)
    return jnp.where(size < dim, jnp.clip(share.astype(jnp.int32) // HALVINGS, 1, size), size)


class _Splitting(TuRBO):
    """A region that has shrunk away in a subspace keeps its data, and leaves a larger domain."""

    def _after(self, state: TuRBOState, points: Array, improved: Array) -> TuRBOState:
        old, size, dim = state.regions, true_dim(state.domain), state.data.dim
        new = old.after(points, improved, failure_tolerance(size, dim, state.data.capacity))
        # Equal values draw no point from a model, so they would never count as failures.
        is_blind = is_flat(state.data) & (state.data.count >= self._design_size(state))
        splits = ((new.life[0] != old.life[0]) | is_blind) & (size < dim)
        kept: Regions = new._replace(life=old.life, designed=old.designed)
        regions = jax.tree.map(lambda one, other: jnp.where(splits, one, other), kept, new)
        size = jnp.where(splits, jnp.minimum(_SPLIT * size, dim), size)
        return state._replace(regions=regions, domain=padded_like(state.domain, size))


class BAxUSState(NamedTuple):
    data: Dataset
    inner: TuRBOState  # row for row the same data, in the subspace
    sketch: Sketch


class BAxUS(Algorithm):
    """`TuRBO` in a random subspace that grows during the run (Papenmeier et al. 2022).

    Each parameter is tied to one coordinate of the subspace, which starts with at most three
    dimensions. Whenever the trust region shrinks below its minimum size, each of those coordinates
    is split into four, and all observations are kept. The search restarts only once the subspace
    has grown to the whole space.

    The space must be a continuous box without input constraints.

    Attributes:
        objective: as in `BO`.
        batch_size, candidates: as in `TuRBO`.
        n_init: the number of points in the initial design, which lies in the first subspace. The
            default is 10, but at most a third of the budget.
    """

    batch_size: int = 1
    n_init: int | None = None
    candidates: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._inner(1)  # it checks the settings

    def check(self, domain: Domain, budget: int) -> None:
        require_box(self, domain, "it searches a linear subspace")

    def init(self, key: Array, domain: Domain, budget: int) -> BAxUSState:
        budget, (key, sketch_key) = _checks.count("budget", budget), jax.random.split(key)
        sketch = Sketch.draw(sketch_key, domain.dim, min(schedule(domain.dim)[0], domain.dim))
        inner = self._inner(budget).init(key, domain, budget)
        return BAxUSState(inner.data, inner._replace(domain=sketch.domain(domain)), sketch)

    def ask(self, state: BAxUSState, *, pending: Batch | None = None) -> tuple[Batch, BAxUSState]:
        """Choose the next points. `pending` is ignored, as Thompson samples already differ."""
        small, inner = self._inner(state.data.capacity).ask(state.inner)
        return small._replace(x=state.sketch.lift(small.x)), state._replace(inner=inner)

    def tell(
        self,
        state: BAxUSState,
        batch: Batch,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
    ) -> BAxUSState:
        """Record the results of a batch, as `Algorithm.tell` does.

        You may tell a point that lies outside the current subspace. The model sees a projection of
        that point until the subspace has grown to contain it.
        """
        state = super().tell(state, batch, y, standard_error=standard_error)
        small = batch._replace(x=state.sketch.fold(jnp.asarray(batch.x, state.data.x.dtype)))
        turbo = self._inner(state.data.capacity)
        inner = turbo.tell(state.inner, small, y, standard_error=standard_error)
        sketch = state.sketch._replace(size=true_dim(inner.domain))

        def refolded() -> TuRBOState:
            handed = sketch.fold(state.sketch.lift(inner.ledger.x))
            return inner._replace(
                data=inner.data._replace(x=sketch.fold(state.data.x)),
                ledger=inner.ledger._replace(x=handed),
                fits=turbo._first_fits(inner.data),
            )

        has_split = sketch.size > state.sketch.size
        return BAxUSState(state.data, lanes.cond(has_split, refolded, lambda: inner), sketch)

    def recommend(self, state: BAxUSState) -> Array:
        """Return the evaluated point that `TuRBO` recommends in the current subspace.

        The result is in the coordinates of the whole space.
        """
        small = self._inner(state.data.capacity).recommend(state.inner)
        return evaluated_at(small, state.inner.data, state.data, self.objective)

    def diagnostics(self, state: BAxUSState) -> dict[str, Array]:
        counts = self._inner(state.data.capacity).diagnostics(state.inner)
        return counts | {"subspace_dim": state.sketch.size}

    def _inner(self, budget: int) -> TuRBO:
        return _Splitting(
            objective=self.objective,
            batch_size=self.batch_size,
            n_init=min(10, max(2, budget // 3)) if self.n_init is None else self.n_init,
            candidates=self.candidates,
        )
