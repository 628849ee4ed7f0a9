import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from jbo.numerics import log_normal_improvement, log_student_improvement
from jbo.numerics.student import student_radii

DOFS = [2.1, 3.0, 7.4, 12.0, 29.9, 30.1, 120.0, 1e3, 1e4]
value_and_slope = jax.jit(jax.vmap(jax.value_and_grad(log_student_improvement), (0, None)))
log_improvement = jax.jit(log_student_improvement)


def exact(z, dof):
    """log h and its slope T/h. Each is an integral of positive terms, so nothing cancels."""
    z, dof = mpmath.mpf(float(z)), mpmath.mpf(float(dof))
    x = abs(z)
    density = (1 + x**2 / dof) ** (-(dof + 1) / 2) / (mpmath.sqrt(dof) * mpmath.beta(dof / 2, 0.5))
    width = (dof + x**2) / ((dof + 1) * (1 + x))

    def moment(power):
        def relative(s):
            return s**power * ((dof + (x + width * s) ** 2) / (dof + x**2)) ** (-(dof + 1) / 2)

        return density * width ** (power + 1) * mpmath.quad(relative, [0, 1, 30, mpmath.inf])

    tail, gain = moment(0), moment(1)
    cdf, improvement = (1 - tail, x + gain) if z > 0 else (tail, gain)
    return mpmath.log(improvement), cdf / improvement


@pytest.mark.parametrize("dof", DOFS)
def test_logarithm_and_gradient_agree_with_mpmath(dof):
    edge = np.sqrt(9 * dof / (dof + 12))  # where the expansion changes
    z = np.array([-1e6, -1e3, -40, -6, -edge - 1e-6, -edge + 1e-6, -1.9, -0.4, 0, 0.7, 2.5, 40])
    with mpmath.workdps(20):
        expected = np.array([exact(value, dof) for value in z], float).T
    np.testing.assert_allclose(value_and_slope(z, dof), expected, rtol=1e-10, atol=1e-11)
    single = value_and_slope(z.astype(np.float32), np.float32(dof))
    assert single[0].dtype == np.float32
    np.testing.assert_allclose(single, expected, rtol=3e-4, atol=1e-5)


@given(st.floats(-5, 5), st.floats(np.log(2.1), np.log(1e4)))
def test_it_agrees_with_quadrature_over_the_density(z, log_dof):
    density = stats.t(np.exp(log_dof)).pdf
    expected, _ = integrate.quad(lambda t: (z - t) * density(t), -np.inf, z, epsabs=0, epsrel=1e-11)
    np.testing.assert_allclose(np.exp(log_improvement(z, np.exp(log_dof))), expected, rtol=1e-9)


def test_reference_values():
    found = log_improvement(np.array([0.3, -2, 1.5]), np.array([3, 7.4, 40]))
    expected = [0.7177062784481791, 0.028475005668003, 1.533774986403051]
    np.testing.assert_allclose(np.exp(found), expected, rtol=1e-12)


def test_it_tends_to_the_normal_improvement():
    z = np.linspace(-6, 3, 19)
    errors = [
        np.abs(log_improvement(z, d) - log_normal_improvement(z)).max() for d in (1e3, 1e6, 1e9)
    ]
    np.testing.assert_allclose(errors, errors[0] * np.array([1, 1e-3, 1e-6]), rtol=0.05)


def test_the_derivative_in_the_degrees_of_freedom():
    slope = jax.jit(jax.grad(log_student_improvement, 1))
    for z in (-8.0, -0.5, 0.0, 4.0):
        difference = log_improvement(z, 5.0001) - log_improvement(z, 4.9999)
        np.testing.assert_allclose(slope(z, 5.0), difference / 2e-4, rtol=1e-6)


@pytest.mark.parametrize("dof", [2.1, 9.0, 500.0])
def test_radii_are_chi_square_quantiles(dof):
    expected = np.sqrt(dof / stats.chi2(dof).ppf((np.arange(512) + 0.5) / 512))
    np.testing.assert_allclose(
        jax.jit(student_radii, static_argnums=1)(dof, 512), expected, rtol=2e-4
    )
