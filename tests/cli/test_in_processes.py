"""`python -m jbo` as the shell runs it: signals, pipes, and many processes at once."""

import json
import os
import signal
import subprocess
import sys

import pytest
from processes import lines_of, wait_until, working_in

import jbo

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it uses signals and setsid")
JBO = [sys.executable, "-m", "jbo"]
TOML = """seed = 0
[parameters]
x = { type = "real", low = 0, high = 1 }
y = { type = "real", low = 0, high = 1 }
"""
# It hangs where x is small and crashes where y is large. While the file "hold" exists, it waits.
SOLVER = """#!/bin/sh
echo "$1 $2" >> begun
while [ -e hold ]; do echo "$1 $2" >> held; setsid sleep 600; done
if awk "BEGIN {exit !($1 < 0.25)}"; then sleep 600 & wait; fi
if awk "BEGIN {exit !($2 > 0.75)}"; then echo diverged >&2; kill -KILL $$; fi
echo "$1 $2" >> solved
awk "BEGIN {print ($1 - 0.6) ^ 2 + ($2 - 0.3) ^ 2}"
"""


def start(directory, *arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*JBO, *map(str, arguments)], cwd=directory, **pipes)


def finish(process):
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    return out


def key(trial):
    return f"{trial.params['x']!r} {trial.params['y']!r}"


@pytest.mark.slow
def test_a_run_that_is_killed_resumes_loses_no_result_and_leaves_no_process(tmp_path):
    (tmp_path / "space.toml").write_text(TOML)
    (tmp_path / "solver").write_text(SOLVER)
    (tmp_path / "solver").chmod(0o755)
    finish(start(tmp_path, "init", "s.db", "space.toml"))
    study = jbo.Study(path=tmp_path / "s.db")
    for params in ({"x": 0.1, "y": 0.5}, {"x": 0.5, "y": 0.9}):
        study.enqueue(params)
    options = "--budget", 24, "--workers", 3, "--trial-timeout", 8
    run = "run", "s.db", *options, "--", "./solver", "{x}", "{y}"

    # Each run is ended while its programs wait, so that no result is on its way to the file.
    for number, results in ((signal.SIGTERM, 1), (signal.SIGKILL, 3)):
        solved = len(lines_of(tmp_path / "solved")) + results
        process = start(tmp_path, *run)
        wait_until(lambda solved=solved: len(lines_of(tmp_path / "solved")) >= solved, 300)
        wait_until(lambda: study.trials[1].status == "failed")  # by its crash, and not by the hold
        (tmp_path / "hold").touch()
        wait_until(lambda: len(lines_of(tmp_path / "held")) >= 3, 300)
        process.send_signal(number)
        process.wait(60)
        wait_until(lambda: not working_in(tmp_path), 5)
        assert process.returncode == -number
        assert "Traceback" not in process.communicate()[1]
        recorded = {key(trial) for trial in study.trials if trial.status == "complete"}
        assert recorded == set(lines_of(tmp_path / "solved"))
        (tmp_path / "hold").unlink()
        (tmp_path / "held").unlink()

    best = json.loads(finish(start(tmp_path, *run)))
    assert not working_in(tmp_path)
    trials = study.trials
    complete = [trial for trial in trials if trial.status == "complete"]
    assert sorted(map(key, complete)) == sorted(lines_of(tmp_path / "solved"))  # each ran once
    assert len(trials) == 24
    assert {trial.status for trial in trials} == {"complete", "failed"}
    assert "timed out" in trials[0].note
    assert trials[1].note.endswith("diverged")
    assert best["value"] == min(trial.value for trial in complete) < 0.05


@pytest.mark.slow
def test_many_processes_init_ask_and_tell_at_once(tmp_path):
    (tmp_path / "space.toml").write_text(TOML)
    # A first ask fills the cache, so that the four below need not each compile.
    finish(start(tmp_path, "init", "earlier.db", "space.toml"))
    finish(start(tmp_path, "ask", "earlier.db"))
    for process in [start(tmp_path, "init", "s.db", "space.toml") for _ in range(2)]:
        finish(process)
    asking = [start(tmp_path, "ask", "s.db") for _ in range(4)]
    asked = [json.loads(finish(process)) for process in asking]
    telling = [start(tmp_path, "tell", "s.db", one["number"], one["params"]["x"]) for one in asked]
    assert list(map(finish, telling)) == [""] * 4
    trials = jbo.Study(path=tmp_path / "s.db").trials
    assert [trial.value for trial in trials] == [trial.params["x"] for trial in trials]
    assert len(set(map(key, trials))) == 4


@pytest.mark.thorough
def test_tell_compiles_nothing_even_with_constraints(tmp_path):
    space = {"a": jbo.Real(0, 1), "b": jbo.Real(0, 1), "n": jbo.Integer(1, 9)}
    rules = [jbo.LinearConstraint({"a": 1, "b": 1}, low=1, high=1)]
    study = jbo.Study(
        space, constraints=rules, algorithm=jbo.RandomSearch(), path=tmp_path / "s.db"
    )
    study.ask()
    cache = tmp_path / "cache"
    env = os.environ | {"JBO_CACHE": str(cache), "JAX_LOG_COMPILES": "1"}

    def log_of(*arguments):
        options = {"cwd": tmp_path, "env": env, "capture_output": True, "text": True}
        return subprocess.run(arguments, check=True, **options).stderr

    assert "XLA compilation" in log_of(sys.executable, "-c", "import jax; jax.numpy.sin(1.0)")
    assert "XLA compilation" not in log_of(*JBO, "tell", "s.db", "0", "0.5")
    assert not list(cache.rglob("*"))
    assert study.trials[0].value == 0.5


@pytest.mark.thorough
def test_a_closed_pipe_ends_it_quietly(tmp_path):
    jbo.Study([(0, 1)], algorithm=jbo.RandomSearch(), path=tmp_path / "s.db")
    process = start(tmp_path, "show", "s.db")
    process.stdout.close()
    with process.stderr:
        assert process.stderr.read() == ""
    assert process.wait() == -signal.SIGPIPE
