"""Universal kriging, with a hierarchical prior on its variance (Chen, Mak and Wu).

`jbo/algorithms/hei.py` maps the steps of their algorithm to the functions here.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import digamma

from jbo import _checks
from jbo._config import Config
from jbo._summaries import summary
from jbo.models import trend
from jbo.models.base import Model
from jbo.models.data import Dataset, location_and_scale
from jbo.models.fitting import Fit, Loss, refit
from jbo.models.hyperparameters import (
    Box,
    Hyperparameter,
    ParameterSpace,
    Values,
    merged,
    positive_scale,
)
from jbo.models.implicit import as_optimum, held_constant
from jbo.models.kernel_functions import as_kernel, check_kernel
from jbo.models.kernels import Correlation, masked_gram
from jbo.models.parts import nugget
from jbo.models.student import StudentTPosterior
from jbo.numerics import lanes
from jbo.numerics.lbfgs import minimize_box
from jbo.numerics.linalg import cholesky, invert_lower, matmul

SPARE_POINTS = 3  # beyond the trend's coefficients, so that ν > 2
_WEAK_PRIOR = (0.1, 0.1)
_SHORTEST, _LONGEST = 0.005, 100.0  # the lengthscales' uniform prior
_NOISE_SHARE = positive_scale(0.05, 1e-4, 3.0, log_std=2.0)  # of the process's own deviation
_SMALLEST_SHAPE, _LARGEST_SHAPE = 1e-4, 1e6  # between which MMAP looks for a
_FEWEST_DOF = 2.1  # below 2 there is no variance; reached only with fewer than three points


def _mmap_slope(a: Array, k: Array, hyperprior: tuple[Any, Any]) -> Array:
    """Of the logarithm of a's marginal posterior."""
    slope = -jnp.log1p(k / a) + digamma(a + k) - digamma(a)
    return slope + (hyperprior[0] - 1) / a - 1 / hyperprior[1]


def mmap_shape(k: Array, hyperprior: tuple[Any, Any]) -> Array:
    """The marginal MAP estimate of a, for k = (n − q)/2. The best b is then a·w/k."""

    def bisect(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        a = jnp.sqrt(ends[0] * ends[1])
        rising = _mmap_slope(a, k, hyperprior) > 0
        return jnp.where(rising, a, ends[0]), jnp.where(rising, ends[1], a)

    ends = jnp.full_like(k, _SMALLEST_SHAPE), jnp.full_like(k, _LARGEST_SHAPE)
    return _as_mmap_root(jax.lax.fori_loop(0, 56, bisect, ends)[0], k, hyperprior)


@jax.custom_jvp
def _as_mmap_root(a: Array, k: Array, hyperprior: tuple[Any, Any]) -> Array:
    """Bisection only compares, so its own derivative is zero. This gives `a` that of a root."""
    return a


@_as_mmap_root.defjvp
def _mmap_root_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    a, k, hyperprior = primals
    curvature = jax.grad(_mmap_slope)(a, k, hyperprior)
    _, slope_change = jax.jvp(functools.partial(_mmap_slope, a), primals[1:], tangents[1:])
    is_root = (a > 1.001 * _SMALLEST_SHAPE) & (a < 0.999 * _LARGEST_SHAPE)
    return a, (jnp.where(is_root, -1 / curvature, 0) * slope_change).astype(a.dtype)


class KrigingFit(NamedTuple):
    lengthscales: Fit  # with the noise, if that is inferred
    order: Array
    shape: Array  # a, by MMAP
    root_rate: Array  # √b, by MMAP, in the objective's units
    spread: Array  # of the values that the last three came from
    chosen_at: Array  # and their number; 0 before the choice is final

    @property
    def fallbacks(self) -> Array:
        return self.lengthscales.fallbacks

    @property
    def hyperparameters(self) -> Values:
        return self.lengthscales.hyperparameters

    def __repr__(self) -> str:
        return summary(self)


class Kriging(Model):
    """Universal kriging: a GP around a polynomial trend, with a prior on the process variance.

    This is the model of `HEI`. By default it interpolates the data, and its posterior is a
    Student-t process. Every fit finds maximum a posteriori lengthscales. The trend's order and the
    estimated prior are chosen once, as `n_init` describes.

    If observations have standard errors, the model takes them relative to the values' standard
    deviation, so it respects them only approximately.

    Attributes:
        kernel: as in `GP`.
        order: the order of the polynomial trend, 0, 1 or 2. If you give a tuple, the Bayesian
            information criterion (BIC) picks one of its entries.
        prior: the inverse-gamma prior on the process variance. Give its parameters as a pair (a,
            b), with b in the objective's units squared, or give a name. "mmap" estimates them by
            marginal maximum a posteriori. "dsd", for data-size-dependent, does so too, and then
            lets b grow in proportion to the number of observations. "weak" is (0.1, 0.1). None
            plugs in the maximum-likelihood variance, which makes the posterior Gaussian.
        inflate: whether to multiply that plug-in variance by the number of observations. It needs
            `prior=None`.
        n_init: the order and the estimated prior are fixed at the first fit to at least this many
            values. They are chosen again only if the values' spread later collapses, as it does
            when outliers are dropped.
        hyperprior: the shape ζ and the scale ι of the gamma prior on a, which is used when a is
            estimated.
        basis: a JAX function that maps a point of the unit cube to a vector of features. The trend
            is then a polynomial in those features instead of the coordinates. With `order=1`, it is
            a constant plus a linear combination of them.
        infer_noise: whether to fit the variance of the observation noise, as a fraction of the
            process variance. The posterior remains Student-t. This is an addition to the HEI paper,
            which assumes exact values.
    """

    order: int | tuple[int, ...] = (0, 1, 2)
    prior: str | tuple[Any, Any] | None = "dsd"
    inflate: bool = False
    n_init: int = 1
    kernel: Any = "matern52"
    hyperprior: tuple[Any, Any] = (2.0, 2.0)
    basis: trend.Basis | None = None
    infer_noise: bool = False

    def __post_init__(self) -> None:
        check_kernel(self.kernel)
        _checks.counts(self, "n_init")
        orders = self.order if isinstance(self.order, tuple) else (self.order,)
        if not orders or not all(type(order) is int and 0 <= order <= 2 for order in orders):
            raise ValueError(f"order must be 0, 1, 2 or a tuple of them, not {self.order!r}.")
        if isinstance(self.prior, tuple) and len(self.prior) == 2:
            for name, value in zip("ab", self.prior, strict=True):
                _checks.real(f"prior's {name}", value)
        elif self.prior not in ("dsd", "mmap", "weak", None):
            raise ValueError(
                f"prior must be 'dsd', 'mmap', 'weak', (a, b) or None: {self.prior!r}."
            )
        if self.inflate and self.prior is not None:
            raise ValueError("inflate applies to the plug-in variance: pass prior=None with it.")
        if not isinstance(self.hyperprior, tuple) or len(self.hyperprior) != 2:
            raise TypeError(f"hyperprior must be a pair (shape, scale), not {self.hyperprior!r}.")
        for name, value in zip(("shape", "scale"), self.hyperprior, strict=True):
            _checks.real(f"hyperprior's {name}", value, low=1e-12)
        if self.basis is not None and not callable(self.basis):
            raise TypeError(f"basis must be a function of a point, not {self.basis!r}.")

    def _trend_size(self, order: int, dim: int) -> int:
        if self.basis is None:
            return trend.basis_size(order, dim)
        shape = jax.eval_shape(self.basis, jax.ShapeDtypeStruct((dim,), jnp.float32)).shape
        if len(shape) != 1:
            raise ValueError(f"basis must return a vector for a point, not the shape {shape}.")
        return trend.basis_size(order, shape[0])

    def _points_needed(self, dim: int) -> int:
        """For the lowest order."""
        lowest = self._orders_for(0, dim)[0]
        return self._trend_size(lowest, dim) + SPARE_POINTS if lowest else 1

    def _orders_for(self, count: int, dim: int) -> tuple[int, ...]:
        """The lowest order, and the others that `count` points can support."""
        lowest, *rest = sorted(self.order if isinstance(self.order, tuple) else (self.order,))
        return lowest, *(one for one in rest if self._trend_size(one, dim) + SPARE_POINTS <= count)

    def init_one(self, data: Dataset) -> KrigingFit:
        check_kernel(self.kernel, data.dim)
        order = self._orders_for(data.capacity, data.dim)[0]
        if order and (needed := self._points_needed(data.dim)) > data.capacity:
            raise ValueError(
                f"order={order} needs {needed} points in {data.dim} dimensions, and there is room "
                f"for {data.capacity}. Lower the order, or raise the budget."
            )
        one = jnp.ones((), data.x.dtype)
        space = self._space(data)
        parameters = space.box().default
        first = Fit.start(parameters, self._reported(space.unpack(parameters), one))
        return KrigingFit(first, jnp.int32(order), one, one, one, jnp.int32(0))

    def _space(self, data: Dataset) -> ParameterSpace:
        start = np.full(data.dim, min(math.sqrt(data.dim) / 4, _LONGEST))
        own = {"lengthscale": Hyperparameter(start, low=_SHORTEST, high=_LONGEST)}
        if self.infer_noise:
            own["noise"] = _NOISE_SHARE
        of_kernel = as_kernel(self.kernel).hyperparameters(data.dim)
        return ParameterSpace(merged(of_kernel, own), data.x.dtype)

    def _reported(self, values: Values, amplitude: Array) -> Values:
        noise = {"noise": amplitude * values["noise"]} if self.infer_noise else {}
        return values | {"amplitude": amplitude} | noise

    def fit_one(self, key: Array, data: Dataset, previous: KrigingFit) -> KrigingFit:
        problem = _Problem.of(self, data)
        # A prior from values that have since been dropped as outliers would swamp the rest.
        is_chosen = (previous.chosen_at > 0) & (previous.spread < 100 * problem.scale)
        fit = lanes.cond(~is_chosen, problem.choose, lambda same: same, previous)
        terms = problem.evidence(fit.order, problem.prior(fit))
        loss, box = held_constant(problem).loss_and_box(held_constant(terms))
        found = refit(key, loss, box, held_constant(fit.lengthscales), data.count)
        parameters = as_optimum(found.parameters, _Problem.loss_and_box, problem, terms)
        # The posterior needs the same regression, and the compiler computes it once for both.
        amplitude = problem.scale * problem.std(problem.regress(parameters, terms)[1], terms)
        reported = self._reported(problem.space.unpack(parameters), amplitude)
        found = found._replace(parameters=parameters, hyperparameters=reported)
        return fit._replace(lengthscales=found)

    def posterior(self, data: Dataset, fit: Any) -> Any:
        posterior = super().posterior(data, fit)
        if data.y.ndim == 1 or self.prior is None:
            return posterior
        outputs = jnp.arange(data.y.shape[1], dtype=jnp.uint32)
        return posterior.replace(members=posterior.members.replace(output=outputs))

    def posterior_one(self, data: Dataset, fit: KrigingFit) -> Any:
        problem = _Problem.of(self, data)
        terms = problem.evidence(fit.order, problem.prior(fit))
        correlation, regression, retries = problem.regress(fit.lengthscales.parameters, terms)
        values = problem.space.unpack(fit.lengthscales.parameters)
        std = problem.std(regression, terms)
        white_y = matmul(regression.whiten, problem.y) / std
        normal = trend.TrendPosterior(
            correlation=correlation,
            amplitude=problem.scale * std,
            prior_mean=problem.location,
            noise=problem.scale
            * std
            * jnp.sqrt(problem.inferred_ratio(values) + nugget(std.dtype)),
            embedded=correlation.embed(problem.x),
            mask=problem.mask,
            y=jnp.where(problem.mask, data.y, 0),
            noise_ratio=problem.noise_ratio(values),
            whiten=trend.trend_whitener(regression),
            white_residual=jnp.concatenate([matmul(white_y, regression.directions), white_y]),
            cholesky_retries=retries,
            order=problem.orders[-1],
            used=terms.used,
            basis=self.basis,
        )
        if self.prior is None:
            return normal
        return StudentTPosterior(normal=normal, dof=jnp.maximum(2 * terms.shape, _FEWEST_DOF))


class _Problem(Config):
    """One dataset, standardised, with the basis of the highest order that it may use."""

    model: Kriging
    data: Dataset
    mask: Array
    orders: tuple[int, ...]
    location: Array
    scale: Array
    x: Array
    y: Array
    count: Array
    basis: Array

    @classmethod
    def of(cls, model: Kriging, data: Dataset) -> "_Problem":
        mask = data.mask
        orders = model._orders_for(data.capacity, data.dim)
        location, scale = location_and_scale(data.y, mask)
        x = jnp.where(mask[:, None], data.x, 0)
        return cls(
            model=model,
            data=data,
            mask=mask,
            orders=orders,
            location=location,
            scale=scale,
            x=x,
            y=jnp.where(mask, data.y - location, 0) / scale,
            count=jnp.sum(mask, dtype=x.dtype),
            basis=jnp.where(mask[:, None], trend.polynomials(x, orders[-1], model.basis), 0),
        )

    @property
    def space(self) -> ParameterSpace:
        return self.model._space(self.data)

    def inferred_ratio(self, values: Values) -> Array | float:
        """The variance of an error that was not told, over the process variance."""
        return values["noise"] ** 2 if self.model.infer_noise else 0.0

    def noise_ratio(self, values: Values) -> Array:
        # The process variance is integrated out, so the values' own stands in for it here.
        is_told = jnp.isfinite(self.data.standard_error)
        told = (jnp.where(is_told, self.data.standard_error, 0) / self.scale) ** 2
        return jnp.where(is_told, told, self.inferred_ratio(values)) + nugget(self.x.dtype)

    def std(self, regression: trend.Regression, terms: trend.Evidence) -> Array:
        """The posterior's scale of the process, for the standardised values."""
        variance = (terms.rate + regression.half_squares(terms.observations)) / terms.shape
        inflation = jnp.maximum(terms.observations, 1) if self.model.inflate else 1
        return jnp.sqrt(variance * inflation)

    def prior(self, fit: KrigingFit) -> tuple[Any, Any] | None:
        """(a, b) for the standardised values."""
        prior = _WEAK_PRIOR if self.model.prior == "weak" else self.model.prior
        if prior is None:
            return None
        if isinstance(prior, tuple):
            return prior[0], prior[1] / self.scale / self.scale
        grows = (fit.chosen_at > 0) & (prior == "dsd")
        growth = jnp.where(grows, self.count / jnp.maximum(fit.chosen_at, 1), 1)
        return fit.shape, (fit.root_rate / self.scale) ** 2 * growth

    def evidence(self, order: Array, prior: tuple[Any, Any] | None) -> trend.Evidence:
        size = jnp.array([self.model._trend_size(one, self.data.dim) for one in range(3)])[order]
        used = jnp.arange(self.basis.shape[1]) < size
        weights: Any = 0, jnp.maximum(self.count, 1) / 2, 0
        if prior is not None:
            weights = 1, prior[0] + jnp.maximum(self.count - size, 1) / 2, prior[1]
        weights = (jnp.asarray(weight, self.x.dtype) for weight in weights)
        return trend.Evidence(self.basis, self.y, used, self.count, *weights)

    def _gram(self, values: Values) -> tuple[Correlation, Array]:
        kernel = as_kernel(self.model.kernel)._bound(values)
        correlation = Correlation.around(self.x, self.mask, kernel, values["lengthscale"])
        gram = correlation.among(correlation.embed(self.x))
        return correlation, masked_gram(gram, self.noise_ratio(values), self.mask)

    def loss(self, parameters: Array, terms: trend.Evidence) -> Array:
        values = self.space.unpack(parameters)
        return trend.evidence_loss(self._gram(values)[1], terms) - self.space.log_prior(values)

    def loss_and_box(self, terms: trend.Evidence) -> tuple[Loss, Box]:
        return functools.partial(self.loss, terms=terms), self.space.box()

    def regress(
        self, parameters: Array, terms: trend.Evidence
    ) -> tuple[Correlation, trend.Regression, Array]:
        correlation, gram = self._gram(self.space.unpack(parameters))
        root, retries = cholesky(gram)
        regression = trend.Regression.solve(invert_lower(root), self.basis, self.y, terms.used)
        return correlation, regression, retries

    def choose(self, fit: KrigingFit) -> KrigingFit:
        """The order of lowest BIC, each at its own best lengthscales, and then MMAP."""

        def assess(order: Array) -> tuple[Array, ...]:
            terms = self.evidence(order, None)
            loss, box = held_constant(self).loss_and_box(held_constant(terms))
            found = minimize_box(loss, *box, max_evaluations=60, tolerance=1e-4)
            parameters = as_optimum(found.x, _Problem.loss_and_box, self, terms)
            size = terms.used.sum(dtype=self.x.dtype)
            bic = 2 * found.value + size * jnp.log(self.count)
            w = self.regress(parameters, terms)[1].half_squares(self.count)
            return (
                jnp.where(size + SPARE_POINTS <= self.count, bic, jnp.inf),
                order,
                parameters,
                size,
                w,
            )

        assessed = jax.lax.map(assess, jnp.array(self.orders, jnp.int32))
        bic, order, parameters, size, w = (column[jnp.argmin(assessed[0])] for column in assessed)
        k = jnp.maximum(self.count - size, 1) / 2
        shape = mmap_shape(k, self.model.hyperprior)
        # Too few values, or equal ones, say nothing of the variance: choose again next time.
        is_final = jnp.isfinite(bic) & jnp.any(self.y != 0) & (self.count >= self.model.n_init)
        return KrigingFit(
            fit.lengthscales._replace(parameters=parameters),
            order,
            shape,
            self.scale * jnp.sqrt(shape * w / k),
            self.scale,
            jnp.where(is_final, self.count, 0).astype(jnp.int32),
        )
