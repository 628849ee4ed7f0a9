"""Statistics use true values once a result is rescored, and otherwise warn of lucky ones."""

import contextlib
import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_results import finals, fronts, observed, rescored
from matplotlib.figure import Figure
from scipy import stats

from jbo import plot
from jbo.stats import compare, ranks, regret, table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DRAWS = np.random.default_rng(0).normal(size=(2, 8, 3))


def new_axes():
    return Figure().add_subplot()


@pytest.mark.parametrize("sign", [1, -1])
def test_regret_is_that_of_the_true_values(sign):
    result = rescored(sign * np.array([[np.nan, 3], [5, 2]]), [4, 9], sign)
    result = result.replace(truly_feasible=np.array([[False, True], [True, False]]))
    np.testing.assert_array_equal(regret(result, sign), [[np.nan, 2], [4, np.nan]])
    np.testing.assert_array_equal(regret(result.replication(1), sign), [4, np.nan])


@pytest.mark.parametrize(("budget", "mine", "theirs"), [(5, 0, 0), (6, 1, 0), (None, 2, 2)])
def test_a_budget_takes_each_methods_last_checkpoint_within_it(budget, mine, theirs):
    results = {"a": rescored(DRAWS[0], [3, 6, 9]), "b": rescored(DRAWS[1], [4, 8, 9])}
    results["b"] = results["b"].replace(recommended_at=np.tile([4, 8, 9], (8, 1)))  # as of vmap
    unequal = pytest.warns(RuntimeWarning, match="last checkpoints within budget")
    with unequal if budget else contextlib.nullcontext():
        (row,) = compare(results, budget=budget, test="t")
    assert row.p == pytest.approx(stats.ttest_rel(DRAWS[0, :, mine], DRAWS[1, :, theirs]).pvalue)
    with pytest.raises(ValueError, match=r"'b' have their first true values after 4.*every=3"):
        compare(results, budget=3)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_recommendation_that_is_missing_or_truly_infeasible_ranks_last(sign):
    values = sign * np.array([[-1.0]] * 6 + [[np.nan]] * 2)
    bold = rescored(values, [3], sign, truly_feasible=np.arange(8)[:, None] == 0)
    results = {"bold": bold, "safe": finals(np.zeros(8), sign)}
    (row,) = compare(results)
    assert (row.better, row.failed) == ("safe", 7)
    assert ranks(results) == {"bold": 15 / 8, "safe": 9 / 8}


@given(seed=st.integers(0, 999), outputs=st.integers(2, 3))
def test_a_rescored_front_has_the_volume_of_its_true_values(seed, outputs):
    generator = np.random.default_rng(seed)
    signs = generator.choice([1, -1], outputs)
    losses = generator.integers(0, 5, (2, 6, outputs)).astype(float)
    losses[0, 1] = np.nan  # infeasible in truth
    chosen = generator.random((2, 2, 6)) < 0.5
    truth = {"recommended_at": np.array([2, 6]), "recommended_fronts": chosen}
    result = fronts(signs * (losses - 9), signs, noisy=True, true_ys=signs * losses, **truth)

    def dominated_cells(points):
        cells = itertools.product(range(4), repeat=outputs)
        return sum((points <= cell).all(axis=1).any() for cell in cells)

    for run in range(2):
        early, late = (dominated_cells(losses[run, mask]) for mask in chosen[run])
        assert list(result.hypervolume_so_far(4 * signs)[run]) == [0, *[early] * 4, late]
        assert result.hypervolume(4 * signs)[run] == late
        assert result.replication(run).hypervolume(4 * signs) == late


def test_rescored_fronts_are_compared_by_their_true_volumes():
    truth = {"recommended_at": np.array([1]), "recommended_fronts": np.ones((8, 1, 1), bool)}
    ones = np.ones((8, 1, 2))
    results = {
        "lucky": fronts(0 * ones, noisy=True, true_ys=2 * ones, **truth),
        "sound": fronts(2 * ones, noisy=True, true_ys=ones, **truth),
    }
    (row,) = compare(results, reference=[3, 3])
    assert (row.better, row.difference) == ("sound", 3)


NOISY = {"a": observed(DRAWS[0], noisy=True), "b": observed(DRAWS[1], noisy=True)}
NOISY_FRONT = fronts(DRAWS.T, noisy=True)
READERS = {
    "compare": compare,
    "table": lambda results: table([results, results]),
    "ranks": lambda results: ranks([results, results]),
    "convergence": lambda results: plot.convergence(results, ax=new_axes()),
    "boxes": lambda results: plot.boxes(results, ax=new_axes()),
    "profiles": lambda results: plot.profiles([results, results], ax=new_axes()),
}
LUCKY_CALLS = {name: lambda read=read: read(NOISY) for name, read in READERS.items()} | {
    "regret": lambda: regret(NOISY["a"], 0),
    "hypervolume": lambda: NOISY_FRONT.hypervolume(),
    "hypervolume_so_far": lambda: NOISY_FRONT.hypervolume_so_far(),
    "compare fronts": lambda: compare({"a": NOISY_FRONT, "b": NOISY_FRONT}),
    "one run's regret": lambda: plot.convergence(
        NOISY["a"].replication(0), optimum=0, ax=new_axes()
    ),
}


@pytest.mark.parametrize("name", LUCKY_CALLS)
def test_lucky_values_are_warned_of_once_at_the_users_line(name):
    with pytest.warns(RuntimeWarning, match=r"lucky.*jbo\.stats\.rescore\(") as caught:
        LUCKY_CALLS[name]()
    assert [warning.filename for warning in caught] == [__file__]


def test_noise_that_the_algorithm_found_counts_too():
    def found(flags):
        return observed(DRAWS[0], diagnostics={"noise_found": np.array(flags)})

    with pytest.warns(RuntimeWarning, match="The values of 'some' are noisy"):
        compare({"none": found([False] * 8), "some": found([False] * 7 + [True])})


@pytest.mark.parametrize("name", READERS)
def test_true_values_are_not_mixed_with_lucky_ones(name):
    scored = rescored(DRAWS[0], [1, 2, 3])
    READERS[name]({"scored": scored, "noiseless": observed(DRAWS[1])})
    with pytest.raises(ValueError, match=r"\['scored'\].*\['raw'\].*rescore"):
        READERS[name]({"scored": scored, "raw": NOISY["a"]})


def test_a_users_own_truth_is_used_without_a_warning():
    with warnings.catch_warnings(action="error"):
        (row,) = compare(NOISY, values=lambda result: result.ys[:, 0], test="t")
        found = regret(observed([[5, 6, 4]], noisy=True), 0, function=lambda x: x[0])
    assert row.p == pytest.approx(stats.ttest_rel(*DRAWS[:, :, 0]).pvalue)
    assert found.tolist() == [[0, 0, 2]]


def test_named_points_give_a_front_by_name_and_are_sent_to_rescore():
    xs = {"size": np.array([[7, 8, 9]])}
    run = fronts([[[2, 1], [3, 3], [1, 2]]], xs=xs).replication(0)
    points, values = run.pareto_front()
    assert (points["size"].tolist(), values.tolist()) == ([9, 7], [[1, 2], [2, 1]])
    assert plot.pareto(run, ax=new_axes()).lines[-1].get_xydata().tolist() == values.tolist()
    with pytest.raises(ValueError, match=r"named parameters.*rescore"):
        regret(observed([[1, 2, 3]], xs=xs), 0, function=sum)
