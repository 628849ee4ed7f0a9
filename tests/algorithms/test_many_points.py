"""Past `max_points`, a model is shown a part of the data."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import SQUARE, bowl
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import jbo
from jbo.algorithms.parts.subset import thinned_around
from jbo.models import Dataset

X = np.random.default_rng(0).random((400, 2))
DATA = Dataset.of(X, np.arange(400.0))  # a value is its row's number
chosen = jax.jit(
    lambda count, best: thinned_around(DATA._replace(count=count), best, 64).y.astype(int)
)


def greedy(count, best):
    rows = sorted({*range(20), *range(count - 8, count), best})
    reach = cdist(X[:count], X[[best]])[:, 0] + 1e-8
    while len(rows) < 64:
        rows.append(np.argmax(cdist(X[:count], X[rows], "sqeuclidean").min(axis=1) / reach))
    return sorted(rows)


@given(st.integers(65, 400), st.integers(0, 64))
def test_the_rows_are_the_first_the_latest_and_the_farthest(count, best):
    np.testing.assert_array_equal(chosen(count, best), greedy(count, best))


def test_few_rows_are_all_kept_and_equal_ones_once_each():
    np.testing.assert_array_equal(chosen(30, 3), np.arange(64))
    assert len(set(np.array(thinned_around(DATA._replace(x=0 * DATA.x), 5, 64).y))) == 64


@pytest.mark.slow
def test_a_run_converges_without_repeats_on_a_part_of_its_points():
    result = jbo.minimize(bowl, SQUARE, budget=90, algorithm=jbo.BO(max_points=32), seed=0)
    assert result.y < 1e-4
    assert len(np.unique(result.xs, axis=0)) == 90


@pytest.mark.slow
def test_the_default_asks_past_the_exact_models_limit():
    study, x = jbo.Study(SQUARE, seed=0), np.random.default_rng(0).uniform(0, 2, (2, 6000))
    study.add_dataframe(pd.DataFrame({"x0": x[0], "x1": x[1], "value": bowl(x)}))
    assert min(bowl(trial.params) for trial in study.ask(4)) < bowl(x).min()
