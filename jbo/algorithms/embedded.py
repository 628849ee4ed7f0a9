"""REMBO, HeSBO and ALEBO: `BO` inside one random subspace."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.acquisition.analytic import LogEI
from jbo.acquisition.search_steps import repeated
from jbo.algorithms.bo import BO, BOState
from jbo.algorithms.parts import subspaces
from jbo.algorithms.parts.ledger import Ledger
from jbo.algorithms.parts.protocol import Algorithm, evaluated_at, require_box
from jbo.algorithms.parts.subspaces import Subspace
from jbo.models.data import Dataset
from jbo.models.gp import GP
from jbo.models.mahalanobis import MahalanobisGP

_LARGEST_METRIC = 40  # dimensions; a fit's time grows with their square


class EmbeddedState(NamedTuple):
    data: Dataset
    inner: BOState  # row for row the same data, in the small cube
    subspace: Subspace
    ledger: Ledger  # clipping loses a point's place in the small cube, so it is noted


class _Embedded(Algorithm):
    embedding_dim: int = 8
    batch_size: int = 1
    n_init: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "embedding_dim", "batch_size")
        _checks.counts(self, "n_init", optional=True)

    def _draw(self, key: Array, domain: Domain) -> Subspace:
        raise NotImplementedError

    def _model(self, subspace: Subspace) -> Any:
        return GP()

    def _inner(self, subspace: Subspace, has_pending: bool = False) -> BO:
        is_simple = self.objective.is_scalar and self.batch_size == 1 and not has_pending
        return BO(
            model=self._model(subspace),
            acquisition=LogEI() if is_simple else None,
            objective=self.objective,
            batch_size=self.batch_size,
            n_init=self.n_init,
        )

    def check(self, domain: Domain, budget: int) -> None:
        require_box(self, domain, "it searches a linear subspace")

    def init(self, key: Array, domain: Domain, budget: int) -> EmbeddedState:
        budget, dim = _checks.count("budget", budget), min(self.embedding_dim, domain.dim)
        key, draw_key = jax.random.split(key)
        subspace = self._draw(draw_key, domain) if dim < domain.dim else subspaces.identity(domain)
        return EmbeddedState(
            Dataset.empty(budget, domain.dim, outputs=self.objective.size, dtype=domain.dtype),
            self._inner(subspace).init(key, dataclasses.replace(domain, dim=dim), budget),
            subspace,
            Ledger.empty(budget, domain.dim, domain.dtype, jnp.zeros(dim, domain.dtype)),
        )

    def ask(
        self, state: EmbeddedState, *, pending: Batch | None = None
    ) -> tuple[Batch, EmbeddedState]:
        small_pending = None if pending is None else self._locate(state, pending)
        algorithm = self._inner(state.subspace, pending is not None)
        small, inner = algorithm.ask(state.inner, pending=small_pending)
        if not inner.domain.noisy:  # several points of the small cube can share one lift
            lifted = state.subspace.lift(small.x)
            _, is_repeat = state.ledger.look_up(lifted)
            if pending is not None:  # the ledger lacks those that another state handed out
                is_repeat |= repeated(lifted[:, None], pending, 0.0)[:, 0]
            inwards = state.subspace.pull_in(jax.random.fold_in(inner.key, 1), small.x)
            small = small._replace(x=jnp.where(is_repeat[:, None], inwards, small.x))
        batch = Batch(state.subspace.lift(small.x), small.active)
        return batch, state._replace(inner=inner, ledger=state.ledger.record(batch, small.x))

    def tell(
        self,
        state: EmbeddedState,
        batch: Batch,
        y: ArrayLike,
        *,
        standard_error: ArrayLike | None = None,
    ) -> EmbeddedState:
        state = super().tell(state, batch, y, standard_error=standard_error)
        small = self._locate(state, batch)
        return state._replace(
            inner=super().tell(state.inner, small, y, standard_error=standard_error)
        )

    def recommend(self, state: EmbeddedState) -> Array:
        small = self._inner(state.subspace).recommend(state.inner)
        return evaluated_at(small, state.inner.data, state.data, self.objective)

    def diagnostics(self, state: EmbeddedState) -> dict[str, Array]:
        return self._inner(state.subspace).diagnostics(state.inner)

    def _locate(self, state: EmbeddedState, batch: Batch) -> Batch:
        """Points from elsewhere count at their projection, and those out of bounds stay out."""
        x = jnp.asarray(batch.x, state.data.x.dtype)
        noted, is_own = state.ledger.look_up(x)
        located, is_within = state.subspace.locate(x), jnp.all((x >= 0) & (x <= 1), axis=1)
        located = jnp.where(is_within[:, None], jnp.clip(located, 0, 1), located)
        return Batch(jnp.where(is_own[:, None], noted, located), batch.active)


class REMBO(_Embedded):
    """Bayesian optimisation in a random Gaussian embedding (Wang et al. 2016).

    Use it when there are many parameters, but the objective varies along only a few directions. It
    draws one linear subspace at the start, and maximises expected improvement in it. A point that
    falls outside the bounds is clipped to them. The space must be a continuous box without input
    constraints.

    Attributes:
        objective: as in `BO`.
        embedding_dim: the dimension of the subspace. Choose at least the number of directions that
            affect the objective. If the problem has no more dimensions than this, the whole space
            is searched.
        batch_size, n_init: as in `BO`.
    """

    def _draw(self, key: Array, domain: Domain) -> Subspace:
        return subspaces.gaussian(key, domain, self.embedding_dim)


class HeSBO(_Embedded):
    """Bayesian optimisation in a hashing-enhanced subspace (Nayebi et al. 2019).

    It works like `REMBO`, but the embedding is a count sketch: each parameter is tied to one
    randomly chosen coordinate of the subspace. Points therefore need no clipping.

    Attributes:
        objective, embedding_dim, batch_size, n_init: as in `REMBO`.
    """

    def _draw(self, key: Array, domain: Domain) -> Subspace:
        return subspaces.count_sketch(key, domain, self.embedding_dim)


class ALEBO(_Embedded):
    """Bayesian optimisation in a linear embedding, with a Mahalanobis kernel (Letham et al. 2020).

    Unlike `REMBO`, it searches only the part of the subspace that lies within the bounds, so points
    need no clipping.

    Attributes:
        objective, batch_size, n_init: as in `REMBO`.
        embedding_dim: as in `REMBO`, but at most 40.
        draws: the number of sampled Mahalanobis metrics over which a prediction is averaged.
    """

    draws: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "draws")
        if self.embedding_dim > _LARGEST_METRIC:
            raise ValueError(f"embedding_dim is at most {_LARGEST_METRIC}. For more, use HeSBO.")

    def _draw(self, key: Array, domain: Domain) -> Subspace:
        return subspaces.hypersphere(key, domain, self.embedding_dim)

    def _model(self, subspace: Subspace) -> Any:
        transform = Partial(type(subspace).coordinates, subspace)
        return MahalanobisGP(transform=transform, draws=self.draws)
