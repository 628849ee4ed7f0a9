"""The default algorithm."""

from jax import Array

from jbo import _checks
from jbo._domain import Batch, Domain
from jbo.algorithms.bo import BO, BOState
from jbo.algorithms.protocol import Algorithm


class Auto(Algorithm):
    """The best general method that jbo has: today, `BO` with its defaults.

    Which method that is may change between releases, so name one for results that must repeat.
    """

    batch_size: int = 1
    n_init: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.counts(self, "batch_size")
        _checks.counts(self, "n_init", optional=True)

    def _chosen(self) -> BO:
        return BO(objective=self.objective, batch_size=self.batch_size, n_init=self.n_init)

    def init(self, key: Array, domain: Domain, budget: int) -> BOState:
        return self._chosen().init(key, domain, budget)

    def ask(self, state: BOState, *, pending: Batch | None = None) -> tuple[Batch, BOState]:
        return self._chosen().ask(state, pending=pending)

    def recommend(self, state: BOState) -> Array:
        return self._chosen().recommend(state)

    def diagnostics(self, state: BOState) -> dict[str, Array]:
        return self._chosen().diagnostics(state)
