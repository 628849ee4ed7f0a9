"""The Gaussian-process model: four parts, the MAP fit of their hyperparameters, and a posterior."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._sizes import prefix_sizes
from jbo.models.base import Model
from jbo.models.data import Dataset, by_output
from jbo.models.fitting import Fit, Loss, polish, refit, refit_with_optax
from jbo.models.hyperparameters import Box, ParameterSpace, Values, merged
from jbo.models.implicit import as_optimum, held_constant
from jbo.models.kernel_functions import as_kernel, check_kernel
from jbo.models.parts import ARD, Covariance, Mean, Observations, Parts, Standardised, Warp
from jbo.models.posterior import GaussianPosterior
from jbo.models.priors import Priors
from jbo.models.tilt import MOST_TILTED_DIMS, TiltedCovariance

_LARGE = 512  # rows
# Of the loss, in a refit after one new point. A tilt adds many hyperparameters to move.
_STEP_EVALUATIONS, _TILTED_STEP_EVALUATIONS = 2, 4
_EAGER_GROWTH = 1.05  # of the data between restarts, under a kernel with many modes


class GP(Model):
    """A Gaussian process with a constant mean and one lengthscale per dimension.

    The hyperparameters are maximum a posteriori (MAP) estimates. The fit reports them in
    `hyperparameters`, as "lengthscale", "amplitude", "noise", and any that the kernel declares.

    Attributes:
        kernel: "matern52", "matern32", "rbf", a `Kernel` of your own, or any tinygp kernel. A
            tinygp kernel sees the inputs divided by the lengthscales.
        fit_kernel: whether to fit the float parameters of a tinygp kernel, which otherwise stay
            fixed. Each keeps its sign, and stays within a factor of 100 of the value that you gave
            it.
        noise: the standard deviation of the observation noise, in the objective's units. Pass 0 for
            exact values, or None to fit it. An observation that has its own standard error uses
            that instead.
        lengthscale_prior, amplitude_prior, noise_prior: NumPyro distributions that replace the
            default priors. Each is a density over the hyperparameter itself, and not over its
            logarithm. Lengthscales refer to the unit cube. The amplitude and the noise are standard
            deviations, relative to that of the observed values.
        priors: the modes and widths of the default priors. None means `Priors()`.
        tilt: if given, the model also fits an interaction for each pair of parameters, so that it
            can follow a valley that is not aligned with the axes. The number is the standard
            deviation of the prior on each pair's "tilt", and 0.2 is a usual value. It needs one of
            the three named kernels, and at most 32 dimensions.
        optimizer: an Optax optimiser that fits the hyperparameters in place of L-BFGS.
        optimizer_steps: the number of steps that `optimizer` takes in each fit.
        noisy: whether the values are known to be noisy. If so, the default priors expect more
            noise, and are narrower. See `Priors`.
        groups: makes the one-hot columns of a categorical parameter share one lengthscale. It is an
            array [d] that holds, for each such column, the index of the parameter's first column,
            and −1 for every other coordinate. `BO` sets it for you.
    """

    kernel: Any = "matern52"
    noise: float | Array | None = None
    lengthscale_prior: Any = None
    amplitude_prior: Any = None
    noise_prior: Any = None
    optimizer: Any = None
    optimizer_steps: int = 100
    noisy: bool | Array = False
    groups: Array | None = None
    fit_kernel: bool = False
    priors: Priors | None = None
    tilt: float | Array | None = None
    # The preset's parts with those that a problem adds, such as a kernel for its fidelities.
    _specialised: Parts | None = dataclasses.field(default=None, repr=False)
    _takes_further_parts: ClassVar[bool] = True
    _takes_tilt: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_kernel(self.kernel)
        _checks.counts(self, "optimizer_steps")
        if self.fit_kernel and isinstance(self.kernel, str):
            raise ValueError(
                f"fit_kernel is for a tinygp kernel. {self.kernel!r} has no parameters of its own."
            )
        if self.noise is not None:
            _checks.real("noise", self.noise)
        if not isinstance(self.priors, Priors | None):
            raise TypeError(f"priors must be a jbo.models.Priors, not {self.priors!r}.")
        if self.tilt is not None:
            _checks.real("tilt", self.tilt, low=1e-9)
            if not self._takes_tilt:
                raise ValueError(f"{_checks.public_name(self)} takes no tilt. Use GP or WarpedGP.")
            if not isinstance(self.kernel, str):
                raise ValueError("With a tilt, kernel must be 'matern52', 'matern32' or 'rbf'.")
        if self.optimizer is not None:
            _checks.has_methods("optimizer", self.optimizer, ("init", "update"), "optax.adam(0.1)")
        for name in ("lengthscale_prior", "amplitude_prior", "noise_prior"):
            if (prior := getattr(self, name)) is not None:
                _checks.has_methods(name, prior, ("log_prob",), "a NumPyro distribution")

    def init_one(self, data: Dataset) -> Fit:
        check_kernel(self.kernel, data.dim)
        if self.groups is not None and jnp.shape(self.groups) != (data.dim,):
            raise ValueError(f"groups needs {data.dim} entries, one for each coordinate.")
        if self.tilt is not None and data.dim > MOST_TILTED_DIMS:
            raise ValueError(
                f"A tilt takes at most {MOST_TILTED_DIMS} dimensions, not {data.dim}. Leave it out."
            )
        if self.noise is not None and jnp.ndim(self.noise):
            raise ValueError(
                "noise is one number. For each output's own, return a jbo.Measurement."
            )
        parameters = self._box(data).default
        values = self._space(data).unpack(parameters)
        return Fit.start(parameters, self._reported(values, data, jnp.ones((), data.x.dtype)))

    def fit_one(self, key: Array, data: Dataset, previous: Fit) -> Fit:
        data = self._training_rows(data)
        fit = held_constant(self)._search(key, held_constant(data), held_constant(previous))
        parameters = as_optimum(fit.parameters, GP._loss_and_box, self, data)
        reported = self._in_data_units(data, parameters)
        return fit._replace(parameters=parameters, hyperparameters=reported)

    def posterior_one(self, data: Dataset, fit: Fit) -> Any:
        return self._at(self._training_rows(data), fit.parameters)

    # A preset overrides these two.

    def _preset(self) -> Parts:
        function = as_kernel(self.kernel)
        kernel: Covariance = ARD(
            function=function._with_tinygp_fitted() if self.fit_kernel else function,
            lengthscale_prior=self.lengthscale_prior,
            amplitude_prior=self.amplitude_prior,
            noisy=self.noisy,
            groups=self.groups,
            priors=self._priors,
        )
        if self.tilt is not None:
            kernel = TiltedCovariance(base=kernel, spread=self.tilt, groups=self.groups)
        errors = Observations(
            noise=self.noise, noise_prior=self.noise_prior, noisy=self.noisy, priors=self._priors
        )
        return Parts(warp=Warp(), mean=Mean(), kernel=kernel, observations=errors)

    def _training_rows(self, data: Dataset) -> Dataset:
        return data

    # The rest works on any parts, for one output.

    @property
    def _priors(self) -> Priors:
        return self.priors or Priors()

    @property
    def _parts(self) -> Parts:
        return self._preset() if self._specialised is None else self._specialised

    def _for_output(self, index: Array) -> "GP":
        parts = Parts._make(part.for_output(index) for part in self._parts)
        return self._with_parts(parts)

    def _with_parts(self, parts: Parts) -> "GP":
        # A subclass's own checks have passed already, and might not accept traced settings.
        model = copy.copy(self)
        vars(model).pop("_layout", None)
        vars(model)["_specialised"] = parts
        return model

    def _space(self, data: Dataset) -> ParameterSpace:
        hyperparameters = merged(*(part.hyperparameters(data) for part in self._parts))
        return ParameterSpace(hyperparameters, data.x.dtype)

    def _box(self, data: Dataset) -> Box:
        return self._space(data).box()

    def _standardiser(self, data: Dataset) -> Callable[[Values], Standardised]:
        warp, _, _, observations = self._parts
        return warp.standardiser(data if warp.is_identity else observations.with_known_noise(data))

    def _log_likelihood(self, data: Dataset, by_prefix: bool = False) -> Callable[[Values], Array]:
        """Of the standardised values, as a function of the hyperparameters."""
        parts = self._parts
        standardise = self._standardiser(data)

        def log_likelihood(values: Values) -> Array:
            rows = standardise(values)
            residuals = parts.mean.residuals(values, rows)
            correlation = parts.kernel.correlation(values, rows.x, rows.mask)
            density = parts.observations.log_likelihood(values, correlation, residuals, by_prefix)
            return density + rows.log_jacobian

        return log_likelihood

    def _loss(self, data: Dataset, by_prefix: bool = False) -> Loss:
        """The negative log posterior density, as a function of the parameter vector."""
        space = self._space(data)
        log_likelihood = self._log_likelihood(data, by_prefix)

        def loss(parameters: Array) -> Array:
            values = space.unpack(parameters)
            return -log_likelihood(values) - space.log_prior(values)

        return loss

    def _loss_and_box(self, data: Dataset) -> tuple[Loss, Box]:
        return self._loss(data), self._box(data)

    def _at(self, data: Dataset, parameters: Array) -> GaussianPosterior:
        """The posterior at a parameter vector."""
        parts = self._parts
        values = self._space(data).unpack(parameters)
        rows = self._standardiser(data)(values)
        residuals = parts.mean.residuals(values, rows)
        correlation = parts.kernel.correlation(values, rows.x, rows.mask)
        posterior = parts.observations.posterior(values, correlation, residuals)
        return parts.mean.added_to(posterior, values, rows)

    def _polish(
        self, data: Dataset, start: Array, max_evaluations: int | Array, **options: Any
    ) -> tuple[Array, Array]:
        """`fitting.polish`, of this model's loss."""
        return polish(self._loss(data), self._box(data), start, max_evaluations, **options)

    def _search(self, key: Array, data: Dataset, previous: Fit) -> Fit:
        if self.optimizer is None:
            return self._fit_by_lbfgs(key, data, previous)
        loss, box = self._loss_and_box(data)
        return refit_with_optax(loss, box, previous, self.optimizer, self.optimizer_steps)

    def _fit_by_lbfgs(self, key: Array, data: Dataset, previous: Fit) -> Fit:
        box = self._box(data)
        is_first = previous.restarted_at == 0
        if data.active_dims is not None:  # `init` may not have known which coordinates exist
            start = jnp.where(is_first, box.default, previous.parameters)
            previous = previous._replace(parameters=start)

        def fit_to_first(count: Array, earlier: Fit) -> Fit:
            loss = self._loss(data._replace(count=count), by_prefix=True)
            few = _STEP_EVALUATIONS if self.tilt is None else _TILTED_STEP_EVALUATIONS
            # With a fidelity, one costly row can teach more than all the cheap ones before it.
            may_wait = data.cost is None
            growth = _EAGER_GROWTH if self._parts.kernel.has_many_modes else None
            return refit(key, loss, box, earlier, count, few, may_wait, growth)

        if data.capacity <= _LARGE:
            return fit_to_first(data.count, previous)

        # A first fit of many rows only polishes the optimum of a part of them.
        part = prefix_sizes(data.capacity)[0]

        def stage(index: Array, earlier: Fit) -> Fit:
            is_partial = index == 0
            fit = fit_to_first(jnp.where(is_partial, part, data.count), earlier)
            return fit._replace(restarted_at=jnp.where(is_partial, data.count, fit.restarted_at))

        first_stage = jnp.where(is_first & (data.count > part), 0, 1)
        return jax.lax.fori_loop(first_stage, 2, stage, previous)

    def _in_data_units(self, data: Dataset, parameters: Array) -> Values:
        values = self._space(data).unpack(parameters)
        unit = self._standardiser(data)(values).scale * self._parts.warp.unit(values, data)
        return self._reported(values, data, unit)

    def _reported(self, values: Values, data: Dataset, unit: Array) -> Values:
        reports = (part.reported(values, data, unit) for part in self._parts)
        return {name: value for report in reports for name, value in report.items()}

    # These take all the outputs, as `fit` does.

    def _map_outputs(
        self, function: Callable[["GP", Dataset, Values], Any], data: Dataset, fit: Fit
    ) -> Any:
        """`function(model, data, values)` of each output. Several give a last axis of outputs."""

        def of_output(model: GP, own: Dataset, parameters: Array) -> Any:
            return function(model, own, model._space(own).unpack(parameters))

        if data.y.ndim == 1:
            return of_output(self, data, fit.parameters)
        indices = jnp.arange(data.y.shape[1], dtype=jnp.int32)
        mapped = jax.vmap(lambda index, *own: of_output(self._for_output(index), *own), out_axes=-1)
        return mapped(indices, by_output(data), fit.parameters)

    def _warped(self, data: Dataset, fit: Fit) -> Dataset:
        """The values that the posterior is over."""

        def columns(model: GP, own: Dataset, values: Values) -> tuple[Array, Array]:
            warped = model._standardiser(own)(values).data
            return warped.y, warped.standard_error

        y, error = self._map_outputs(columns, data, fit)
        return data._replace(y=y, standard_error=error)

    def _relative_noise(self, data: Dataset, fit: Fit) -> Array:
        """The fitted noise of each output, as a share of its spread."""
        return self._map_outputs(lambda model, own, values: values["noise"], data, fit)
