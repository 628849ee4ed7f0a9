"""Which runs the runner makes, and which it reads from its store."""

import contextlib
import pathlib
import sqlite3
from functools import partial

import numpy as np
import pytest
import toy_runs
from toy_runs import calls

from jbo_benchmarks.__main__ import main
from jbo_benchmarks.committed_cases import committed_cases
from jbo_benchmarks.peers import stored
from jbo_benchmarks.runner import (
    BenchmarkError,
    Case,
    Runner,
    RunsFailed,
    RunStore,
    committed,
    keys,
    mark_stored_times,
)
from jbo_benchmarks.runner.encoding import decode, encode

FIXTURE = pathlib.Path(__file__).parents[1] / "fixtures" / "benchmark_runs_1.sql"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.sqlite"


@pytest.fixture
def log(tmp_path):
    return str(tmp_path / "calls")


def run_one(runner, case):
    return runner.run([case])[case.method, case.problem]


def fill(path, case, source, results):
    with RunStore(path) as store:
        for seed, result in results.items():
            store.add(keys.key_of(case, source), seed, encode(result))


@pytest.mark.parametrize(
    "function", [toy_runs.scaled_together, pytest.param(toy_runs.scaled, marks=pytest.mark.slow)]
)
def test_only_missing_seeds_are_run(function, path, log):
    batched = function is toy_runs.scaled_together
    case = Case("m", "p", partial(function, log, 10), np.arange(4), batched=batched)
    fill(path, case, keys.jbo_source(), {0: "stored", 2: "stored too"})
    results = run_one(Runner(path), case)
    assert results == ["stored", 10, "stored too", 30]
    assert mark_stored_times(results) == {"stored times": "2 of 4"}
    assert run_one(Runner(path), case) == results
    assert calls(log) == [1, 3]


def test_fresh_runs_again_and_replaces_the_row(path, log):
    case = Case("m", "p", partial(toy_runs.scaled, log, 10), [1])
    fill(path, case, keys.jbo_source(), {1: "old"})
    results = run_one(Runner(path, fresh=True), case)
    assert results == [10]
    assert mark_stored_times(results) == {}
    assert run_one(Runner(path), case) == [10]


def test_a_row_is_served_only_for_its_method_problem_settings_and_source(path, log):
    run = partial(toy_runs.scaled, log, 10)
    fill(path, Case("m", "p", run, [1]), keys.jbo_source(), {1: "wrong"})
    fill(path, Case("m", "q", run, [1]), "jbo 000000000000", {1: "wrong"})
    fill(path, Case("peer", "p", run, [1]), "numpy 0.1", {1: "wrong"})
    fill(path, Case("peer", "q", run, [1]), f"numpy {np.__version__}", {1: "right"})
    cases = [
        Case("m", "p", partial(toy_runs.scaled, log, 20), [1]),
        Case("m", "q", run, [1]),
        Case("other", "p", run, [1]),
        Case("peer", "p", run, [1], package="numpy"),
        Case("peer", "q", run, [1], package="numpy"),
    ]
    assert list(Runner(path).run(cases).values()) == [[20], [10], [10], [10], ["right"]]


def test_an_earlier_source_is_read_and_never_run(path, log):
    run = partial(toy_runs.scaled, log, 10)
    case = Case("m", "p", run, [1])
    fill(path, case, "jbo abc111111111", {1: "earlier"})
    fill(path, case, "jbo abd222222222", {1: "later"})
    assert run_one(Runner(path, source="abc"), case) == ["earlier"]
    with pytest.raises(BenchmarkError, match=r"no rows from jbo abc1+ for m on p, seeds \[2\]"):
        run_one(Runner(path, source="abc"), Case("m", "p", run, [1, 2]))
    with pytest.raises(BenchmarkError, match=r"2 sources .* jbo abc1+, jbo abd2+"):
        Runner(path, source="ab")
    assert calls(log) == []


@pytest.mark.parametrize(
    "function", [toy_runs.failing_together, pytest.param(toy_runs.failing, marks=pytest.mark.slow)]
)
def test_runs_that_raise_or_crash_are_not_stored_and_lose_no_others(function, path, log):
    batched = function is toy_runs.failing_together
    case = Case("m", "p", partial(function, log), range(4), batched=batched)
    with pytest.raises(RunsFailed, match=r"(?s)2 of the runs.*seed 2.*seed 1 is unlucky"):
        Runner(path).run([case])
    assert run_one(Runner(path), case) == [0, 1, 2, 3]
    assert calls(log) == [0, 1, 2, 3, 1, 2]


@pytest.mark.slow
def test_results_that_do_not_fit_are_failures(path, capsys):
    cases = [
        Case("short", "p", toy_runs.one_result_short, range(3), batched=True),
        Case("set", "p", toy_runs.unstorable, [0]),
    ]
    with pytest.raises(RunsFailed, match="4 of the runs"):
        Runner(path).run(cases)
    messages = capsys.readouterr().err
    assert "gave 2 results for the seeds [0, 1, 2]" in messages
    assert "type set cannot be stored" in messages
    with RunStore(path) as store:
        assert store.rows() == []


@pytest.mark.slow
def test_a_case_that_runs_alone_has_a_process_of_its_own(path):
    cases = [Case(method, "p", toy_runs.process_id, range(2)) for method in "ab"]
    first, second = Runner(path).run(cases, alone=True).values()
    assert first[0] == first[1] != second[0] == second[1]


@pytest.mark.parametrize(
    ("make_cases", "message"),
    [
        (lambda: [Case("m", "p", toy_runs.process_id, 5)], "such as range"),
        (lambda: [Case("m", "p", toy_runs.process_id, [1, 1])], "distinct"),
        (lambda: [Case("m", "p", 0.5, [0])], "must be a function"),
        (lambda: [Case("m", "p", lambda seed: 0, [0])], "not defined at the top level"),
        (lambda: [Case("m", "p", partial(toy_runs.scaled, object()), [0])], "type object cannot"),
        (lambda: [Case("m", "p", toy_runs.process_id, [0])] * 2, "two cases of m on p"),
        (lambda: [Case("m", "p", toy_runs.process_id, [0], package="absent")], "not installed"),
    ],
)
def test_a_bad_case_is_explained(make_cases, message, path):
    with pytest.raises(BenchmarkError, match=message):
        Runner(path).run(make_cases())


def test_results_come_back_exactly():
    result = {
        "scores": [np.inf, np.nan, 0.1 + 0.2, np.float32(0.1), np.int64(3), np.True_, None],
        "curve": np.array([[1 / 3], [np.nan]], np.float32),
        "none": np.empty((0, 2), bool),
    }
    found = decode(encode(result))
    np.testing.assert_equal(found, result)
    assert found["curve"].dtype == np.float32
    assert found["none"].shape == (0, 2)


def execute(path, script):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def test_a_store_of_format_1_is_read(path, capsys):
    execute(path, FIXTURE.read_text())
    with RunStore(path) as store:
        first, second, peer = store.rows()
        assert store.results(first.key, range(5)).keys() == {0, 1}
    assert (first.key.method, first.key.source, first.seed) == ("Auto", "jbo 3fa9c2d417b0", 0)
    np.testing.assert_array_equal(first.result["curve"], np.array([2.5, 0.25]), strict=True)
    assert second.result["regret"] == np.inf
    assert (peer.key.source, peer.result) == ("optuna 5.1.0", 0.125)
    main(["runs", "--runs", str(path)])
    assert "| jbo 3fa9c2d417b0 | 2 | 2026-01-02 10:00:05 | c380079 |" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 2;", "has format 2, and this jbo reads up to format 1"),
        ("PRAGMA application_id = 0;", "not a store of benchmark runs"),
    ],
)
def test_a_newer_or_foreign_database_is_refused_and_left_alone(change, message, path):
    execute(path, FIXTURE.read_text() + change)
    before = path.read_bytes()
    with pytest.raises(SystemExit, match=message):
        main(["runs", "--runs", str(path)])
    assert path.read_bytes() == before


def test_a_file_that_is_no_database_is_refused(path):
    path.write_text("method,problem\n" * 100)
    with pytest.raises(BenchmarkError, match=r"runs\.sqlite .* not a database"):
        RunStore(path)


@pytest.mark.slow
def test_every_committed_result_is_served_for_todays_code(path):
    """If this fails after an edit, its message says how to keep or to replace the results."""
    served = {}
    for case in committed_cases():
        served.setdefault(case.committed, {})[case.problem] = committed.read(case)
    files = set(stored.DIRECTORY.glob("*.json")) - set(stored.DIRECTORY.glob("manual_*"))
    assert served == {file.stem: stored.load(file.stem) for file in files}


def test_results_are_committed_and_then_served_whatever_is_installed(path, log, monkeypatch):
    monkeypatch.setattr(stored, "DIRECTORY", path.parent)
    other_problem = stored.Entry([1.5], "numpy 0.1", 0, "abc")
    stored.save("toy", "other", other_problem)

    def case(scale=10, seeds=(1, 2), package="absent"):
        run = partial(toy_runs.scaled, log, scale)
        return Case("peer", "p", run, seeds, package=package, committed="toy")

    Runner(path, commit=["peer"]).run([case(package="numpy")])
    assert stored.entries("toy")["other"] == other_problem

    elsewhere = Runner(path.with_name("empty.sqlite"), fresh=True)
    results = run_one(elsewhere, case())
    assert results == [10, 20]
    assert results.source == f"numpy {np.__version__}"
    with pytest.raises(BenchmarkError, match=r"lack the seeds \[3\]"):
        run_one(elsewhere, case(seeds=(2, 3)))
    with pytest.raises(BenchmarkError, match=r"other settings.*confirm-stored"):
        run_one(elsewhere, case(scale=10.0))
    assert committed.confirm(case(scale=10.0))
    assert run_one(elsewhere, case(scale=10.0)) == [10, 20]
    assert calls(log) == [1, 2]


@pytest.mark.thorough
def test_a_committed_run_can_be_a_dict_of_lists(path, monkeypatch):
    monkeypatch.setattr(stored, "DIRECTORY", path.parent)

    def case(convert):
        run = partial(toy_runs.points, convert)
        return Case("peer", "p", run, range(2), package="numpy", committed="toy")

    Runner(path, commit=["peer"]).run([case(convert=True)])
    served = committed.read(case(convert=True))
    assert served == [{"points": [[0.0, 0.1]]}, {"points": [[1.0, 0.1]]}]
    assert '   {"points": [[1.0, 0.1]]}' in path.with_name("toy.json").read_text().splitlines()
    with pytest.raises(BenchmarkError, match="Turn an array into a list"):
        Runner(path, commit=["peer"]).run([case(convert=False)])
