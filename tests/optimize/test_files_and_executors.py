"""`minimize` with a file, and with an executor."""

import concurrent.futures
import itertools
import math
import multiprocessing
import threading

import numpy as np
import pytest
from helpers import ALGORITHMS, BUDGET, SQUARE, bowl
from study_workers import LINE, RANDOM, slow_square

import jbo


def minimize(function, budget=12, **options):
    return jbo.minimize(function, LINE, budget=budget, algorithm=RANDOM, seed=0, **options)


def raising(error, at, function=slow_square):
    calls = itertools.count()

    def wrapped(params):
        if next(calls) == at:
            raise error
        return function(params)

    return wrapped


def test_it_resumes_where_it_stopped(tmp_path):
    path, calls = tmp_path / "a.db", []
    with pytest.raises(KeyboardInterrupt) as stop:
        minimize(raising(KeyboardInterrupt(), 5), path=path)
    whole = minimize(slow_square)
    assert stop.value.partial_result.xs == whole.xs[:5]
    resumed = minimize(lambda p: calls.append(p) or slow_square(p), path=path)
    assert (resumed.xs, resumed.x, calls) == (whole.xs, whole.x, whole.xs[5:])
    assert minimize(raising(AssertionError(), 0), path=path).xs == whole.xs
    longer = minimize(slow_square, budget=15, path=path)
    assert (longer.xs[:12], longer.evaluations) == (whole.xs, 15)
    assert jbo.Study(path=path).best.params == longer.x


def test_a_second_run_on_the_file_leaves_the_firsts_trial_alone(tmp_path):
    path, calls = tmp_path / "a.db", []

    def function(params):
        calls.append(params["x"])
        if len(calls) == 1:
            minimize(function, path=path)
        return params["x"]

    assert minimize(function, path=path).evaluations == len(calls) == len(set(calls)) == 12


def test_a_trial_that_was_asked_for_by_hand_is_left_to_its_owner(tmp_path):
    study = jbo.Study(LINE, algorithm=RANDOM, path=tmp_path / "a.db")
    trial = study.ask()
    with pytest.warns(UserWarning, match=r"trials \[0\] are pending, and do not count"):
        result = minimize(slow_square, path=tmp_path / "a.db")
    assert (result.evaluations, trial.params in result.xs) == (12, False)
    assert study.tell(trial, -1) == study.best


def test_a_result_that_cannot_be_written_is_in_the_exception(tmp_path):
    def function(params):
        (tmp_path / "a.db").unlink()
        return 3.5

    with pytest.raises(OSError, match="Could not write") as stop:
        minimize(function, path=tmp_path / "a.db")
    assert list(stop.value.partial_result.ys) == [3.5]


def test_a_caught_exception_is_a_failure_with_its_reason(tmp_path):
    with pytest.warns(RuntimeWarning, match="Evaluation 3 failed"):
        result = minimize(raising(KeyError("gpu"), 2), catch=KeyError, path=tmp_path / "a.db")
    failed = jbo.Study(path=tmp_path / "a.db").trials[2]
    assert (result.failures, failed.status, failed.note) == (1, "failed", "KeyError('gpu')")
    with pytest.warns(RuntimeWarning, match="No finite"):
        assert minimize(lambda p: math.nan).x is None


def test_a_slow_evaluation_holds_up_no_other():
    calls, rest_done = itertools.count(), threading.Event()

    def function(params):
        if (call := next(calls)) == 11:
            rest_done.set()
        assert call or rest_done.wait(60)
        return params["x"]

    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        result = minimize(function, executor=pool)
    assert list(result.ys) == [params["x"] for params in result.xs]
    assert next(calls) == result.evaluations == 12


def test_an_exception_waits_for_what_is_under_way():
    calls, started, failed = itertools.count(), threading.Barrier(3), threading.Event()

    def function(params):
        started.wait(60)
        if next(calls) == 0:
            failed.set()
            raise OverflowError
        return failed.wait(60) * slow_square(params)

    with concurrent.futures.ThreadPoolExecutor(3) as pool, pytest.raises(OverflowError) as stop:
        minimize(function, budget=3, executor=pool)
    assert stop.value.partial_result.evaluations == 2


def test_processes_evaluate():
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(TypeError, match="top level"):
            minimize(lambda p: 0, executor=pool, catch=Exception)
        result = minimize(slow_square, executor=pool, workers=2)
    assert list(result.ys) == [params["x"] ** 2 for params in result.xs]


def test_a_dask_cluster_evaluates(monkeypatch):
    from distributed import Client, LocalCluster

    # Dask would find this machine's address by aiming a socket at a public one.
    monkeypatch.setattr("distributed.utils._get_ip", lambda *_, **__: "127.0.0.1")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    options |= {"dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", scheduler_kwargs=quiet, **options) as cluster,
        Client(cluster) as client,
    ):
        servers = [cluster.scheduler, *cluster.workers.values()]
        assert all("127.0.0.1" in server.listen_address for server in servers)
        sockets = [s for server in servers for s in server.http_server._sockets.values()]
        assert {socket.getsockname()[0] for socket in sockets} == {"127.0.0.1"}
        executor = client.get_executor(pure=False)
        with pytest.raises(ValueError, match="Pass workers="):
            minimize(slow_square, executor=executor)
        result = minimize(slow_square, executor=executor, workers=2)
    assert list(result.ys) == [params["x"] ** 2 for params in result.xs]
    assert len(set(result.ys)) == 12


@pytest.mark.slow
def test_bofip_plays_the_same_through_an_executor():
    options = {"budget": BUDGET, "algorithm": ALGORITHMS["BOFiP"], "seed": 0}
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        parallel = jbo.minimize(bowl, SQUARE, executor=pool, **options)
    np.testing.assert_allclose(parallel.xs, jbo.minimize(bowl, SQUARE, **options).xs)


def test_plain_bounds_give_vectors(tmp_path):
    options = {"budget": 9, "algorithm": RANDOM, "seed": 0}
    stored = jbo.maximize(bowl, SQUARE, path=tmp_path / "a.db", **options)
    plain = jbo.maximize(bowl, SQUARE, **options)
    for name in ("x", "y", "xs", "ys", "bounds"):
        np.testing.assert_allclose(getattr(stored, name), getattr(plain, name))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 2}, "needs an executor"),
        ({"executor": concurrent.futures.ThreadPoolExecutor}, "instance"),
        ({"keep_every": 2}, "Leave keep_every"),
        ({"budget": 10**6}, "Lower budget"),
        ({"path": 3}, "file's name"),
    ],
)
def test_bad_options_are_named_before_any_evaluation(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(raising(AssertionError(), 0), **options)


def test_the_trial_of_a_run_that_dies_meanwhile_is_taken_over(tmp_path):
    path, calls = tmp_path / "a.db", itertools.count()

    def function(params):
        if next(calls) == 0:
            with pytest.raises(KeyboardInterrupt):
                minimize(raising(KeyboardInterrupt(), 0), path=path)
        return params["x"]

    assert minimize(function, path=path).evaluations == len(jbo.Study(path=path).trials) == 12


def test_a_point_that_crashed_is_not_run_again_once_the_space_excludes_it(tmp_path):
    path, narrow = tmp_path / "a.db", {"x": jbo.Real(0, 0.5)}
    with pytest.raises(MemoryError):
        minimize(raising(MemoryError(), 0), x0={"x": 0.9}, path=path)
    jbo.Study(path=path).change_space(narrow)
    with pytest.warns(UserWarning, match="no longer fit"):
        result = jbo.minimize(lambda p: p["x"], narrow, budget=12, algorithm=RANDOM, path=path)
    assert (result.evaluations, max(result.ys) <= 0.5) == (12, True)
