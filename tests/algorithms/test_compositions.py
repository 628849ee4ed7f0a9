"""Models, objectives and acquisitions together, through the drivers."""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import SQUARE, bowl

import jbo
from jbo.acquisition import Objective, ParEGO, Search, Thompson, qKG, qLogEI
from jbo.models import FullyBayesianGP, HeteroskedasticGP
from jbo.stats import hypervolume

KEY = jax.random.key(0)
CONSTRAINED = jbo.BO(objective=Objective(constraints=1), n_init=4)


@pytest.mark.slow
def test_an_infeasible_lowest_value_is_not_the_best():
    def function(x):
        return [bowl(x), 1 - x[0]]

    result = jbo.minimize(function, SQUARE, budget=25, algorithm=CONSTRAINED, seed=0)
    assert result.ys[:, 0].min() < result.y[0] == result.ys[result.ys[:, 1] <= 0, 0].min()
    np.testing.assert_allclose(result.x, [1, 1.1], atol=0.03)


@pytest.mark.slow
def test_with_nothing_feasible_it_looks_for_feasibility():
    def function(x, radius):
        return [-bowl(x), np.hypot(x[0] - 1.5, x[1] - 0.4) - radius]

    found = jbo.maximize(
        lambda x: function(x, 0.15), SQUARE, budget=25, algorithm=CONSTRAINED, seed=0
    )
    assert np.all(found.ys[:4, 1] > 0)
    assert found.y[0] == found.ys[found.ys[:, 1] <= 0, 0].max() > -1.7
    with pytest.warns(RuntimeWarning, match="No finite, feasible"):
        none = jbo.maximize(
            lambda x: function(x, -1), SQUARE, budget=25, algorithm=CONSTRAINED, seed=0
        )
    assert not none.success
    assert np.isnan(none.x).all()


@pytest.mark.slow
def test_one_nan_fails_every_output_and_a_wild_constraint_does_no_harm():
    oddities = {2: np.nan, 6: [0.0, 1e30]}
    calls = itertools.count()

    def function(x):
        return oddities.get(next(calls), [bowl(x), 1 - x[0]])

    result = jbo.minimize(function, SQUARE, budget=25, algorithm=CONSTRAINED, seed=0)
    assert result.failures == 1
    np.testing.assert_allclose(result.x, [1, 1.1], atol=0.03)


@pytest.mark.slow
def test_a_composite_objective():
    algorithm = jbo.BO(objective=Objective(outputs=2, function=lambda y: jnp.sum((y - 1) ** 2)))

    def outputs(x):
        return [x[0] + x[1], x[0] * x[0] + x[1]]

    result = jbo.run(algorithm, outputs, SQUARE, budget=18, key=KEY)
    np.testing.assert_allclose(result.y, 1, atol=0.03)
    with pytest.raises(ValueError, match="call minimize"):
        jbo.maximize(outputs, SQUARE, budget=18, algorithm=algorithm)


@pytest.mark.slow
def test_parego_finds_the_front():
    algorithm = jbo.BO(objective=ParEGO(), batch_size=2)

    def outputs(x):
        return [-(x[0] ** 2) - (x[1] - 1) ** 2, -((x[0] - 1) ** 2) - (x[1] - 1) ** 2]

    result = jbo.maximize(outputs, SQUARE, budget=30, algorithm=algorithm, seed=0)
    beaten = [any((z >= y).all() and (z > y).any() for z in result.ys) for y in result.ys]
    np.testing.assert_array_equal(result.pareto, ~np.array(beaten))
    assert any(np.array_equal(result.x, x) for x in result.pareto_front()[0])
    assert 0.75 < result.hypervolume([-1, -1]) < 5 / 6  # of the front √a + √b = 1
    assert result.hypervolume() > 5


def test_fronts_leave_out_infeasible_points_and_come_per_replication():
    algorithm = jbo.RandomSearch(objective=ParEGO(constraints=1))
    result = jbo.sweep(
        algorithm, lambda x: [x[0], x[1], 1 - x.sum()], SQUARE, budget=30, replications=2
    )
    assert np.all(result.xs[result.pareto].sum(axis=1) >= 1)
    expected = [hypervolume(y[y[:, 2] <= 0, :2], np.array([2, 3])) for y in result.ys]
    np.testing.assert_allclose(result.hypervolume([2, 3]), expected)


class QuadraticPosterior(NamedTuple):
    weights: jax.Array
    root: jax.Array

    def sample(self, x, base_samples):
        spread = jnp.linalg.norm(quadratic(x) @ self.root, axis=1)
        return quadratic(x) @ self.weights + spread * jnp.sinh(base_samples)


def quadratic(x):
    return jnp.column_stack([jnp.ones(len(x)), x, x**2])


class QuadraticRegression:
    """No GP, heavy tails, and nothing but samples."""

    def init(self, data):
        return ()

    def fit(self, key, data, previous):
        return previous

    def posterior(self, data, fit):
        basis = jnp.where(data.mask[:, None], quadratic(data.x), 0)
        covariance = jnp.linalg.inv(basis.T @ basis + 1e-6 * jnp.eye(5))
        weights = covariance @ basis.T @ jnp.where(data.mask, data.y, 0)
        return QuadraticPosterior(weights, 0.01 * jnp.linalg.cholesky(covariance))


@pytest.mark.parametrize(
    "algorithm",
    [
        jbo.BO(model=QuadraticRegression(), batch_size=2),
        jbo.BO(model=FullyBayesianGP(draws=6, warmup=24, thinning=2), batch_size=3),
        jbo.BO(model=HeteroskedasticGP(rounds=1), acquisition=Thompson(), batch_size=3),
        jbo.BO(acquisition=qKG(fantasies=16), batch_size=2),
        jbo.BO(acquisition=qLogEI(samples=32), search=Search(optimizer=optax.adam(0.02))),
    ],
    ids=["own model", "fully Bayesian", "heteroskedastic", "KG", "re-sampled"],
)
@pytest.mark.slow
def test_compositions_optimise_under_noise(algorithm):
    def noisy(x, key):
        return bowl(x) + 0.02 * jax.random.normal(key, dtype=x.dtype)

    bounds = np.array(SQUARE, np.float32)
    result = jbo.run(algorithm, noisy, bounds, budget=30, key=KEY, stochastic=True)
    assert bowl(result.x) < 0.05
    assert np.median(result.ys[-10:]) < 0.5  # of random points: 1.3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Objective(outputs=2), "Pareto"),
        (lambda: Objective(outputs=2, weights=(1.0,)), "2 entries"),
        (lambda: ParEGO(outputs=1), "at least 2"),
        (lambda: qKG(fantasies=0), "fantasies must be at least 1"),
    ],
)
def test_bad_settings_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_mismatch_is_refused_before_any_evaluation():
    def never(x):
        raise AssertionError

    with pytest.raises(ValueError, match="Monte Carlo"):
        jbo.minimize(never, SQUARE, budget=9, algorithm=CONSTRAINED.replace(acquisition=Thompson()))
    with pytest.raises(TypeError, match="fantasize"):
        jbo.minimize(
            never,
            SQUARE,
            budget=9,
            algorithm=jbo.BO(model=QuadraticRegression(), acquisition=qKG()),
        )
