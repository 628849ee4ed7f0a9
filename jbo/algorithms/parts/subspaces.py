"""Random maps from a small unit cube into the large one, and back."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jbo._config import Config
from jbo._domain import Domain
from jbo.acquisition.smoothing import largest
from jbo.algorithms.parts.sketch import Sketch
from jbo.numerics.linalg import matmul


class Subspace(Config):
    """The span of `basis` [d, k] through the centre, clipped to the cube."""

    basis: Array

    def lift(self, u: Array) -> Array:
        return jnp.clip(0.5 + matmul(self.coordinates(u), self.basis.T), 0, 1)

    def coordinates(self, u: Array) -> Array:
        """Of points [q, k] of the small cube, in the basis."""
        return u - 0.5

    def locate(self, x: Array) -> Array:
        """Where any points lie in the small space, roughly. That may be outside its cube."""
        return 0.5 + self._least_squares(x)

    def pull_in(self, key: Array, u: Array) -> Array:
        """A random way towards the centre, far enough that not every coordinate is clipped."""
        innermost = jnp.abs(matmul(self.coordinates(u), self.basis.T)).min(axis=1, keepdims=True)
        shares = jax.random.uniform(key, innermost.shape, u.dtype) / jnp.maximum(2 * innermost, 1)
        return 0.5 + shares * (u - 0.5)

    def _least_squares(self, x: Array) -> Array:
        gram = matmul(self.basis.T, self.basis)
        ridge = jnp.finfo(gram.dtype).eps * jnp.eye(len(gram), dtype=gram.dtype)
        factor = jax.scipy.linalg.cho_factor(gram + ridge)
        return jax.scipy.linalg.cho_solve(factor, matmul(x - 0.5, self.basis).T).T


class Polytope(Subspace):
    """The part of the span that lies in the cube. Each ray of the small cube is stretched to it."""

    def coordinates(self, u: Array) -> Array:
        return (u - 0.5) * self._stretch(u - 0.5)

    def locate(self, x: Array) -> Array:
        coordinates = self._least_squares(x)
        return 0.5 + coordinates / self._stretch(coordinates)

    def _stretch(self, direction: Array) -> Array:
        own, lifted = (largest(jnp.abs(v), 1) for v in (direction, matmul(direction, self.basis.T)))
        return jnp.where(lifted > 0, own / jnp.where(lifted > 0, lifted, 1), 1)[:, None]


def identity(domain: Domain) -> Subspace:
    return Subspace(basis=jnp.eye(domain.dim, dtype=domain.dtype))


def gaussian(key: Array, domain: Domain, dim: int) -> Subspace:
    """REMBO's: standard normal entries, over the box [−√k, √k]ᵏ."""
    return Subspace(basis=math.sqrt(dim) * jax.random.normal(key, (domain.dim, dim), domain.dtype))


def count_sketch(key: Array, domain: Domain, dim: int) -> Subspace:
    """HeSBO's: each coordinate copies a random one of the small cube, or its mirror image."""
    sketch = Sketch.draw_uneven(key, domain.dim, dim)
    steps = 0.5 + jnp.eye(dim, dtype=domain.dtype)  # from the centre, along each small coordinate
    return Subspace(basis=sketch.lift(steps).T - 0.5)


def hypersphere(key: Array, domain: Domain, dim: int) -> Polytope:
    """ALEBO's: the row space of a matrix with random unit columns, in a basis that is round."""
    columns = jax.random.normal(key, (domain.dim, dim), domain.dtype)
    basis = jnp.linalg.qr(columns / jnp.linalg.norm(columns, axis=1, keepdims=True))[0]
    return Polytope(basis=basis / jnp.abs(basis).max(axis=0).mean())
