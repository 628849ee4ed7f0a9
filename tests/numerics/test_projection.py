"""The projection onto constraints, against SciPy and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from jbo.numerics.projection import projected

WEIGHTS = np.array([[1.0, 1.0, 1.0, 1.0], [2.0, -1.0, 0.0, 0.5]])
FREE = np.ones(4, bool)


@jax.jit
def under_a_plane(x):
    return projected(x, lambda x: WEIGHTS[:1] @ x - 1, 0, FREE)


@jax.jit
def on_one_plane_and_under_another(x):
    return projected(x, lambda x: WEIGHTS @ x - jnp.array([2.0, 0.5]), 1, FREE)


@given(st.lists(st.floats(0, 1), min_size=4, max_size=4))
def test_one_linear_limit_gives_the_nearest_feasible_point(x):
    x = np.array(x)
    nearest = optimize.minimize(
        lambda y: np.sum((y - x) ** 2),
        np.zeros(4),
        bounds=[(0, 1)] * 4,
        constraints={"type": "ineq", "fun": lambda y: 1 - y.sum()},
        tol=1e-14,
    )
    found = under_a_plane(x)
    assert found.sum() <= 1
    np.testing.assert_allclose(found, nearest.x, atol=1e-5)


def test_the_derivative_slides_along_what_binds():
    at_a_face, inside = np.array([0.9, 0.7, 0.5, 0.05]), np.array([0.1, 0.2, 0.3, 0.1])
    for function, x in [
        (under_a_plane, at_a_face),
        (under_a_plane, inside),
        (on_one_plane_and_under_another, np.array([0.7, 0.4, 0.6, 0.5])),
    ]:
        differences = [(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
        np.testing.assert_allclose(jax.jacrev(function)(x).T, differences, atol=1e-6)
