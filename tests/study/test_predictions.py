"""Predictions, importance and plots agree with the trials, however wide their range."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import qmc

import jbo

PLANE = {"a": jbo.Real(0, 1), "b": jbo.Real(0, 1)}


def steep(p):
    return math.exp(12 * p["a"]) + p["b"]


def points():
    """The design happens to miss the steep side, and the last trial finds it."""
    rows = qmc.Sobol(2, rng=0).random(16) * [0.6, 1]
    return [{"a": a, "b": b} for a, b in [*rows.tolist(), (0.8, 0.1), (1.0, 0.5)]]


def filled(sign=1, **options):
    study = jbo.Study(PLANE, maximize=sign < 0, **options)
    for point in points():
        study.add(point, sign * steep(point))
    return study


@pytest.mark.parametrize("sign", [1, -1])
def test_a_prediction_at_a_trial_is_its_value_at_both_ends_of_the_range(sign):
    study = filled(sign)
    mean, std = study.predict(points())
    values = sign * np.array(list(map(steep, points())))
    np.testing.assert_allclose(mean, values, rtol=0.02, atol=0.5)
    assert np.all(std < 0.05 * np.abs(values) + 0.5)
    between = {"a": 0.9, "b": 0.5}
    mean, std = study.predict(between)
    assert abs(mean - sign * steep(between)) < 3 * std < steep(between)
    assert study.importance()["a"] > 0.99


def test_a_plot_goes_through_the_highest_trial():
    study = jbo.Study({"a": PLANE["a"]})
    for point in points():
        study.add({"a": point["a"]}, math.exp(12 * point["a"]))
    ax = jbo.plot.posterior(study, ax=Figure().add_subplot())
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(math.exp(12), rel=0.02)
    ax = jbo.plot.leave_one_out(study, ax=Figure().add_subplot())
    observed, predicted = ax.lines[0].get_data()
    assert len(observed) == len(points())
    np.testing.assert_allclose(predicted, observed, rtol=0.5, atol=1)


def test_importance_sees_a_parameter_that_matters_only_in_the_highest_trials():
    study = jbo.Study(PLANE)
    for point in points():
        cliff = 1e5 * max(point["a"] - 0.6, 0)
        study.add(point, cliff + point["b"])
    assert study.importance()["a"] > 0.9


@pytest.mark.slow
def test_a_given_noise_keeps_its_units():
    study = filled(algorithm=jbo.BO(model=jbo.models.GP(noise=0.01)))
    mean, std = study.predict(points())
    np.testing.assert_allclose(mean, list(map(steep, points())), rtol=1e-3, atol=0.05)
    assert np.median(std) < 0.02


def test_a_penalty_is_left_out_by_name():
    study = jbo.Study(PLANE)
    for point in points():
        study.add(point, 1e30 if point["a"] == 1 else 3 + point["b"])
    with pytest.warns(RuntimeWarning, match=r"trials \[17\].*leave them out"):
        mean, _ = study.predict({"a": 0.9, "b": 0.5})
    assert mean == pytest.approx(3.5, abs=0.01)
