"""Kernels with hyperparameters of their own, and their sums and products."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jbo import _checks
from jbo._config import Config
from jbo.models.hyperparameters import Hyperparameter, LogNormal, Values, check_prior_overlaps
from jbo.models.kernels import NAMED_KERNELS, profile, squared_distances

_RESERVED = "lengthscale", "amplitude", "noise"
_FURTHEST_FACTOR = 100.0  # by which a fit may change a parameter of a tinygp kernel


class Kernel(Config):
    """The base class of your own kernels. Pass an instance as `GP(kernel=...)`.

    A subclass defines `matrix` and, if it has anything to fit, `hyperparameters`. It is a frozen
    dataclass, so list its settings as fields and do not write an `__init__`. The GP multiplies the
    kernel by the square of its fitted amplitude.

    You can combine a kernel by `+` and `*` with another kernel, with one of the names "matern52",
    "matern32" and "rbf", or with a tinygp kernel. A tinygp kernel must be the right operand. If
    both operands have a hyperparameter of the same name, the second is reported with the suffix
    "_2".
    """

    def hyperparameters(self, dim: int) -> dict[str, Hyperparameter]:
        """Return the hyperparameters to fit, by name, for points of `dim` coordinates."""
        return {}

    def matrix(self, values: Values, a: Array, b: Array) -> Array:
        """The covariance between two sets of points.

        Args:
            values: its hyperparameters by name, and the GP's "lengthscale" [d].
            a: points [n, d] in the unit cube.
            b: points [m, d] in the unit cube.

        Returns:
            An array [n, m]. Its gradient must be finite where two points coincide.
        """
        raise NotImplementedError(f"{type(self).__name__} must define matrix(values, a, b).")

    def __add__(self, other: Any) -> "Kernel":
        return Sum(left=self, right=as_kernel(other))

    def __radd__(self, other: Any) -> "Kernel":
        return Sum(left=as_kernel(other), right=self)

    def __mul__(self, other: Any) -> "Kernel":
        return Product(left=self, right=as_kernel(other))

    def __rmul__(self, other: Any) -> "Kernel":
        return Product(left=as_kernel(other), right=self)

    def _check(self, dim: int | None) -> None:
        """Raise if it is not valid in so many dimensions."""
        for name, one in (self.hyperparameters(dim) if dim else {}).items():
            if not isinstance(one, Hyperparameter):
                raise TypeError(
                    f"The hyperparameter {name!r} must be a jbo.models.Hyperparameter, such as "
                    f"Hyperparameter(1.0, low=0.1, high=10.0), not {one!r}."
                )
            if name in _RESERVED:
                raise ValueError(f"The model has a hyperparameter {name!r} already. Rename yours.")
            check_prior_overlaps(name, one)

    def _with_tinygp_fitted(self) -> "Kernel":
        return self

    def _bound(self, values: Values) -> Any:
        """What a `Correlation` takes for its kernel."""
        return _Bound(kernel=self, values=values)

    def _reported(self, values: Values, dim: int) -> Values:
        return {name: values[name] for name in self.hyperparameters(dim)}


class _Bound(Config):
    """A kernel at given hyperparameters, which is called on points divided by the lengthscales."""

    kernel: Kernel
    values: Values

    def __call__(self, a: Array, b: Array | None = None) -> Array:
        if b is None:
            return jax.vmap(lambda point: self(point[None], point[None])[0, 0])(a)
        lengthscale = self.values["lengthscale"][None]
        matrix = self.kernel.matrix(self.values, a * lengthscale, b * lengthscale)
        if jnp.shape(matrix) != (len(a), len(b)):
            raise ValueError(
                f"A kernel's matrix must have a row for each point of a and a column for each of "
                f"b, which is the shape {len(a), len(b)}, not {jnp.shape(matrix)}."
            )
        return matrix


class _Pair(Kernel):
    left: Kernel
    right: Kernel

    def hyperparameters(self, dim: int) -> dict[str, Hyperparameter]:
        right = self.right.hyperparameters(dim)
        renamed = {outer: right[own] for own, outer in self._right_names(dim).items()}
        return self.left.hyperparameters(dim) | renamed

    def _check(self, dim: int | None) -> None:
        self.left._check(dim)
        self.right._check(dim)

    def _with_tinygp_fitted(self) -> Kernel:
        left, right = self.left._with_tinygp_fitted(), self.right._with_tinygp_fitted()
        return self.replace(left=left, right=right)

    def _reported(self, values: Values, dim: int) -> Values:
        names = self._right_names(dim)
        right = self.right._reported({own: values[outer] for own, outer in names.items()}, dim)
        return self.left._reported(values, dim) | {names[own]: right[own] for own in names}

    def _right_names(self, dim: int) -> dict[str, str]:
        """For each hyperparameter of the right kernel, a name that the left one does not use."""
        taken = set(self.left.hyperparameters(dim))
        names = {}
        for own in self.right.hyperparameters(dim):
            choices = own, *(f"{own}_{number}" for number in range(2, len(taken) + 2))
            names[own] = next(name for name in choices if name not in taken)
            taken.add(names[own])
        return names

    def _matrices(self, values: Values, a: Array, b: Array) -> tuple[Array, Array]:
        of_right = {own: values[outer] for own, outer in self._right_names(a.shape[1]).items()}
        return self.left.matrix(values, a, b), self.right.matrix(values | of_right, a, b)


class Sum(_Pair):
    def matrix(self, values: Values, a: Array, b: Array) -> Array:
        return jnp.add(*self._matrices(values, a, b))


class Product(_Pair):
    def matrix(self, values: Values, a: Array, b: Array) -> Array:
        return jnp.multiply(*self._matrices(values, a, b))


class _Named(Kernel):
    name: str

    def matrix(self, values: Values, a: Array, b: Array) -> Array:
        lengthscale = values["lengthscale"][None]
        return profile(self.name, squared_distances(a / lengthscale, b / lengthscale))

    def _bound(self, values: Values) -> Any:
        return self.name


class _Tinygp(Kernel):
    """A fit multiplies each float parameter by a positive factor, so that none changes its sign."""

    kernel: Any
    is_fitted: bool = False

    def hyperparameters(self, dim: int) -> dict[str, Hyperparameter]:
        limits = {"low": 1 / _FURTHEST_FACTOR, "high": _FURTHEST_FACTOR}
        prior = LogNormal.peaked_at(0.0, 1.0)
        return {
            name: Hyperparameter(np.ones(np.shape(leaf)), **limits, prior=prior, log=True)
            for name, leaf in self._fitted_leaves().items()
        }

    def matrix(self, values: Values, a: Array, b: Array) -> Array:
        lengthscale = values["lengthscale"][None]
        return self._bound(values)(a / lengthscale, b / lengthscale)

    def _with_tinygp_fitted(self) -> Kernel:
        return self.replace(is_fitted=True)

    def _fitted_leaves(self) -> dict[str, Any]:
        leaves = jax.tree.leaves_with_path(self.kernel) if self.is_fitted else []
        return {
            _name_of(path): leaf
            for path, leaf in leaves
            if isinstance(leaf, float | np.ndarray | np.generic | jax.Array)
            and jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        }

    def _reported(self, values: Values, dim: int) -> Values:
        return {
            name: (leaf * values[name]).astype(values[name].dtype)
            for name, leaf in self._fitted_leaves().items()
        }

    def _bound(self, values: Values) -> Any:
        fitted = self._reported(values, 0)
        return jax.tree.map_with_path(
            lambda path, leaf: fitted.get(_name_of(path), leaf), self.kernel
        )

    def _check(self, dim: int | None) -> None:
        from tinygp import kernels

        radial = (
            kernels.Matern32 | kernels.Matern52 | kernels.ExpSquared | kernels.RationalQuadratic
        )
        for part in jax.tree.leaves(self.kernel, is_leaf=lambda node: isinstance(node, radial)):
            is_l1 = isinstance(part, radial) and isinstance(part.distance, kernels.L1Distance)
            if is_l1 and (dim or 1) > 1:
                name = type(part).__name__
                raise ValueError(
                    f"kernel: tinygp's {name} with the L1 distance, its default, is not positive "
                    f"definite in {dim} dimensions. Pass "
                    f"{name}(distance=tinygp.kernels.L2Distance())."
                )


def _name_of(path: Any) -> str:
    return f"kernel{jax.tree_util.keystr(path)}"


def as_kernel(kernel: Any) -> Kernel:
    """Of a name, a `Kernel` or a tinygp kernel."""
    if isinstance(kernel, Kernel):
        return kernel
    if isinstance(kernel, str):
        _checks.choice("kernel", kernel, NAMED_KERNELS)
        return _Named(name=kernel)
    if isinstance(kernel, int | float):
        raise TypeError(
            f"kernel must be a kernel, not the number {kernel}. To weigh a term of a sum, multiply "
            "its matrix by a setting or a hyperparameter."
        )
    from tinygp import kernels

    if not isinstance(kernel, kernels.Kernel):
        raise TypeError(
            "kernel must be 'rbf', 'matern32', 'matern52', tinygp's, or an instance of a "
            f"jbo.models.Kernel: {kernel!r}."
        )
    return _Tinygp(kernel=kernel)


def check_kernel(kernel: Any, dim: int | None = None) -> None:
    as_kernel(kernel)._check(dim)
