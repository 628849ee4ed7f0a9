"""Plots of true values, their labels, and solvability profiles."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_results import finals, fronts, observed, rescored
from matplotlib.figure import Figure
from scipy import stats

import jbo
from jbo import plot
from jbo.stats.solvability import profile

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
VALUES = np.random.default_rng(0).lognormal(size=(9, 3))
SCORED = rescored(VALUES, [5, 10, 12])


def drawn(function, results, **options):
    return function(results, ax=Figure().add_subplot(), **options)


def shares(results, fractions, **options):
    """Of each method's profile, at those fractions of the budget."""
    curves = [line.get_data() for line in drawn(plot.profiles, results, **options).lines]
    return [list(y[np.searchsorted(x, fractions, side="right") - 1]) for x, y in curves]


def test_true_values_are_drawn_at_their_checkpoints():
    ax = drawn(plot.convergence, SCORED, optimum=-1, statistic="mean")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[[5, 10, 12], VALUES.mean(0) + 1])
    box = drawn(plot.boxes, SCORED, budgets=[11]).patches[0].get_path().vertices[:-1, 1]
    np.testing.assert_allclose(np.unique(box), np.quantile(VALUES[:, 1], [0.25, 0.75]))


def test_one_checkpoint_is_a_dot_with_its_interval():
    ax = drawn(plot.convergence, rescored(VALUES[:, :1], [12]))
    assert ax.lines[0].get_marker() == "o"
    (bar,) = ax.collections[-1].get_segments()
    np.testing.assert_allclose(bar[:, 1], stats.quantile_test(VALUES[:, 0]).confidence_interval())


def test_a_mean_leaves_out_infeasible_recommendations_with_a_warning():
    result = rescored([[1, 2], [3, 4]], [1, 2], truly_feasible=np.array([[0, 1], [1, 1]], bool))
    with pytest.warns(RuntimeWarning, match="1 of 2 runs"):
        assert list(drawn(plot.convergence, result, statistic="mean").lines[0].get_ydata()) == [
            3,
            3,
        ]
    with pytest.warns(RuntimeWarning, match="1 of 2 runs"):
        drawn(plot.boxes, result, budgets=[2, 1])


@pytest.mark.parametrize("function", [plot.convergence, plot.boxes])
@pytest.mark.parametrize("last", [0, -0.003])
def test_a_true_regret_of_zero_or_less_stays_on_the_axis(function, last):
    result = rescored([[9, 0.1, last]] * 3 + [[9, 0.1, 0.05]], [1, 2, 3])
    ax = drawn(function, result, optimum=0)
    assert ax.get_yscale() == "symlog"
    assert ax.get_ylim()[0] < last
    assert drawn(function, result, optimum=-1).get_yscale() == "log"


def test_an_exact_regret_of_zero_leaves_the_axis_logarithmic():
    assert drawn(plot.convergence, observed([[9, 1, 0]]), optimum=0).get_yscale() == "log"


@pytest.mark.parametrize(
    ("function", "results", "options", "expected"),
    [
        (plot.convergence, SCORED, {"optimum": 0}, "median true regret\n(95 % confidence band)"),
        (
            plot.convergence,
            observed(VALUES, objectives=("cost",)),
            {"statistic": "mean", "level": 0.8},
            "mean best cost\n(80 % confidence band)",
        ),
        (plot.convergence, observed(VALUES[:3]), {}, "median best value"),  # too few for a band
        (plot.convergence, observed(VALUES).replication(0), {}, "best value"),
        (plot.convergence, observed(VALUES, noisy=True).replication(0), {}, "best observed value"),
        (plot.convergence, fronts([VALUES[:, :2]]).replication(0), {}, "hypervolume"),
        (plot.boxes, SCORED, {}, "true value\n(median and quartiles)"),
        (plot.profiles, SCORED, {}, "share solved to a gap of 10 %\n(95 % bootstrap band)"),
    ],
)
def test_axes_say_what_they_show(function, results, options, expected):
    assert drawn(function, results, **options).get_ylabel() == expected


def test_a_noisy_study_is_labelled_as_observed_without_a_warning():
    study = jbo.Study([(0, 1)], algorithm=jbo.RandomSearch(), noisy=True)
    study.add([0.5], 1.0)
    assert drawn(plot.convergence, study).get_ylabel() == "best observed value"


@pytest.mark.peer
@given(seed=st.integers(0, 999))
def test_profiles_agree_with_simopt(seed):
    simopt = pytest.importorskip("simopt.curve_utils")
    from simopt.curve import Curve

    generator = np.random.default_rng(seed)
    problems = []
    curves = []
    for sign, at, count in ((1, [2, 5, 8], 4), (-1, [4, 12, 15, 16], 7)):
        gaps = generator.random((count, len(at)))
        problems.append({"method": rescored(3 + sign * 5 * gaps, at, sign)})
        own = [Curve(np.divide(at, at[-1]), run) for run in gaps]
        curves.append(simopt.cdf_of_curves_crossing_times(own, 0.3))
    expected = simopt.mean_of_curves(curves)
    (found,) = shares(problems, expected.x_vals, tolerance=0.3, optimum=3, start=[8, -2])
    np.testing.assert_allclose(found, expected.y_vals)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_default_start_and_optimum_are_common_to_the_methods(sign):
    # The first feasible values have the median 12, and the best is 2. So 3 is solved, and 3.1 not.
    results = {
        "fast": observed(sign * np.array([[np.nan, 12, 2, 2], [10, 3, 3, 3]]), sign),
        "slow": observed(sign * np.array([[12, 3.1, 3.1, 3], [90, 9, 9, 9]]), sign),
    }
    assert shares(results, [0.25, 0.5, 0.75, 1]) == [[0, 0.5, 1, 1], [0, 0, 0, 0.5]]


def test_the_default_start_does_not_depend_on_the_checkpoints():
    assert shares(rescored([[0], [10], [11], [50]], [4]), [0.9, 1]) == [[0, 0.5]]  # from 100


def test_fronts_are_solved_by_their_share_of_the_best_volume():
    results = {"a": fronts([[[5, 5], [0, 0]]]), "b": fronts([[[1, 0], [1, 0]], [[1, 1], [1, 1]]])}
    assert shares(results, [0.5, 1], reference=[10, 10]) == [[0, 1], [0.5, 0.5]]
    assert shares(results, [1], reference=[-1, -1]) == [[0], [0]]


def test_a_problem_without_feasible_values_is_unsolved():
    assert shares([{"a": finals([np.nan] * 2)}, {"a": finals([1, 1])}], [1]) == [[0.5]]


def test_the_band_resamples_replications_within_each_problem():
    half = np.array([0.5, np.inf] * 20)
    found = profile([half, np.full(5, 0.5), np.full(9, np.inf)], 0.9, seed=0)
    expected = (1 + np.array(stats.binom.interval(0.9, 40, 0.5)) / 40) / 3
    np.testing.assert_allclose([found.low[-1], found.high[-1]], expected, atol=1.01 / 120)
    times = [np.random.default_rng(0).random(30)]
    first, again, other = (profile(times, 0.9, seed).low for seed in (0, 0, 1))
    assert list(first) == list(again) != list(other)


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [
        (SCORED, {"tolerance": 10}, "tolerance must be"),
        (SCORED, {"optimum": np.nan}, "optimum must be"),
        ({"p": {"a": SCORED}}, {"optimum": 1, "start": 0}, "'p': start must be above"),
        ({"p": {"a": SCORED}}, {"start": {"a": 3}}, r"the problems are \['p'\]"),
        ({"a": finals([1]), "b": finals([1], -1)}, {}, "all minimise"),
    ],
)
def test_bad_arguments_of_profiles_are_named(results, options, message):
    with pytest.raises(ValueError, match=message):
        drawn(plot.profiles, results, **options)
