"""Small whole numbers make ties and duplicates common, and let cells be counted one by one."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jbo.acquisition.undominated import front_room, tiled
from jbo.numerics.boxes import decompose
from jbo.numerics.pareto import thinned, volume_gains
from jbo.stats import hypervolume

SIDE = 5
SEEDS = st.integers(0, 10**6)
compiled_decompose = jax.jit(decompose)


def cells(dim):
    return np.array(list(itertools.product(range(-1, SIDE), repeat=dim))) + 0.5


def is_dominated(points, dim):
    return (points[None] <= cells(dim)[:, None]).all(axis=2).any(axis=1)


@given(st.integers(2, 4), SEEDS)
def test_every_undominated_cell_lies_in_one_box_and_no_other_cell_in_any(dim, seed):
    random = np.random.default_rng(seed)
    points, mask = random.integers(0, SIDE, (9, dim)).astype(float), random.random(9) < 0.8
    boxes = compiled_decompose(points, mask, np.full(dim, float(SIDE)))
    lower, upper = map(np.asarray, boxes.corners())
    inside = (lower[None] < cells(dim)[:, None]) & (cells(dim)[:, None] < upper[None])
    assert boxes.skipped == 0
    np.testing.assert_array_equal(inside.all(axis=2).sum(axis=1), ~is_dominated(points[mask], dim))


@given(st.integers(1, 5), SEEDS)
def test_the_hypervolume_counts_the_dominated_cells_as_they_come(dim, seed):
    points = np.random.default_rng(seed).integers(0, SIDE + 2, (7, dim)).astype(float)
    counts = [is_dominated(points[:n], dim).sum() for n in range(1, 8)]
    assert hypervolume(points, [SIDE] * dim) == counts[-1]
    assert volume_gains(points, np.full(dim, float(SIDE))).cumsum().tolist() == counts


@pytest.mark.peer
@given(st.integers(2, 7), st.sampled_from([1, 12]), SEEDS)
def test_the_hypervolume_is_moocores(dim, digits, seed):
    moocore = pytest.importorskip("moocore")
    random = np.random.default_rng(seed)
    points = np.abs(random.normal(size=(25, dim)))
    points = (points / np.linalg.norm(points, axis=1, keepdims=True)).round(digits)
    points, maximize = points[random.integers(25, size=30)], random.random(dim) < 0.5
    reference = np.where(maximize, 0.05, 0.9)
    expected = moocore.hypervolume(points, ref=reference, maximise=maximize)
    assert hypervolume(points, reference, maximize=maximize) == pytest.approx(expected, rel=1e-10)


def test_rows_that_are_not_finite_add_nothing_and_bad_shapes_are_named():
    assert hypervolume([[1, np.nan], [-np.inf, 0], [1, 1]], [2, 3]) == 2
    assert hypervolume([], [2, 3]) == 0
    for arguments, message in [(([[1, 2]], [1]), "shape"), (([[1]], [np.inf]), "finite")]:
        with pytest.raises(ValueError, match=message):
            hypervolume(*arguments)


def test_a_front_that_is_too_large_is_thinned_evenly_and_counted():
    first = np.linspace(0, 1, front_room(2) + 44) ** 3
    front, mask = np.column_stack([first, 1 - first]), np.ones(len(first), bool)
    assert jax.jit(tiled)(front, mask, np.full(2, 2.0)).skipped == 44
    kept = first[np.asarray(jax.jit(thinned, static_argnums=2)(front, mask, 9))]
    np.testing.assert_allclose(kept, np.linspace(0, 1, 9), atol=0.01)
