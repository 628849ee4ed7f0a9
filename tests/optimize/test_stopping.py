"""Where `minimize` starts, and when it stops."""

import concurrent.futures
import itertools
import math

import numpy as np
import pytest
from study_workers import LINE, RANDOM

import jbo
from jbo.acquisition import Objective, ParEGO

VALUES = [5.0, 6.0, 4.0, 4.0, math.nan, 7.0, 1.0, 0.0]


@pytest.fixture(params=[LINE, [(0, 1)]], ids=["study", "box"])
def space(request):
    return request.param


def run(space=LINE, values=VALUES, optimise=jbo.minimize, **options):
    left = iter(values)
    return optimise(lambda _: next(left), space, **{"budget": 8, "algorithm": RANDOM} | options)


@pytest.mark.parametrize(("optimise", "sign"), [(jbo.minimize, 1), (jbo.maximize, -1)])
def test_each_rule_stops_at_its_evaluation(space, optimise, sign):
    for options, expected in [
        ({}, ("budget", 8)),
        ({"target": sign * 4}, ("target", 3)),
        ({"target": 0}, ("target", 8)),
        ({"patience": 3}, ("patience", 6)),
        ({"patience": 4, "timeout": 10**6}, ("budget", 8)),
        ({"timeout": 0}, ("timeout", 1)),
        ({"callback": lambda trial: trial.status == "failed"}, ("callback", 5)),
    ]:
        result = run(space, sign * np.array(VALUES), optimise, **options)
        assert (result.stopped, result.evaluations) == expected
        assert sign * result.y == np.nanmin(VALUES[: expected[1]])


def test_a_callback_sees_each_trial_and_its_exception_loses_none(space):
    seen = []
    with pytest.raises(ZeroDivisionError) as stop:
        run(space, callback=lambda trial: seen.append(trial) or 0 / (2 - trial.number))
    partial = stop.value.partial_result
    assert [trial.value for trial in seen] == list(partial.ys) == VALUES[:3]
    np.testing.assert_equal([trial.params for trial in seen], partial.xs)


def test_a_target_counts_only_where_feasible_and_patience_follows_a_front():
    algorithm = RANDOM.replace(objective=Objective(constraints=1))
    rows = [(0, 3), (0, 2), (0, 1), (5, -1), (1, 0), (0, 0)]
    assert run(values=rows, algorithm=algorithm, target=1, patience=1).evaluations == 5
    rows, algorithm = [(1, 5), (5, 1), (3, 3), (4, 4), (3, 3)], RANDOM.replace(objective=ParEGO())
    assert run(values=rows, algorithm=algorithm, patience=2).evaluations == 5
    assert run(values=rows, algorithm=algorithm, target=[3, 4]).evaluations == 3


def test_a_resumed_run_counts_its_earlier_trials(tmp_path):
    path = tmp_path / "a.db"
    run(path=path, callback=lambda trial: trial.number == 4)
    assert run(values=[], path=path, target=4).stopped == "target"
    result = run(values=VALUES[5:], path=path, patience=3)
    assert (result.stopped, result.evaluations) == ("patience", 6)


def test_what_is_under_way_at_a_stop_is_recorded(tmp_path):
    calls = itertools.count()
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        options = {"algorithm": RANDOM, "executor": pool, "path": tmp_path / "a.db"}
        result = jbo.maximize(lambda p: next(calls), LINE, budget=30, target=4, **options)
    assert result.stopped == "target"
    assert (
        5 <= result.evaluations == next(calls) == len(jbo.Study(path=options["path"]).trials) < 30
    )


def test_an_exhausted_space_says_so():
    assert run({"n": jbo.Integer(1, 3)}).stopped == "exhausted"


def test_x0_comes_first_and_only_once(tmp_path):
    options = {"x0": [{"x": 0.1}, {"x": 0.7}, {"x": 0.1}], "path": tmp_path / "a.db"}
    run(callback=lambda trial: True, **options)
    xs = [params["x"] for params in run(**options).xs]
    assert (xs[:3], len(set(xs))) == ([0.1, 0.7, 0.1], 7)
    for x0 in ([0.3], [[0.3]], np.array([[0.3]])):
        assert run([(0, 1)], x0=x0).xs[0] == 0.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timeout": -1}, "timeout must be"),
        ({"target": math.nan}, "target must be"),
        ({"target": [1, 2]}, "target must be one number"),
        ({"patience": 0}, "patience must be at least 1"),
        ({"callback": 3}, "callback must be a function"),
        ({"x0": {"x": 2}}, "x0: x=2.0 is no value"),
        ({"x0": [{"x": 1}] * 9}, "more than the budget"),
        ({"optimise": jbo.maximize, "objectives": {"a": "min"}}, "contradicts"),
    ],
)
def test_bad_rules_are_named_before_any_evaluation(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(values=[], **options)


def test_a_wrapped_generator_is_maximised_until_its_target():
    values = iter([0.1, 0.5, 0.95, 0.2])

    def train(x):
        yield next(values)

    result = jbo.maximize(lambda x: train(x), [(0, 1)], budget=4, algorithm=RANDOM, target=0.9)
    assert (result.stopped, result.evaluations, result.y) == ("target", 3, 0.95)


@pytest.mark.parametrize(
    ("rule", "evaluations"), [({"target": 1}, 7), ({"patience": 2}, 9)], ids=["target", "patience"]
)
def test_trials_that_cannot_be_the_best_stop_no_resumed_run(tmp_path, rule, evaluations):
    path = tmp_path / "a.db"
    study = jbo.Study(LINE | {"kind": jbo.Categorical(["old", "new"])}, algorithm=RANDOM, path=path)
    for kind, value in [("old", 0), ("old", 1), ("new", 5), ("old", 2), ("old", 3)]:
        study.add({"x": value / 10, "kind": kind}, value)
    study.change_space(space := LINE | {"kind": jbo.Categorical(["new"])})
    result = run(space, [4, 1, 2, 2, 0], budget=20, path=path, **rule)
    assert (result.stopped, result.evaluations, result.y) == (*rule, evaluations, 1)
