"""Objectives that yield, and `Study.report`."""

import concurrent.futures
import math
import multiprocessing
import threading
import time

import numpy as np
import pytest

import jbo
from jbo.integrations import to_optuna
from jbo.storage.curves import extended
from jbo.study.planner import Planner
from jbo.study.pruning import imputed_losses

RANDOM, SPACE, STEPS = jbo.RandomSearch(), {"x": jbo.Real(0, 1)}, 9


def training(params):
    for step in range(1, STEPS + 1):
        yield (params["x"] - 0.3) ** 2 + 1 / step


def minimised(function=training, space=SPACE, driver=jbo.minimize, **options):
    return driver(function, space, **{"budget": 20, "algorithm": RANDOM, "seed": 0} | options)


def statuses(result):
    return [trial.status for trial in result.trials]


def test_hopeless_curves_are_closed_early_and_are_neither_best_nor_failures():
    closed = []

    def watched(params):
        try:
            yield from training(params)
        finally:
            closed.append(params)

    result, whole = minimised(watched), minimised(prune=False)
    pruned = [trial for trial in result.trials if trial.status == "pruned"]
    assert len(closed) == result.evaluations == 20 > len(pruned) > 8
    assert all(len(trial.curve) in (1, 3) and trial.value is None for trial in pruned)
    assert (result.x, result.y, result.failures) == (whole.x, whole.y, 0)
    assert set(statuses(whole)) == {"complete"}
    assert np.isnan(result.ys).sum() == len(pruned)


def test_maximising_names_bounds_and_wrappers_prune_alike():
    def negated(params):
        yield from ({"gain": -value, "host": "a"} for value in training(params))

    expected = statuses(minimised())
    assert statuses(minimised(negated, objectives={"gain": "max"})) == expected
    assert statuses(minimised(lambda x: training({"x": x[0]}), [(0, 1)])) == expected


@pytest.mark.parametrize("kind", ["threads", pytest.param("processes", marks=pytest.mark.slow)])
def test_workers_prune(kind):
    pool = concurrent.futures.ThreadPoolExecutor(2)
    if kind == "processes":
        pool = concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
    with pool:
        result = minimised(executor=pool)
    assert statuses(result).count("pruned") > 5
    assert result.y < 1 / STEPS + 0.01


def test_steps_are_the_cost_and_a_resumed_run_counts_them(tmp_path):
    first = minimised(max_cost=20, path=tmp_path / "s.db")
    both = minimised(max_cost=40, path=tmp_path / "s.db")
    for result, most in ((first, 20), (both, 40)):
        costs = [trial.cost for trial in result.trials]
        assert (result.stopped, sum(costs[:-1]) < most <= sum(costs)) == ("cost", True)


def combined(**how):
    return jbo.RandomSearch(objective=jbo.acquisition.Objective(outputs=2, **how))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"space": SPACE | {"rows": jbo.Fidelity(1, 9)}, "algorithm": None}, "Fidelity.*'rows'"),
        ({"jac": True, "algorithm": None}, "gradients"),
        ({"algorithm": combined(weights=(1.0, 2.0))}, "function or weights"),
        ({"algorithm": combined(function=lambda y: y[0] * y[1])}, "function or weights"),
    ],
)
def test_what_cannot_be_pruned_is_refused_by_name_before_it_runs(options, cause, monkeypatch):
    def never(params):
        pytest.fail("it ran")
        yield

    monkeypatch.setattr(Planner, "rehearse", lambda *_: None)  # no model need be compiled
    with pytest.raises(ValueError, match=f"{cause}.*prune=False"):
        minimised(never, catch=ValueError, **options)


def test_a_wrapped_generator_is_refused_too_and_runs_without_pruning():
    def both(params):
        return ((value, 0.0) for value in training(params))

    algorithm = combined(weights=(1.0, 2.0))
    with pytest.raises(ValueError, match="prune=False"):
        minimised(both, algorithm=algorithm, catch=ValueError)
    assert set(statuses(minimised(both, algorithm=algorithm, prune=False))) == {"complete"}


def test_the_timeout_includes_the_call_that_revealed_a_generator():
    calls = []

    def wrapper(x):
        time.sleep(0 if calls else 0.5)
        calls.append(x)
        return training({"x": x[0]})

    result = minimised(wrapper, [(0, 1)], timeout=0.4)
    assert (result.evaluations, result.stopped) == (1, "timeout")


def test_a_curve_that_is_empty_or_unreadable_is_named():
    with pytest.raises(TypeError, match="None"):
        minimised(lambda _: (one for one in ()))
    with pytest.raises(TypeError, match="'high'"):
        minimised(lambda _: (one for one in (1.0, "high")))


@pytest.fixture
def study(tmp_path):
    study = jbo.Study(SPACE, algorithm=RANDOM, path=tmp_path / "s.db")
    leader = study.ask()
    assert not any(study.report(leader, 1 / step) for step in range(1, STEPS + 1))
    study.tell(leader, 1 / STEPS)
    return study


def test_a_report_prunes_and_a_trial_that_goes_on_is_not_lost(study):
    stopped, stubborn, diverged = study.ask(3)
    assert study.report(stopped, 5.0, step=1)
    assert study.tell(stopped, 5.0).status == "pruned"
    assert study.report(diverged, math.nan, step=1)
    assert (study.report(stubborn, 4.0, step=1), study.report(stubborn, 0.1, step=2)) == (
        True,
        False,
    )
    assert study.tell(stubborn, 0.1) == study.best
    assert (study.best.curve, study.best.earlier_values) == ({1: 4.0, 2: 0.1}, [])
    with pytest.raises(ValueError, match="no more reports"):
        study.report(stubborn, 0.0)
    with pytest.raises(ValueError, match="step must be"):
        study.report(study.ask(), 0.0, step=-1)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_curves_survive_a_file_a_sheet_and_optuna(study, tmp_path, suffix):
    study.report(study.ask(), 5.0)
    study.report(study.ask(), 0.5)
    study.to_file(sheet := tmp_path / f"t.{suffix}")
    expected = [(trial.status, trial.curve) for trial in study.trials]
    assert [status for status, _ in expected] == ["complete", "pruned", "pending"]
    for trials in (jbo.Study(path=tmp_path / "s.db").trials, jbo.Study(SPACE).add_file(sheet)):
        assert [(trial.status, trial.curve) for trial in trials] == expected
    assert not study.add_file(sheet)
    copied = to_optuna(study).trials[1]
    assert (copied.state.name, copied.intermediate_values) == ("PRUNED", {1: 5.0})


def test_a_pruned_trial_is_expected_to_end_as_far_behind_as_it_was(study):
    study.report(study.ask(), 1.5)
    guesses = imputed_losses(study.trials[1:], study.trials, np.ones(1), 1)
    assert guesses.tolist() == [[pytest.approx(1 / STEPS + 0.5)]]


def test_a_long_curve_is_thinned_and_keeps_its_ends():
    curve = ()
    for step in range(5000):
        curve = extended(curve, step, [0.0])
    assert (len(curve) <= 600, curve[0][0], curve[-1][0]) == (True, 0, 4999)


@pytest.mark.slow
def test_the_model_learns_from_pruned_trials():
    study = jbo.Study(SPACE, seed=0)
    for x in (0.45, 0.9, 0.0, 0.7, 0.6, 0.1, 0.8):
        trial = study.ask(fixed={"x": x})
        if not any(study.report(trial, value) for value in training({"x": x})):
            study.tell(trial, value=list(training({"x": x}))[-1])
    assert study.best.params == {"x": 0.45}
    assert study.ask().params["x"] == pytest.approx(0.3, abs=0.08)


def test_a_result_that_is_typed_into_a_pruned_row_counts(study):
    study.report(study.ask(), 5.0)
    with pytest.warns(UserWarning, match="corrected"):
        study.add_dataframe(study.to_dataframe().fillna({"value": 0.01}))
    assert (study.best.number, study.best.value) == (1, 0.01)


def test_a_curve_that_fails_late_keeps_its_steps():
    def failing(params):
        yield from (1.0, 0.5)
        raise MemoryError

    with pytest.warns(RuntimeWarning):
        result = minimised(failing, catch=MemoryError, max_cost=4)
    assert [(trial.status, trial.cost) for trial in result.trials] == [("failed", 2)] * 2


def test_a_wrapped_generator_runs_in_the_workers_too():
    threads = set()

    def watched(params):
        threads.add(threading.current_thread())
        yield from training(params)

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        minimised(lambda params: watched(params), executor=pool, budget=3)
    assert len(threads - {threading.main_thread()}) == 1


def test_a_step_that_is_reported_again_is_named_once_for_each_fold():
    study = jbo.Study(SPACE, algorithm=RANDOM)
    trial = study.ask()
    with pytest.warns(UserWarning, match="Trial 0 reported step 0 again.*after step 4") as warned:
        for fold in range(3):
            for step in range(5):
                study.report(trial, 10 * fold + step, step=step)
        study.report(trial, 24, step=4)  # the very same report is no news
    assert len(warned) == 2
    assert study.trials[0].curve == {step: 20 + step for step in range(5)}
