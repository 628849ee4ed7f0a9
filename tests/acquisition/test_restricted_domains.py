"""Acquisitions that search on their own keep to the domain."""

import jax
import numpy as np
import pytest
from helpers import dense_posterior

import jbo
from jbo import acquisition as acq
from jbo.models import Dataset, gaussian_posterior
from jbo.spaces.space import Space

SETTINGS = {"lengthscale": 0.6, "noise": 0.05, "mean": 0.0}
X = np.array([[0.05, 0.05], [0.2, 0.1], [0.1, 0.25], [0.3, 0.15]])
Y = -X.sum(axis=1)
SPACE = {"a": jbo.Real(0, 1), "b": jbo.Real(0, 1)}
CORNER = Space(SPACE, [jbo.LinearConstraint({"a": 1, "b": 1}, high=0.5)])


def context(space, **changes):
    data = Dataset.of(X, Y, capacity=6)
    known = {"posterior": gaussian_posterior(data, **SETTINGS), "data": data}
    domain = space.domain(noisy=False, open_ended=False)
    return acq.Context(**known, key=jax.random.key(0), domain=domain, **changes)


@pytest.mark.slow
def test_the_stabilising_condition_is_relative_to_the_feasible_region():
    grid = np.array([(a, b) for a in range(21) for b in range(21 - a)]) / 40
    std = np.diag(dense_posterior(X, Y, grid, **SETTINGS)[1]) ** 0.5
    stabilized = acq.Stabilized(acquisition=acq.LogEI(), gamma=0.7)
    scores = jax.jit(lambda: jax.vmap(stabilized(context(CORNER)))(grid[:, None]))()
    is_clear = abs(std / std.max() - 0.7) > 0.01
    np.testing.assert_array_equal(scores[is_clear] > 0, std[is_clear] > 0.7 * std.max())


def test_the_knowledge_gradients_optima_are_feasible():
    point = np.array([[0.0, 0.45]])
    complete = jax.jit(lambda: acq.qKG(fantasies=16)(context(CORNER)).complete(point)[0])
    assert 0.499 < complete()[1:].sum(axis=1).max() <= 0.5 + 1e-9


@pytest.mark.slow
def test_on_a_grid_the_knowledge_gradient_averages_a_function_of_the_outcome():
    """E[f²] is the squared mean plus the variance."""
    grid = Space({name: jbo.Integer(0, 1) for name in "ab"}, [])
    places, point = np.array([[0.25, 0.25]]), np.array([[0.75, 0.75]])
    data = Dataset.of(places, np.zeros(1))
    known = context(grid, objective=acq.Objective(function=lambda y: y[0] ** 2), best=0.0)
    known = known.replace(data=data, posterior=gaussian_posterior(data, **SETTINGS))
    rough = jax.jit(lambda: acq.qKG(inner_samples=512)(known).complete(point)[1])()
    variance = dense_posterior(places, np.zeros(1), places, **SETTINGS)[1][0, 0]
    np.testing.assert_allclose(-rough, variance, rtol=0.05)
