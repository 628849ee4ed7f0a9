import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from jbo.numerics import minimize_box

TIGHT = {"ftol": 1e-15, "gtol": 1e-10}


def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@jax.jit
def solve_quadratic(matrix, centre, start):
    return minimize_box(lambda x: (x - centre) @ matrix @ (x - centre), start, -1, 1)


@given(st.integers(0, 10**6))
def test_quadratics_with_active_bounds_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    root, centre, start = rng.normal(size=(8, 8)), 1.5 * rng.normal(size=8), rng.uniform(-1, 1, 8)
    matrix = root @ root.T + 0.05 * np.eye(8)
    expected = optimize.minimize(
        lambda x: ((x - centre) @ matrix @ (x - centre), 2 * matrix @ (x - centre)),
        start,
        jac=True,
        bounds=[(-1, 1)] * 8,
        options=TIGHT,
    )
    found = solve_quadratic(matrix, centre, start)
    assert found.converged
    np.testing.assert_allclose(found.x, expected.x, atol=1e-5)


@pytest.mark.parametrize("upper", [np.inf, 2.0, 0.7])
def test_rosenbrock_agrees_with_scipy_at_a_like_cost(upper):
    start = np.linspace(-0.5, 0.6, 6)
    expected = optimize.minimize(
        optimize.rosen, start, jac=optimize.rosen_der, bounds=[(-2, upper)] * 6, options=TIGHT
    )
    found = jax.jit(lambda: minimize_box(rosenbrock, start, -2, upper, tolerance=1e-16))()
    np.testing.assert_allclose(found.x, expected.x, atol=1e-6)
    assert found.evaluations < 2 * expected.nfev


def test_vmap_equals_a_loop_and_traces_once():
    chex.clear_trace_counter()
    once = chex.assert_max_traces(rosenbrock, n=1)
    starts = np.random.default_rng(0).uniform(-1, 1, (4, 3))
    together = jax.jit(jax.vmap(lambda x: minimize_box(once, x, -1, 0.8)))(starts)
    alone = jax.jit(lambda x: minimize_box(rosenbrock, x, -1, 0.8).x)
    np.testing.assert_allclose(together.x, [alone(start) for start in starts], atol=1e-6)


def test_it_backs_away_from_nan_and_reports_a_bad_start():
    solve = jax.jit(lambda x: minimize_box(lambda x: jnp.sum(x - jnp.log(x) / 10), x, -5, 5))
    np.testing.assert_allclose(solve(np.array([0.9, 3.0])).x, 0.1, atol=1e-6)
    stuck = solve(np.array([-1.0, 3.0]))
    assert not stuck.converged
    assert stuck.value == np.inf


def test_the_limit_holds_and_curvature_warm_starts():
    scales = np.array([1.0, 30.0, 900.0])

    @jax.jit
    def solve(centre, limit, curvature):
        def function(x):
            return jnp.sum(scales * (x - centre) ** 2)

        return minimize_box(
            function, jnp.ones(3), -9, 9, max_evaluations=limit, curvature=curvature
        )

    nothing = np.zeros((8, 2, 3))
    cold, warm = solve(0.5, 4, nothing), solve(0.5, 4, solve(0.0, 50, nothing).curvature)
    assert cold.evaluations == 4
    assert not cold.converged
    assert warm.value < cold.value / 100
