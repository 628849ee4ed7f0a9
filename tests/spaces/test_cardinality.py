"""At most, or at least, so many parameters are not zero."""

import collections

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jbo
from jbo.spaces.sampling import feasible_sample
from jbo.spaces.space import Space

RANDOM = jbo.RandomSearch()
PARTS = list("abcdef")
MIXTURE = {name: jbo.Real(0, 100) for name in PARTS}
TOTAL = jbo.LinearConstraint(dict.fromkeys(PARTS, 1), low=100, high=100)
RULES = [TOTAL, jbo.CardinalityConstraint(PARTS, high=3)]


def amounts(points):
    return np.array([[point[name] for name in PARTS] for point in points])


@pytest.mark.parametrize(
    ("space", "options", "message"),
    [
        ({"a": jbo.Real(1, 2)}, {}, "0 is no value"),
        ({"a": jbo.Integer(-1, 3, step=2)}, {}, "0 is no value"),
        ({"a": jbo.Categorical([0, 1])}, {}, "no Real or Integer"),
        ({"a": jbo.Real(0, 1)}, {"low": 2}, "low is 2"),
        ({"a": jbo.Real(0, 1)}, {"high": 0.5}, "must be an int"),
    ],
)
def test_a_faulty_constraint_is_explained(space, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jbo.Study(space, constraints=jbo.CardinalityConstraint(["a"], **options), algorithm=RANDOM)


@pytest.mark.thorough
def test_a_function_that_counts_zeros_is_sent_to_the_constraint():
    rules = [TOTAL, lambda p: sum(p[name] != 0 for name in PARTS) <= 3]
    with pytest.raises(ValueError, match="CardinalityConstraint"):
        jbo.Study(MIXTURE, constraints=rules, algorithm=RANDOM)


@pytest.mark.thorough
def test_random_mixtures_are_uniform_over_the_supports_and_within_each():
    x = np.array(feasible_sample(Space(MIXTURE, RULES), 1500, {}))
    np.testing.assert_allclose(x.sum(axis=1), 100, rtol=1e-9)
    supports = collections.Counter(map(tuple, x != 0))
    assert {sum(support) for support in supports} == {3}
    assert len(supports) == 20
    assert stats.chisquare(list(supports.values())).pvalue > 1e-3
    assert stats.kstest(x[x[:, 0] > 0, 0] / 100, stats.beta(1, 2).cdf).pvalue > 1e-3


@pytest.fixture(scope="module")
def projection():
    space = {name: jbo.Real(-3, 7) for name in "abc"} | {
        "d": jbo.Integer(0, 5),
        "e": jbo.Real(-1, 0),
    }
    rules = [
        jbo.CardinalityConstraint(list("abcde"), low=2, high=3),
        jbo.CardinalityConstraint(["a", "d"], high=1),
    ]
    space = Space(space, rules)
    with jax.enable_x64():
        project = jax.jit(space.domain().project)
    return space, project


@given(st.lists(st.sampled_from([0, 0.3, 1]) | st.floats(0, 1), min_size=5, max_size=5))
def test_a_projection_has_exact_zeros_wherever_zero_lies_in_a_range(projection, x):
    space, project = projection
    with jax.enable_x64():
        point = space.decode(np.array(project(np.array([x], float)))[0])
    assert 2 <= np.count_nonzero(point) <= 3
    assert not (point[0] and point[3])


@pytest.mark.thorough
def test_a_reopened_study_keeps_to_it_and_a_trial_that_breaks_it_is_not_best(tmp_path):
    jbo.Study(MIXTURE, constraints=RULES, algorithm=RANDOM, path=tmp_path / "a.db")
    study = jbo.Study(algorithm=RANDOM, path=tmp_path / "a.db")
    trials = study.ask(3) + study.ask(3, fixed={"a": 20, "b": 0})
    x = amounts(trial.params for trial in trials)
    assert np.count_nonzero(x, axis=1).max() <= 3
    np.testing.assert_allclose(x.sum(axis=1), 100)
    assert x[3:, :2].tolist() == [[20, 0]] * 3
    study.tell(trials[0], 5.0)
    assert not study.add(dict(zip(PARTS, [25, 25, 25, 25, 0, 0], strict=True)), 0.0).feasible
    assert study.best.number == 0
    with pytest.raises(ValueError, match="cardinality constraints"):
        jbo.Study(MIXTURE, constraints=[TOTAL], algorithm=RANDOM, path=tmp_path / "a.db")


@pytest.mark.thorough
def test_whole_percentages_work_too():
    space = {name: jbo.Integer(0, 100) for name in PARTS}
    x = amounts(t.params for t in jbo.Study(space, constraints=RULES, algorithm=RANDOM).ask(10))
    assert np.count_nonzero(x, axis=1).max() <= 3
    assert x.sum(axis=1).tolist() == [100] * 10


BEST = np.array([0, 50, 0, 30, 0, 20.0])


def loss(params):
    """Its minimum without the limit has all six parts."""
    return sum((params[name] - best - 3) ** 2 for name, best in zip(PARTS, BEST, strict=True))


@pytest.mark.slow
@pytest.mark.computes_long
def test_the_default_finds_the_best_three_parts_and_searches_around_a_fixed_one():
    result = jbo.minimize(loss, MIXTURE, constraints=RULES, budget=40, seed=0)
    np.testing.assert_allclose(amounts([result.x])[0], BEST, atol=0.5)
    assert np.count_nonzero(amounts(result.xs), axis=1).max() <= 3
    held = amounts([result.to_study().ask(fixed={"a": 1.0}).params])[0]
    assert (held[0], np.count_nonzero(held), held.sum()) == pytest.approx((1, 3, 100))
    assert held[1] > 30


@pytest.mark.slow
def test_a_sweep_in_float32_gives_its_function_exact_zeros():
    space = {name: jbo.Real(-30, 70) for name in PARTS}
    options = {"budget": 30, "replications": 2, "dtype": np.float32}
    rule = jbo.CardinalityConstraint(PARTS, low=1, high=2)
    result = jbo.sweep(jbo.Auto(), loss, space, constraints=[rule], **options)
    counts = sum(result.xs[name] != 0 for name in PARTS)
    assert (counts.min(), counts.max()) in ((1, 2), (2, 2))
    assert np.all(result.x["b"] > 40)
