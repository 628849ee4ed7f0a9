"""Factorisations under `vmap` are right, and never hand a large batch to a CPU's LAPACK."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import jbo
from jbo.numerics import linalg
from jbo.numerics.lapack import in_small_batches


def positive_definite(*shape):
    roots = np.random.default_rng(0).normal(size=(*shape, shape[-1]))
    return roots @ np.swapaxes(roots, -1, -2) + shape[-1] * np.eye(shape[-1])


def largest_batch(lowered):
    """The most operations in any call of LAPACK that has more than one matrix."""
    calls = re.findall(r"custom_call @lapack.*?: \(tensor<([\dx]+)xf\d\d>", lowered.as_text())
    shapes = [list(map(int, call.split("x"))) for call in calls]
    assert shapes
    return max(np.prod(shape) * shape[-1] * (np.prod(shape[:-2]) > 1) for shape in shapes)


@pytest.mark.parametrize("shape", [(2, 3, 50), (7, 41, 9)])
def test_nested_batches_are_taken_in_small_parts(shape):
    matrices = positive_definite(*shape)

    @jax.jit
    @jax.vmap
    @jax.vmap
    def whiten(matrix):
        return linalg.invert_lower(linalg.cholesky(matrix)[0])

    expected = np.linalg.inv(np.linalg.cholesky(matrices))
    np.testing.assert_allclose(whiten(matrices), expected, atol=1e-12)
    assert largest_batch(whiten.lower(matrices)) < 200_000
    assert largest_batch(jax.jit(jnp.linalg.cholesky).lower(matrices)) > 200_000


def test_only_some_arguments_need_have_the_batch():
    matrices, right = positive_definite(5, 40), np.ones((40, 2))
    found = jax.vmap(in_small_batches(jnp.linalg.solve), (0, None))(matrices, right)
    np.testing.assert_allclose(found, np.linalg.solve(matrices, right), atol=1e-12)


def test_the_inverse_of_a_factor_has_its_derivatives():
    check_grads(jax.jit(jax.vmap(linalg.invert_lower)), (positive_definite(2, 3),), order=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm",
    [
        jbo.Auto(objective=jbo.acquisition.Objective(constraints=1)),
        jbo.BO(objective=jbo.acquisition.Pareto(), batch_size=8),
        jbo.HEI(),
        jbo.MABO(),
        jbo.MamBO(),
        jbo.TuRBO(regions=2),
    ],
    ids=lambda algorithm: type(algorithm).__name__,
)
def test_no_run_has_a_batch_that_could_hang_a_sweep(algorithm):
    def function(x, key):
        return x[: algorithm.objective.size]

    def run(key):
        return jbo.run(algorithm, function, [(0, 1)] * 12, budget=120, key=key, stochastic=True).y

    assert largest_batch(jax.jit(run).lower(jax.random.key(0))) < 200_000
