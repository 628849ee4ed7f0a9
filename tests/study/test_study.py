"""`Study` and named spaces, on the inputs that are known to break optimisers."""

import concurrent.futures
import math
import multiprocessing
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ALGORITHMS, SQUARE, bowl, compilations
from scipy.spatial.distance import pdist
from study_workers import LINE, MIXED, RANDOM, go_on, mixed

import jbo
from jbo.acquisition import Objective, ParEGO


def drive(study, function, count):
    trials = []
    for _ in range(count):
        trial = study.ask()
        trials.append(study.tell(trial, function(trial.params)))
    return trials


def distinct(trials):
    with np.printoptions(precision=17):  # a twin differs only in its twelfth digit
        return len({repr(trial.params) for trial in trials})


def test_a_mixed_space_is_searched_without_repeats_in_the_order_declared():
    study = jbo.Study(MIXED, seed=0)
    trials = drive(study, mixed, 50)
    assert distinct(trials) == 50
    assert min(trial.value for trial in trials[:22]) == 0
    assert [*study.best.params.items()] == [*zip(MIXED, (5, 2, "gelu", 2.0, 4), strict=True)]
    assert {tuple(map(type, t.params.values())) for t in trials} == {(int, int, str, float, int)}
    assert {(t.params["real"], t.params["whole"]) for t in trials} == {(2, 4)}
    assert list(study.to_dataframe())[2:7] == list(MIXED)


def test_maximizing_the_negation_gives_the_same_points():
    lowest = drive(jbo.Study(MIXED, seed=1), mixed, 16)
    study = jbo.Study(MIXED, seed=1, maximize=True)
    highest = drive(study, lambda p: -mixed(p), 16)
    assert [trial.params for trial in highest] == [trial.params for trial in lowest]
    assert study.best.value == max(trial.value for trial in highest)


@pytest.mark.slow
def test_a_stop_changes_nothing(tmp_path):
    study = jbo.Study(MIXED, seed=2, path=tmp_path / "a.db")
    drive(study, mixed, 13)
    waiting = study.ask()
    shutil.copy(tmp_path / "a.db", tmp_path / "b.db")
    study.tell(waiting, mixed(waiting.params))
    drive(study, mixed, 6)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        resumed = pool.apply(go_on, (tmp_path / "b.db", None, MIXED, mixed, 6))
    assert resumed == [trial.params for trial in study.trials]


def test_fresh_studies_of_one_shape_compile_nothing():
    drive(jbo.Study(MIXED), mixed, 11)
    with compilations() as seen:
        for seed in range(100):
            drive(jbo.Study(MIXED | {"z": jbo.Integer(0, 7 + seed)}, seed=seed), mixed, 2)
    assert seen == []


@pytest.mark.slow
def test_a_long_study_compiles_a_handful_of_steps_and_grows_with_its_data():
    study, sizes = jbo.Study([(0, 1)] * 7, algorithm=RANDOM, seed=0), []
    with compilations() as seen:
        for _ in range(10):
            drive(study, np.sum, 100)
            sizes.append(sum(buffer.nbytes for buffer in study._tracker.plan.state.buffers))
    assert sum("step" in name for name in seen) in (4, 5)  # the next may be ready
    assert 7 < sizes[-1] / sizes[0] <= 8
    assert distinct(study.trials) == 1000


@pytest.mark.thorough
def test_pending_points_are_avoided_and_told_in_any_order():
    study = jbo.Study(SQUARE, seed=0)
    for x in np.random.default_rng(0).uniform(0, 2, (8, 2)):
        study.add(x, math.sin(3 * x[0]) + math.cos(4 * x[1]))
    waiting = study.ask(3) + study.ask(4)
    assert pdist([trial.params for trial in waiting]).min() > 1e-3
    for trial in waiting[::-2]:
        study.tell(trial.number, trial.number)
    assert [trial.value for trial in study.trials[8:]] == [8, None, 10, None, 12, None, 14]
    assert repr(study) == "<Study: 12 complete, 0 failed, 3 pending>"


@pytest.mark.slow
def test_a_small_space_is_exhausted():
    space = {"n": jbo.Integer(1, 3), "flag": jbo.Categorical([True, False])}
    study = jbo.Study(space, algorithm=RANDOM)
    assert distinct([study.ask(), *study.ask(6)]) == len(study.trials) == 6
    with pytest.raises(jbo.SpaceExhausted, match="exhausted"):
        study.ask()
    result = jbo.minimize(lambda p: p["n"] + p["flag"], space, budget=7)
    assert (result.evaluations, result.x, result.y) == (6, {"n": 1, "flag": False}, 1)
    assert [p["n"] + p["flag"] for p in result.xs] == list(result.ys)
    assert len(jbo.Study(space, algorithm=RANDOM, noisy=True).ask(9)) == 9


def test_a_space_of_one_point():
    study = jbo.Study({"x": jbo.Real(2, 2), "c": jbo.Categorical(["only"])}, algorithm=RANDOM)
    assert [trial.params for trial in study.ask(2)] == [{"x": 2, "c": "only"}]


@pytest.mark.slow
def test_integers_stay_feasible_after_rounding():
    space, limit = dict.fromkeys("abc", jbo.Integer(1, 9)), dict.fromkeys("abc", 1)
    constraints = [jbo.LinearConstraint(limit, high=11)]
    result = jbo.maximize(
        lambda p: p["a"] * p["b"] ** 2 * p["c"], space, constraints=constraints, budget=25, seed=0
    )
    assert max(sum(params.values()) for params in result.xs) == 11
    assert len({repr(params) for params in result.xs}) == 25
    assert result.y == 225


@pytest.mark.parametrize("low", [None, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_the_first_points_of_a_simplex_are_feasible_and_spread(low):
    constraint = jbo.LinearConstraint([1] * 12, low=low, high=1)
    study = jbo.Study([(0, 1)] * 12, constraints=constraint, algorithm=jbo.BO(n_init=128), seed=0)
    x = np.array([trial.params for trial in study.ask(128)])
    assert np.all((x.sum(axis=1) <= 1 + 1e-12) & (x.sum(axis=1) >= (low or 0) - 1e-12))
    np.testing.assert_allclose(x.mean(axis=0), 1 / (12 if low else 13), atol=0.025)
    np.testing.assert_allclose(x.std(), 0.0767 if low else 0.0712, rtol=0.1)


def test_a_constant_and_no_data_at_all():
    study = jbo.Study(SQUARE, seed=0)
    assert study.best is None
    assert np.isfinite(study.predict([0, 1])).all()
    drive(study, lambda x: 7, 1)
    assert np.isfinite(study.predict([0, 1])).all()
    drive(study, lambda x: 7, 20)
    assert pdist([trial.params for trial in study.trials]).min() > 0.02
    assert study.predict([0, 1])[0] == pytest.approx(7)


@pytest.mark.slow
def test_a_region_of_failures_is_left():
    def function(x):
        return math.nan if x[0] > 0.6 else (x[0] - 0.9) ** 2 + (x[1] - 0.5) ** 2

    late_failures = []
    for seed in range(12):  # one run has anything from 0 to 11
        study = jbo.Study([(0, 1)] * 2, seed=seed)
        trials = drive(study, function, 50)
        assert distinct(trials) == 50
        assert study.best.value < 0.11
        late_failures.append(sum(trial.status == "failed" for trial in trials[-20:]))
    assert np.mean(late_failures) <= 7


def test_predictions_are_in_the_users_units_and_leave_the_search_alone():
    def function(x):
        return 1e6 - 50 * bowl(x)

    study, twin = (jbo.Study(SQUARE, seed=0, maximize=True) for _ in range(2))
    for one in (study, twin):
        drive(one, function, 15)
        one.add([1.5, 1.5], -1e30)
    points = np.array([[0.5, 1.0], [0.0, 2.0], [30.0, 30.0]])
    with pytest.warns(RuntimeWarning, match="leave them out"):
        mean, std = study.predict(points)
    np.testing.assert_allclose(mean[0], function(points[0]), atol=1)
    assert abs(mean[1] - function(points[1])) < 3 * std[1]
    assert std[0] < 1 < std[2]
    assert study.ask() == twin.ask()


@pytest.mark.slow
def test_replicates_are_averaged_and_crowded_points_are_harmless():
    study = jbo.Study(SQUARE, seed=0)
    for value in (0.0, 2.0, 3.0, 2.0, 3.0):
        study.add([0, 0], value)
    for x in 1 + 1e-9 * np.random.default_rng(0).random((30, 2)):
        study.add(x, 1 + x[0] - x[1])
    assert study.best.value == pytest.approx(1)
    mean, std = study.predict([[0, 0], [1, 1]])
    np.testing.assert_allclose(mean, [2, 1], atol=0.2)
    assert np.all(std >= 0)
    assert np.isfinite(study.ask().params).all()


def test_results_outside_the_bounds_teach_the_model():
    study = jbo.Study([(0, 1)] * 2, seed=0)
    for x in np.random.default_rng(0).uniform(1.05, 2, (20, 2)):
        with pytest.warns(UserWarning, match="outside the bounds"):
            study.add(x, (x[0] - 1.5) ** 2 + (x[1] - 1.5) ** 2)
    assert study.predict([1, 1])[0] == pytest.approx(0.5, abs=0.02)
    points = np.array([t.params for t in drive(study, lambda x: np.sum((x - 1.5) ** 2), 4)])
    assert np.all((points >= 0) & (points <= 1))
    assert [1, 1] in points.tolist()


@pytest.mark.slow
def test_outcome_constraints_are_searched_for_and_respected():
    algorithm = jbo.Auto(objective=Objective(constraints=1))
    study = jbo.Study(SQUARE, algorithm=algorithm, seed=0)

    def function(x):
        return bowl(x), np.hypot(x[0] - 1.5, x[1] - 2.5) - 0.15

    study.add([0.3, 1.1], function([0.3, 1.1]))
    assert not any(trial.feasible for trial in drive(study, function, 5))
    assert study.best is None
    drive(study, function, 16)
    assert study.best.value[0] == min(t.value[0] for t in study.trials if t.value[1] <= 0) > 2


@pytest.mark.thorough
def test_the_pareto_set_follows_each_direction():
    algorithm = jbo.Auto(objective=ParEGO(constraints=1))
    study = jbo.Study(LINE, algorithm=algorithm, maximize=[False, True])
    rows = [(3, 9, 0), (1, 1, -1), (2, 7, -1), (2.5, 6, -1), (0, 99, 1), (math.nan, 99, -1)]
    for index, row in enumerate(rows):
        study.add({"x": index / 10}, row)
    assert [trial.number for trial in study.pareto] == [1, 2, 0]
    assert study.best.number == 2


@pytest.mark.slow
def test_under_noise_the_best_is_not_the_luckiest():
    study, random = jbo.Study(LINE, noisy=True), np.random.default_rng(0)
    for x in np.linspace(0, 1, 30):
        study.add({"x": x}, jbo.Measurement(4 * (x - 0.7) ** 2 + 0.05 * random.normal(), 0.05))
    study.add({"x": 0.11}, -1, standard_error=3)
    assert study.best.params["x"] == pytest.approx(0.7, abs=0.08)


def test_a_bad_tell_loses_nothing():
    study = jbo.Study(LINE, algorithm=RANDOM, seed=0)
    trial, stranger = study.ask(), jbo.Study(LINE, algorithm=RANDOM, seed=1).ask()
    trial.params.pop("x")
    for call, message in [
        (lambda: study.tell(trial, None), "NaN marks a failure"),
        (lambda: study.tell(trial, [1, 2]), r"shape \(2,\)"),
        (lambda: study.tell(trial, "1"), "real number"),
        (lambda: study.tell(trial, 1, standard_error=-1), "at least 0"),
        (lambda: study.tell(stranger, 1), "not of this study"),
        (lambda: study.tell(5, 1), "not of this study"),
        (lambda: study.tell(trial.params, 1), "call add"),
        (lambda: study.add({"y": 1}, 1), "lacks 'x' and has the unknown 'y'"),
        (lambda: study.add({"x": math.nan}, 1), "x must be finite"),
        (lambda: study.ask(0), "count must be at least 1"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()
    assert study.trials == [trial]
    assert study.tell(pickle.loads(pickle.dumps(trial)), 2) == study.tell(trial, 2.0)
    with pytest.raises(ValueError, match=r"already has the value 2.0. To record 3.0 in its place"):
        study.tell(trial, 3)


def test_past_the_models_limit_only_asking_is_refused():
    study = jbo.Study(LINE, algorithm=jbo.BO(), noisy=True)
    first = study.add({"x": 0.5}, 1.0)
    study.add_dataframe(pd.DataFrame({"x": [0.6] * 5000, "value": 2}))
    with pytest.raises(ValueError, match="at most 5000 observations"):
        study.ask()
    assert study.best == first


def test_threads_share_a_study():
    study = jbo.Study(LINE, algorithm=RANDOM)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        done = list(pool.map(lambda _: drive(study, lambda p: p["x"], 1)[0], range(40)))
    assert sorted(done, key=lambda trial: trial.number) == study.trials


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.thorough
def test_an_algorithm_is_taken_or_refused_with_its_reason(name):
    algorithm = ALGORITHMS[name]
    if name in ("BOFiP", "MABO", "REMBO", "HeSBO", "ALEBO", "BAxUS"):
        with pytest.raises(ValueError, match=f"{name} takes no integers.*: .* Use Auto"):
            jbo.Study(MIXED, algorithm=algorithm)
    else:
        assert jbo.Study(MIXED, algorithm=algorithm).trials == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(one, marks=[pytest.mark.computes_long] * (one == "SAASBO"))
        for one in ALGORITHMS
    ],
)
def test_an_algorithm_goes_on_as_its_study_grows(name):
    is_mixed = name in ("Auto", "BO-batch", "HEI", "MamBO", "SAASBO", "TuRBO", "RandomSearch")
    space = dict(zip("xy", (jbo.Real(*ends) for ends in SQUARE), strict=True))
    space |= {"kind": MIXED["kind"]} if is_mixed else {}
    study = jbo.Study(space, algorithm=ALGORITHMS[name], seed=0, noisy=name == "MamBO")

    def function(p):
        return bowl([p["x"], p["y"]]) + (p.get("kind", "gelu") != "gelu")

    outside = {"x": 5.0, "y": 1.0} | ({"kind": "relu"} if is_mixed else {})
    study.add(outside, function(outside))
    trials = drive(study, function, 135)
    assert all(-1 <= trial.params["x"] <= 2 and 0 <= trial.params["y"] <= 3 for trial in trials)
    assert study.best.value < (0.3 if name == "RandomSearch" else 1e-3)
    assert name == "MamBO" or distinct(trials) == 135
    assert study._tracker.plan.state.capacity == (1536 if name == "Auto" else 256)
