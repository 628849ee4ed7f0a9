"""The Bayesian aggregated model: Algorithms 2 and 3 of the MamBO paper.

| Line | Step | Where |
|---|---|---|
| 2.1 | Split the data into subsets | `Subsets.draw` in subsets.py |
| 2.3 | Embed each subset | `embeddings.draw_dims`, and `_embedding` |
| 2.4 | Fit a stochastic kriging model to it | `_fit_member` |
| 2.5, 3 | Compute its Bayes weight | `_weigh`, and `bayes_weights` in weights.py |
| 2.7 | Predict by the weighted sum | `AggregatedPosterior` in posterior.py |

Overlapping subsets, embeddings that are learned from a pilot (pilots.py) and weights by prediction
are jbo's additions.
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jbo import _checks
from jbo._sizes import MAX_OBSERVATIONS
from jbo._summaries import summary
from jbo.models.aggregated import embeddings, weights
from jbo.models.aggregated.pilots import Pilot
from jbo.models.aggregated.posterior import AggregatedPosterior
from jbo.models.aggregated.subsets import Subsets, largest_disjoint
from jbo.models.aggregated.weights import HeldOut
from jbo.models.base import Model
from jbo.models.data import Dataset, active_dims, location_and_scale
from jbo.models.fitting import Fit, polish
from jbo.models.hyperparameters import Box, Values
from jbo.models.implicit import refusing_derivatives
from jbo.models.posterior import GaussianPosterior
from jbo.models.replicates import summarise
from jbo.models.stochastic import StochasticKriging

_FEWEST_SUBSETS = 4
_HELD_OUT = 256
_EVALUATIONS_FROM_PILOT, _EVALUATIONS_FROM_DEFAULT = 8, 30


class AggregatedFit(NamedTuple):
    """Arrays with a leading axis of submodels, and the results of cross-validation."""

    key: Array  # from which the subsets follow
    projections: Array
    parameters: Array
    weights: Array
    eta: Array
    r_squared: Array
    coverage: Array  # the share of held-out values within 3 standard deviations
    pilot: Fit
    fallbacks: Array
    hyperparameters: Values  # of each submodel, in its own embedding

    def __repr__(self) -> str:
        return summary(self, "key", "parameters", "pilot")


class AggregatedGP(Model):
    """A weighted sum of small GPs, for many observations in many dimensions. `MamBO` uses it.

    Each submodel is fitted to a subset of the data, in a low-dimensional embedding of its own, so
    the cost grows linearly with the number of observations. Replicates are averaged first. The
    subsets and the embeddings are drawn anew in every fit.

    Attributes:
        submodel: the `StochasticKriging` model that is fitted to each subset. It cannot have an
            `optimizer`.
        subsets: the number of subsets. By default there are enough to cover the data, and at least
            4.
        subset_size: the largest number of points in a subset.
        disjoint: whether the subsets partition the data, as in the MamBO paper. Otherwise every
            subset is as large as `subset_size` allows, and the variance is corrected for their
            overlap.
        embedding: how each submodel's inputs are chosen. "learned" fits a pilot GP to one subset,
            and draws coordinates according to their relevance in it. "gaussian" is a random
            projection, and "pca" takes principal components, both as in the paper. "identity" keeps
            every coordinate.
        embedding_dims: the lowest and the highest dimension of an embedding. Each submodel's
            dimension is drawn from this range.
        weights: how the submodels are weighted. "prediction" uses their predictive density at
            held-out points, and "bic" uses the paper's Bayesian information criterion.
        eta: the exponent of the embedding's dimension in the prior over submodels. By default it is
            chosen by cross-validation. It needs `weights="bic"`.
    """

    submodel: StochasticKriging = StochasticKriging(residual=True)
    subsets: int | None = None
    subset_size: int = 256
    disjoint: bool = False
    embedding: str = "learned"
    embedding_dims: tuple[int, int] = (2, 24)
    weights: str = "prediction"
    eta: float | Array | None = None
    max_observations: ClassVar[int] = 50_000

    @property
    def working_sizes(self) -> tuple[int, int]:  # type: ignore[override]
        """Overlapping subsets cost the same in any buffer that the fewest of them can cover."""
        return 256 if self.disjoint else max(256, _FEWEST_SUBSETS * self.subset_size), 4

    def __post_init__(self) -> None:
        if not isinstance(self.submodel, StochasticKriging) or self.submodel.optimizer is not None:
            raise TypeError(
                f"submodel must be a StochasticKriging without optimizer, not {self.submodel!r}."
            )
        _checks.counts(self, "subsets", optional=True)
        _checks.counts(self, "subset_size", minimum=2)
        if self.subset_size > MAX_OBSERVATIONS:
            raise ValueError(f"subset_size is at most {MAX_OBSERVATIONS}, not {self.subset_size}.")
        _checks.choice("embedding", self.embedding, ("learned", "gaussian", "pca", "identity"))
        _checks.choice("weights", self.weights, ("prediction", "bic"))
        dims = self.embedding_dims
        if not isinstance(dims, tuple | list) or len(dims) != 2:
            raise TypeError(f"embedding_dims must be a pair (lowest, highest), not {dims!r}.")
        low = _checks.count("embedding_dims[0]", dims[0])
        high = _checks.count("embedding_dims[1]", dims[1], minimum=low)
        object.__setattr__(self, "embedding_dims", (low, high))
        if self.eta is not None:
            _checks.real("eta", self.eta)
            if self.weights != "bic":
                raise ValueError('eta belongs to the model prior. Pass weights="bic" with it.')

    def _shape(self, capacity: int) -> tuple[int, int]:
        """How many subsets there are, and the size of each one's buffer."""
        room = self.subset_size * 2 // 3 if self.disjoint else self.subset_size
        count = self.subsets or -(-capacity // (room * _FEWEST_SUBSETS)) * _FEWEST_SUBSETS
        largest = largest_disjoint(capacity, count) if self.disjoint else capacity
        return count, min(largest, self.subset_size)

    def _width(self, dim: int) -> int:
        return dim if self.embedding == "identity" else min(dim, self.embedding_dims[1])

    def fit(self, key: Array, data: Dataset, previous: Any = None) -> Any:
        """As `Model.fit`. Differentiating it raises a `TypeError`."""
        reason = "it draws subsets and embeddings, and fits each for only a few steps"
        model, data, previous = refusing_derivatives(self, reason, data, previous)
        return Model.fit(model, key, data, previous)

    def init_one(self, data: Dataset) -> AggregatedFit:
        count, width, dtype = self._shape(data.capacity)[0], self._width(data.dim), data.x.dtype
        start = self.submodel.init_one(_first_coordinates(data, width))
        parameters, hyperparameters = jax.tree.map(
            lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)),
            (start.parameters, start.hyperparameters),
        )
        unknown = jnp.array(jnp.nan, dtype)
        return AggregatedFit(
            key=jax.random.key(0),
            projections=jnp.tile(jnp.eye(data.dim, width, dtype=dtype), (count, 1, 1)),
            parameters=parameters,
            hyperparameters=hyperparameters,
            weights=jnp.full(count, 1 / count, dtype),
            eta=unknown,
            r_squared=unknown,
            coverage=unknown,
            pilot=self._pilot().start(data),
            fallbacks=jnp.int32(0),
        )

    def fit_one(self, key: Array, data: Dataset, previous: AggregatedFit) -> AggregatedFit:
        data, (count, size) = self._means(data), self._shape(data.capacity)
        if count > len(previous.weights):
            raise ValueError("previous was fitted to a smaller capacity. Leave it out.")
        keys = jax.random.split(key, 3 + count)  # each call is slow to compile
        (subset_key, pilot_key, dim_key), member_keys = keys[:3], keys[3:]
        subsets, width = self._subsets(subset_key, data), self._width(data.dim)
        low = width if self.embedding == "identity" else min(width, self.embedding_dims[0])
        dims = embeddings.draw_dims(dim_key, count, low, width)
        pilot = previous.pilot
        if self.embedding == "learned":
            rows = min(data.capacity, self.subset_size)
            sample = subsets.rows(data, 0, jnp.minimum(subsets.valid, rows), rows)
            pilot = self._pilot().refitted(pilot_key, sample, pilot, data.count)

        shown = min(data.capacity, _HELD_OUT)
        # Evenly spaced along the shuffle, so that every subset holds its share of them.
        places = jnp.arange(shown) * jnp.maximum(subsets.valid, shown) // shown
        is_shown = places < subsets.valid
        held_x, held_y, held_error = (part[subsets.order[places]] for part in data[:3])
        _, scale = location_and_scale(data.y, data.mask)

        def one(member: tuple[Array, Array, Array, Array]) -> tuple[Any, ...]:
            key, start, rows, dim = member
            subset = subsets.rows(data, start, rows, size)
            projection, parameters, failed = self._fit_member(key, subset, dim, pilot)
            posterior = self._member(subset, projection, parameters)
            mean, std = posterior.mean_and_std(embeddings.project(held_x, projection))
            error = self.submodel._error_of(held_error, _embedded(subset, projection), parameters)
            within = (places - start) % jnp.maximum(subsets.valid, 1)
            left_out = [part[within % size] for part in posterior.leave_one_out()]
            mean = jnp.where(within < rows, left_out[0], mean)
            std = jnp.where(within < rows, left_out[1], jnp.hypot(std, error))
            log_likelihood = posterior.log_likelihood() + rows * jnp.log(scale)
            errors = jnp.where(is_shown, (mean - held_y) / scale, 0)
            stds = jnp.where(is_shown, std / scale, 1)
            noise = jnp.where(is_shown, error / scale, 0)
            named = self.submodel._in_data_units(_embedded(subset, projection), parameters)
            return projection, parameters, named, failed, log_likelihood, errors, stds, noise

        members = member_keys, subsets.starts, subsets.sizes, dims
        fitted = jax.lax.map(one, members)
        projections, parameters, named, failed, log_likelihoods, errors, stds, noise = fitted
        held_out = HeldOut(errors, stds, is_shown)
        shares, eta = self._weigh(log_likelihoods, subsets.sizes, dims, held_out)
        spread = location_and_scale(held_y, is_shown)[1] / scale
        r_squared, coverage = weights.validate(
            held_out, noise, shares, subsets.inflation(shares), spread**2
        )
        return AggregatedFit(
            key=subset_key,
            projections=previous.projections.at[:count].set(projections),
            parameters=previous.parameters.at[:count].set(parameters),
            hyperparameters=jax.tree.map(
                lambda old, new: old.at[:count].set(new), previous.hyperparameters, named
            ),
            weights=jnp.zeros_like(previous.weights).at[:count].set(shares),
            eta=eta,
            r_squared=r_squared,
            coverage=coverage,
            pilot=pilot._replace(fallbacks=jnp.int32(0)),
            fallbacks=previous.fallbacks + pilot.fallbacks + failed.sum(dtype=jnp.int32),
        )

    def posterior_one(self, data: Dataset, fit: AggregatedFit) -> AggregatedPosterior:
        data, (count, size) = self._means(data), self._shape(data.capacity)
        if count > len(fit.weights):
            raise ValueError("fit belongs to data of a smaller capacity. Fit again.")
        subsets, shares = self._subsets(fit.key, data), fit.weights[:count]
        shares /= shares.sum()

        def one(member: tuple[Array, Array, Array, Array]) -> GaussianPosterior:
            return self._member(subsets.rows(data, *member[:2], size), *member[2:])

        members = subsets.starts, subsets.sizes, fit.projections[:count], fit.parameters[:count]
        return AggregatedPosterior(
            members=jax.lax.map(one, members),
            projections=fit.projections[:count],
            weights=shares,
            inflation=subsets.inflation(shares),
        )

    def _pilot(self) -> Pilot:
        return Pilot(self.submodel)

    def _means(self, data: Dataset) -> Dataset:
        return summarise(data).means

    def _subsets(self, key: Array, data: Dataset) -> Subsets:
        return Subsets.draw(key, data.mask, *self._shape(data.capacity), self.disjoint)

    def _member(self, subset: Dataset, projection: Array, parameters: Array) -> GaussianPosterior:
        return self.submodel._at(_embedded(subset, projection), parameters)

    def _embedding(self, key: Array, subset: Dataset, width: int) -> Array:
        """A projection [d, width] of a kind that needs no pilot."""
        if self.embedding == "gaussian":
            return embeddings.gaussian(key, subset, width)
        if self.embedding == "pca":
            return embeddings.principal(subset, width)
        return jnp.eye(width, dtype=subset.x.dtype)

    def _fit_member(
        self, key: Array, subset: Dataset, dim: Array, pilot: Fit
    ) -> tuple[Array, Array, Array]:
        """Its projection, its parameters, and whether they fell back on the defaults."""
        width = self._width(subset.dim)
        space = self.submodel._space(_first_coordinates(subset, width))
        default, lower, upper = space.box()
        is_used = jnp.arange(width) < dim
        if self.embedding == "learned":
            projection, values = self._pilot().draw_member(key, pilot, subset, width)
            is_used, longest = self._pilot().limits(subset, is_used)
            is_used &= projection.any(axis=0)
            highest = space.split(upper)
            highest["lengthscale"] = jnp.minimum(highest["lengthscale"], jnp.log(longest))
            upper = space.join(highest)
            start, evaluations = space.pack(values), _EVALUATIONS_FROM_PILOT
        else:
            projection = self._embedding(key, subset, width)
            start, evaluations = default, _EVALUATIONS_FROM_DEFAULT
        projection = jnp.where(is_used[None], projection, 0)
        # Unused lengthscales stay where they are, or their prior would take up the steps.
        flags = dict.fromkeys(space.hyperparameters, True) | {"lengthscale": is_used}
        is_free = space.join(flags, bool)
        start = jnp.clip(start, lower, upper)
        box = Box(default, jnp.where(is_free, lower, start), jnp.where(is_free, upper, start))
        loss = self.submodel._loss(_embedded(subset, projection), by_prefix=True)
        return projection, *polish(loss, box, start, evaluations)

    def _weigh(
        self, log_likelihoods: Array, sizes: Array, dims: Array, held_out: HeldOut
    ) -> tuple[Array, Array]:
        dtype = log_likelihoods.dtype
        if self.weights == "prediction":
            return weights.stacking_weights(held_out), jnp.array(jnp.nan, dtype)
        terms = log_likelihoods, sizes.astype(dtype), dims.astype(dtype)
        eta = weights.cross_validated_eta(*terms, held_out) if self.eta is None else self.eta
        return weights.bayes_weights(*terms, jnp.asarray(eta, dtype)), jnp.asarray(eta, dtype)


def _embedded(data: Dataset, projection: Array) -> Dataset:
    x = embeddings.project(data.x, projection)
    return data._replace(x=x, active_dims=projection.any(axis=0))


def _first_coordinates(data: Dataset, width: int) -> Dataset:
    """It has the shape of a submodel's data."""
    return data._replace(x=data.x[:, :width], active_dims=active_dims(data)[:width])
