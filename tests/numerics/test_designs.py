import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist

from jbo.numerics import latin_hypercube, sobol, sobol_normal, sobol_table

seeds = st.integers(0, 2**31 - 1)
sobol_64 = jax.jit(lambda seed: sobol(jax.random.key(seed), 64, 5))
hypercube_20 = jax.jit(lambda seed: latin_hypercube(jax.random.key(seed), 20, 3))


@given(seeds)
def test_scrambling_keeps_the_net(seed):
    points = np.asarray(sobol_64(seed))
    assert np.all(np.sort((points * 64).astype(int), axis=0) == np.arange(64)[:, None])
    for columns in (2, 4, 8, 16, 32):
        cells = {(int(a * columns), int(b * 64 / columns)) for a, b in points[:, :2]}
        assert len(cells) == 64


def test_sobol_points_are_uniform_and_as_even_as_scipys():
    points = np.asarray(jax.vmap(sobol_64)(np.arange(2000)))
    for row in (0, 1, 37):
        assert stats.kstest(points[:, row, 2], "uniform").pvalue > 1e-3
        assert abs(np.corrcoef(points[:, row, 0], points[:, row, 1])[0, 1]) < 0.08
    ours = np.mean([stats.qmc.discrepancy(p) for p in points[:40]])
    scipys = np.mean(
        [stats.qmc.discrepancy(stats.qmc.Sobol(5, rng=s).random(64)) for s in range(40)]
    )
    assert ours < 1.05 * scipys


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sobol_normals(dtype):
    normals = jax.jit(lambda: sobol_normal(jax.random.key(0), 4096, 4, dtype=dtype))()
    assert normals.dtype == dtype
    np.testing.assert_allclose(np.cov(np.asarray(normals).T), np.eye(4), atol=0.01)


@given(seeds)
def test_a_hypercube_has_one_point_in_each_slice(seed):
    slices = (np.asarray(hypercube_20(seed)) * 20).astype(int)
    assert np.all(np.sort(slices, axis=0) == np.arange(20)[:, None])


def test_maximin_beats_the_best_of_many_plain_hypercubes():
    plain = max(pdist(stats.qmc.LatinHypercube(3, rng=s).random(20)).min() for s in range(300))
    assert all(pdist(hypercube_20(seed)).min() > plain for seed in range(5))


def test_limits_are_refused():
    with pytest.raises(ValueError, match="at most 21201"):
        sobol(jax.random.key(0), 2, 30_000)
    with pytest.raises(ValueError, match="exchanges=0"):
        latin_hypercube(jax.random.key(0), 3000, 2)


@pytest.mark.parametrize(("n", "dim"), [(1, 1), (5, 3), (2**19 + 1, 4), (300, 21_201)])
@pytest.mark.parametrize("table", [sobol_table._TABLE, "moved.npz"])
def test_the_unscrambled_sequence_is_scipys(n, dim, table, monkeypatch):
    monkeypatch.setattr(sobol_table, "_TABLE", table)
    expected = stats.qmc.Sobol(dim, scramble=False).random_base2((n - 1).bit_length())[:n]
    np.testing.assert_array_equal(sobol_table.sobol_words(n, dim) / 2**32, expected)
