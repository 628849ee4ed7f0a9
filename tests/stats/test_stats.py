"""Curves, intervals and tests, against SciPy and plain loops."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_results import finals
from scipy import stats

import jbo
from jbo.stats import compare, interval, regret, to_dataframe
from jbo.stats.comparison import holm

UNIT, RANDOM = [(0, 1)] * 2, jbo.RandomSearch()


def noisy(x, key):
    return jnp.sum(x) + jax.random.normal(key)


@functools.cache
def swept():
    return jbo.sweep(RANDOM, noisy, UNIT, budget=6, replications=12, stochastic=True)


def shifted(shift):
    return swept().replace(best_so_far=swept().best_so_far + np.reshape(shift, (-1, 1)))


def test_best_so_far_skips_failures_and_infeasible_values_and_follows_the_direction():
    algorithm = RANDOM.replace(objective=jbo.acquisition.Objective(constraints=1))
    rows = iter([(9, 1), (2, 0), (np.inf, -1), (1, -1), (4, -1)])
    result = jbo.maximize(lambda x: next(rows), UNIT, budget=5, algorithm=algorithm)
    np.testing.assert_array_equal(result.best_so_far, [np.nan, 2, 2, 2, 4])
    np.testing.assert_array_equal(regret(result, 5), [np.nan, 3, 3, 3, 1])


def test_regret_under_noise_is_the_truth_at_the_lucky_point():
    result = swept()
    expected = [
        [xs[np.argmin(ys[:count])].sum() + 1 for count in range(1, 7)]
        for xs, ys in zip(result.xs, result.ys, strict=True)
    ]
    np.testing.assert_allclose(regret(result, -1, function=jnp.sum), expected)


@given(count=st.integers(2, 60), level=st.sampled_from([0.5, 0.9, 0.95]), seed=st.integers(0, 99))
def test_intervals_agree_with_scipy_and_leave_failures_out(count, level, seed):
    samples = np.random.default_rng(seed).lognormal(size=count)
    padded = np.stack([np.append(samples, np.nan), np.append(np.nan, samples)], axis=1)
    mean = samples.mean(), *stats.ttest_1samp(samples, 0).confidence_interval(level), count
    np.testing.assert_allclose(np.transpose(interval(padded, level=level)), [mean] * 2)
    median = np.median(samples), *stats.quantile_test(samples).confidence_interval(level), count
    found = interval(padded, statistic="median", level=level)
    if count > 2:  # SciPy leaves out an interval whose coverage is exactly the level
        np.testing.assert_allclose(np.transpose(found), [median] * 2)


def test_holms_correction():
    corrected = holm(np.array([0.01, 0.04, 0.03, 0.005, 0.7]))
    np.testing.assert_allclose(corrected, [0.04, 0.09, 0.09, 0.025, 0.7])


@pytest.mark.filterwarnings("ignore:1 of 12 runs")
@pytest.mark.parametrize(("test", "oracle"), [("wilcoxon", stats.wilcoxon), ("t", stats.ttest_rel)])
def test_pairing_finds_a_shift_far_below_the_spread(test, oracle):
    shift = 0.02 + 0.01 * np.random.default_rng(0).normal(size=12)
    shift[3] = np.nan
    results = {"slow": shifted(shift), "fast": swept(), "twin": swept()}
    results["slow"] = results["slow"].replace(evaluations=6 * ~np.isnan(shift))  # it crashed
    first, _, tie = compare(results, budget=4, test=test)
    values = [np.delete(results[name].best_so_far[:, 3], 3) for name in ("fast", "slow")]
    assert (first.better, first.worse, first.pairs, first.failed) == ("fast", "slow", 11, 1)
    assert first.p == pytest.approx(oracle(*values).pvalue)
    assert first.corrected_p == pytest.approx(3 * first.p)
    assert first.low < first.difference == pytest.approx(-np.nanmean(shift))
    assert first.corrected_p < 0.01 < stats.mannwhitneyu(*values).pvalue
    assert tie.p == 1
    assert len(compare(results, baseline="twin")) == 2
    flipped = {name: r.replace(directions=-r.directions) for name, r in results.items()}
    assert compare(flipped)[0].better == "slow"


@given(gaps=st.lists(st.integers(-3, 3), min_size=2, max_size=7).filter(any))
def test_signed_ranks_of_few_pairs_with_ties_agree_with_scipy(gaps):
    (row,) = compare({"a": finals(gaps), "b": finals(np.zeros(len(gaps)))})
    assert row.p == pytest.approx(stats.wilcoxon(gaps).pvalue)


def test_finding_nothing_feasible_ranks_last():
    results = {"bold": shifted([-0.1, -0.2, -0.3] + [np.nan] * 9), "safe": swept()}
    (row,) = compare(results)
    assert (row.better, row.pairs, row.failed) == ("safe", 12, 9)
    assert row.p < 0.05
    with pytest.warns(RuntimeWarning, match="9 of 12 runs of 'bold'"):
        compare(results, test="t")


def test_tables_have_a_row_for_each_replication_or_evaluation():
    results = {"<b>": swept(), "other": shifted(1.0)}
    table = to_dataframe([results])
    assert list(table.loc[13, ["parameter", "case", "replication"]]) == [0, "other", 1]
    assert list(table.loc[13, ["y", "x1"]]) == [swept().y[1], swept().x[1, 1]]
    assert list(to_dataframe({("a", 1): swept()})["case"]) == [("a", 1)] * 12
    row = to_dataframe(results, history=True).loc[8]
    assert (row["replication"], row["evaluation"], row["y"]) == (1, 3, swept().ys[1, 2])
    comparison = compare(results)
    assert list(to_dataframe(comparison)["better"]) == ["<b>"]
    assert "&lt;b&gt;" in comparison._repr_html_()
    assert repr(comparison).splitlines()[1].split()[:3] == ["<b>", "other", "-1"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare({"a": swept()}), "at least two"),
        (lambda: compare([{"a": swept()}]), r"results\[parameter\]"),
        (lambda: compare({"a": swept(), "b": swept().replication(0)}), "as many replications"),
        (lambda: compare({"a": swept(), "b": swept()}, budget=7), "have 6 evaluations"),
        (lambda: compare({"a": swept(), "b": swept()}, baseline="c"), "baseline must be"),
        (
            lambda: compare({"a": swept(), "b": swept().replace(best_so_far=np.ones((12, 9)))}),
            "differ",
        ),
        (lambda: interval([1, 2], statistic="mode"), "statistic must be"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
