"""The local polynomial, against a regression on explicit monomials."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jbo.models.taylor import RADII, fit_taylor, taylor_posterior

RANDOM = np.random.default_rng(0)
OFFSETS = RANDOM.normal(size=(14, 2))
MASK = np.arange(14) < 12
FIT = jax.jit(fit_taylor)


def rise(offsets):
    return np.exp(0.4 * offsets[:, 0]) - 1 + np.sin(0.5 * offsets.prod(axis=1))


def monomials(offsets, radius):
    """Every ordered product of up to four coordinates, times its prior standard deviation."""
    columns = [
        offsets[:, factors].prod(axis=1) / radius ** max(degree - 2, 0)
        for degree in range(1, 5)
        for factors in itertools.product(range(2), repeat=degree)
    ]
    return np.column_stack(columns)


def remainder(offsets, radius):
    return np.linalg.norm(offsets, axis=1) ** 5 / radius**3


def regression(radius):
    """The coefficients' mean and covariance, the amplitude, and the log likelihood."""
    offsets, rises = OFFSETS[MASK], rise(OFFSETS[MASK])
    features, noise = monomials(offsets, radius), remainder(offsets, radius) ** 2
    covariance = np.linalg.inv(features.T / noise @ features + np.eye(features.shape[1]))
    prior = features @ features.T + np.diag(noise)
    amplitude = np.sqrt(rises @ np.linalg.solve(prior, rises) / len(rises))
    log_likelihood = stats.multivariate_normal(cov=amplitude**2 * prior).logpdf(rises)
    return covariance @ features.T @ (rises / noise), covariance, amplitude, log_likelihood


@pytest.mark.parametrize("radius", RADII[:2])
def test_it_is_a_bayesian_linear_regression(radius):
    posterior = jax.jit(taylor_posterior)(OFFSETS, rise(OFFSETS), MASK, radius)
    coefficients, covariance, amplitude, log_likelihood = regression(radius)
    new = np.array([[0.3, -0.1], [1.5, 2.0]])
    features = monomials(new, radius)
    variance = np.diag(features @ covariance @ features.T) + remainder(new, radius) ** 2
    mean, std, gradient, hessian = jax.jit(
        lambda own: (*own.mean_and_std(new), *own.gradient_and_hessian())
    )(posterior)

    np.testing.assert_allclose(mean, features @ coefficients, rtol=1e-6)
    np.testing.assert_allclose(std, amplitude * np.sqrt(variance), rtol=1e-6)
    np.testing.assert_allclose(gradient, coefficients[:2], rtol=1e-6)
    np.testing.assert_allclose(hessian, 2 * coefficients[2:6].reshape(2, 2), rtol=1e-6)
    constant = MASK.sum() * (1 + np.log(2 * np.pi)) / 2
    np.testing.assert_allclose(posterior.log_likelihood - constant, log_likelihood, rtol=1e-6)


def test_a_rougher_function_gets_a_smaller_radius():
    smooth, rough = (FIT(OFFSETS, rise(scale * OFFSETS), MASK).radius for scale in (0.01, 3.0))
    assert rough <= 2
    assert smooth >= 32


@given(st.integers(0, 1000), st.floats(0, 8))
def test_it_recovers_a_quadratic_from_points_at_any_distances(seed, decades):
    random = np.random.default_rng(seed)
    offsets = random.normal(size=(14, 2))
    offsets[8:] *= 10 ** random.uniform(0, decades, (6, 1))
    gradient, root = random.normal(size=2), random.normal(size=(2, 2))
    hessian = root + root.T
    rises = offsets @ gradient + np.sum(offsets @ hessian * offsets, axis=1) / 2
    found = FIT(offsets, rises, MASK).gradient_and_hessian()
    np.testing.assert_allclose(found[0], gradient, atol=1e-4)
    np.testing.assert_allclose(found[1], hessian, atol=1e-4)
