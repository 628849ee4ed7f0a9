"""The default algorithm."""

from jbo._domain import Domain
from jbo.algorithms.bo import BO
from jbo.algorithms.recipe import Recipe


class Auto(Recipe):
    """The best general method that jbo has: today, `BO` with its defaults.

    Which method that is may change between releases, so name one for results that must repeat.
    """

    def _compose(self, budget: int, domain: Domain, has_pending: bool = False) -> BO:
        return BO(objective=self.objective, batch_size=self.batch_size, n_init=self.n_init)
