import jax
import mpmath
import numpy as np
import pytest

from jbo.numerics import cholesky, log_normal_cdf, log_normal_improvement

# Includes both sides of each change of formula, and where JAX's erfcx fails.
Z = np.concatenate(
    [
        -np.logspace(-3, 6, 120),
        np.linspace(-40, 40, 161),
        [-6.0001, -5.9999, -3.0001, -37.6, -13.15],
    ]
)


def exact(z):
    with mpmath.workdps(400):
        z = mpmath.mpf(float(z))
        cdf, density = mpmath.ncdf(z), mpmath.npdf(z)
        improvement = density + z * cdf
        values = mpmath.log(improvement), cdf / improvement, mpmath.log(cdf), density / cdf
        return [float(value) for value in values]


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-11), (np.float32, 5e-5)])
def test_tails_agree_with_mpmath(dtype, tolerance):
    z = Z.astype(dtype)
    expected = np.array([exact(value) for value in z]).T
    for function, (value, slope) in zip(
        (log_normal_improvement, log_normal_cdf), (expected[:2], expected[2:]), strict=True
    ):
        found = jax.jit(jax.vmap(jax.value_and_grad(function)))(z)
        assert found[0].dtype == dtype
        np.testing.assert_allclose(found[0], value, rtol=tolerance, atol=tolerance / 100)
        np.testing.assert_allclose(found[1], slope, rtol=tolerance, atol=1e-35)


def test_cholesky_recovers_and_counts():
    good, singular, indefinite = (
        np.eye(4) + 0.5,
        np.ones((4, 4)),
        np.ones((4, 4)) - 1e-6 * np.eye(4),
    )
    factors, retries = jax.jit(jax.vmap(cholesky))(np.stack([good, singular, indefinite]))
    np.testing.assert_allclose(factors[0], np.linalg.cholesky(good), atol=1e-14)
    assert retries[0] == 0 < retries[1] < retries[2]
    np.testing.assert_allclose(factors[2] @ factors[2].T, indefinite, atol=1e-5)


def test_cholesky_has_the_plain_derivative():
    root = np.random.default_rng(0).normal(size=(4, 6))

    def gradient(factorise):
        return jax.jit(jax.grad(lambda a: (factorise(a @ a.T) ** 3).sum()))(root)

    expected = gradient(jax.numpy.linalg.cholesky)
    np.testing.assert_allclose(gradient(lambda a: cholesky(a)[0]), expected, rtol=1e-10)
