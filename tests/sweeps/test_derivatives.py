"""A run's values are differentiated with its points held fixed."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

import jbo

pytestmark = pytest.mark.float64
KEY, RANDOM = jax.random.key(2), jbo.RandomSearch(batch_size=2)


def tilted(c, x):
    """Its minimum is sin c − c²/4, at x = c/2."""
    return x[0] ** 2 - c * x[0] + jnp.sin(c)


def central_difference(function, at, step=1e-6):
    return jax.tree.map(lambda a, b: (a - b) / (2 * step), function(at + step), function(at - step))


@pytest.mark.slow
def test_a_closure_and_a_partial_have_the_derivative_of_finite_differences():
    def by_partial(c):
        return jbo.run(RANDOM, Partial(tilted, c), [(-1, 1)], budget=9, key=KEY).y

    def by_closure(c):
        return jbo.run(RANDOM, lambda x: tilted(c, x), [(-1, 1)], budget=9, key=KEY).y

    expected = float(central_difference(by_partial, 0.3))
    assert jax.grad(by_closure)(0.3) == pytest.approx(expected, rel=1e-7)
    assert jax.grad(jax.jit(by_partial))(0.3) == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
def test_the_derivative_of_a_found_minimum_is_that_of_the_true_minimum():
    def minimum(c):
        return jbo.run(jbo.Auto(), Partial(tilted, c), [(-1, 1)], budget=20, key=KEY).y

    at = jnp.array([0.3, 1.1])
    found = jax.jit(jax.vmap(jax.grad(minimum)))(at)
    np.testing.assert_allclose(found, np.cos(at) - at / 2, atol=2e-3)
    assert found[0] == pytest.approx(float(central_difference(minimum, 0.3, 0.02)), abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("differentiate", [jax.jacfwd, jax.jacrev])
def test_every_value_of_a_noisy_named_run_has_its_derivative(differentiate):
    def simulate(c, p, key):
        profit = c**2 * p["n"] * (1 + 0.1 * jax.random.normal(key))
        # Where it fails its derivative is NaN too, which must not spread.
        return {"profit": profit + jnp.sqrt(c * (p["n"] - 0.5)), "waste": c * p["n"], "n": p["n"]}

    def values(c):
        options = {"stochastic": True, "objectives": {"profit": "max"}, "limits": {"n": (None, 2)}}
        space = {"n": jbo.Integer(0, 3)}
        result = jbo.run(RANDOM, Partial(simulate, c), space, budget=16, key=KEY, **options)
        curves = [jnp.nan_to_num(result.ys), jnp.nan_to_num(result.best_so_far)]
        return jnp.hstack([result.y, result.metrics["waste"], *curves])

    assert (values(0.7)[2:18] == 0).any()
    np.testing.assert_allclose(differentiate(values)(0.7), central_difference(values, 0.7), 1e-6)


@pytest.mark.slow
def test_a_point_moves_with_its_bounds_also_when_not_all_are_kept():
    def minimum(low):
        bounds = jnp.array([[low, 2.0]])
        return jbo.run(RANDOM, lambda x: x[0] ** 3, bounds, budget=30, key=KEY, keep_every=7).y

    assert jax.grad(minimum)(1.0) == pytest.approx(
        float(central_difference(minimum, 1.0)), rel=1e-7
    )
