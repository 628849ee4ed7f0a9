"""Hierarchical expected improvement: Algorithm 1 of Chen, Mak and Wu.

The algorithm is the loop of `BO`, with the parts that `HEI._compose` chooses:

| Step | Where |
|---|---|
| Evaluate a space-filling design | `design="latin_hypercube"` |
| Choose the trend's order by BIC, eq. 22 | `_Problem.choose` in models/kriging.py |
| Estimate the prior (a, b) by MMAP, eq. 19 | `mmap_shape`, from `_Problem.choose` |
| Let b grow with the data, for DSD | `_Problem.prior` |
| Fit the lengthscales by MAP, in every round | `Kriging.fit_one` |
| Form the Student-t posterior | `Kriging.posterior_one` |
| Maximise the hierarchical improvement, eq. 23 | `LogHEI` in acquisition/hierarchical.py |

The stability condition of the paper's theory is `Stabilized`, in the same file, and is optional.
Inferred noise, batches and constraints are jbo's additions.
"""

import warnings
from typing import Any

from jax import Array

from jbo._domain import Domain
from jbo.acquisition.context import Acquisition
from jbo.acquisition.hierarchical import LogHEI, Stabilized
from jbo.acquisition.monte_carlo import qLogEI
from jbo.algorithms.bo import BO, BOState
from jbo.algorithms.parts.recipe import Recipe
from jbo.models.kriging import Kriging
from jbo.models.trend import Basis

_ANY_ORDER = 0, 1, 2


class HEI(Recipe):
    """Hierarchical expected improvement (Chen, Mak and Wu).

    The model is `jbo.models.Kriging`, which puts a prior on the process variance and so has a
    Student-t posterior. The acquisition is the expected improvement under that posterior. For
    batches, pending points and constraints, it is estimated from posterior samples.

    The paper's method is for objectives without noise. Fitting the noise is jbo's addition.

    Attributes:
        objective, batch_size: as in `BO`.
        prior, hyperprior, order, basis, kernel: as in `jbo.models.Kriging`, except that `prior`
            cannot be None. If the space has integers, categories or input constraints, the trend is
            constant unless you set `order` or `basis`.
        n_init: the number of points in the initial design, a maximin Latin hypercube. The default
            is 10d in d dimensions, but at most half of the budget, unless the trend needs more
            points.
        stabilize: restricts the search to points whose posterior standard deviation is at least
            this fraction of the largest in the domain. `True` uses min(0.1·d, 0.8), and `False`
            turns the restriction off. It needs a single output without constraints.
        infer_noise: whether to fit the observation noise, as `Kriging` describes. By default the
            noise is fitted if the objective is declared noisy.
    """

    prior: str | tuple[Any, Any] = "dsd"
    order: int | tuple[int, ...] = _ANY_ORDER
    kernel: Any = "matern52"
    stabilize: bool | float | Array = False
    hyperprior: tuple[Any, Any] = (2.0, 2.0)
    basis: Basis | None = None
    infer_noise: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stabilize is None:
            raise TypeError("stabilize must be True, False or a share between 0 and 1, not None.")
        if self.prior is None:
            raise ValueError("HEI needs a prior. For plain EI, use BO(model=Kriging(prior=None)).")
        if self.stabilize is not False and not self.objective.is_scalar:
            raise ValueError("stabilize needs one plain output: drop it, or drop objective.")
        self._kriging()  # the parts check their own settings
        self._acquisition(has_pending=False)
        if self.basis is None:
            self._compose(1, Domain(1))

    def check(self, domain: Domain, budget: int) -> None:
        if self._is_chosen and self._model(budget, domain).order != self.order:
            warnings.warn(
                f"order={self.order} needs more initial points than there are, as every category "
                "counts for a dimension. The trend is constant. Raise n_init and the budget.",
                RuntimeWarning,
                stacklevel=2,
            )

    @property
    def _is_chosen(self) -> bool:
        return self.order != _ANY_ORDER or self.basis is not None

    def _kriging(self) -> Kriging:
        names = "order", "prior", "kernel", "hyperprior", "basis"
        return Kriging(**{name: getattr(self, name) for name in names})

    def _model(self, budget: int, domain: Domain) -> Kriging:
        infers_noise = domain.noisy if self.infer_noise is None else self.infer_noise
        model = self._kriging().replace(infer_noise=bool(infers_noise))
        if domain.restrictions is None:
            return model
        # Indicators and equalities make a trend collinear, so BIC would miscount its terms.
        is_supported = model._points_needed(domain.dim) <= min(budget, self.n_init or budget)
        return model if self._is_chosen and is_supported else model.replace(order=0)

    def _acquisition(self, has_pending: bool) -> Acquisition:
        is_alone = self.objective.is_scalar and self.batch_size == 1 and not has_pending
        acquisition: Any = LogHEI() if is_alone else qLogEI()
        if self.stabilize is False:
            return acquisition
        gamma = None if self.stabilize is True else self.stabilize
        return Stabilized(acquisition=acquisition, gamma=gamma)

    def _compose(self, budget: int, domain: Domain, has_pending: bool = False) -> BO:
        dim = domain.dim
        model = self._model(budget, domain)
        lowest = model._orders_for(0, dim)[0]
        needed = model._points_needed(dim)
        if self.n_init is not None and self.n_init < needed:
            raise ValueError(f"order={lowest} needs n_init of at least {needed}, or a lower order.")
        n_init = min(budget, self.n_init or max(2, needed, min(10 * dim, budget // 2)))
        return BO(
            model=model.replace(order=model._orders_for(n_init, dim), n_init=n_init),
            acquisition=self._acquisition(has_pending),
            objective=self.objective,
            batch_size=self.batch_size,
            n_init=n_init,
            design="latin_hypercube",
        )

    def diagnostics(self, state: BOState) -> dict[str, Array]:
        return super().diagnostics(state) | {"order": state.fit.order}
