"""The runner in processes of its own, which are killed, run side by side, or see files change."""

import contextlib
import os
import pathlib
import re
import shutil
import signal
import subprocess
import sys
import textwrap
import time

import jax
import numpy as np
import pytest
from toy_runs import calls

import jbo
from jbo_benchmarks.replications import sweep_seeds
from jbo_benchmarks.runner import RunStore

HERE = pathlib.Path(__file__).parent
ROOT = HERE.parents[1]
PREAMBLE = """
import pathlib, sys
from functools import partial
import toy_runs
from jbo_benchmarks.runner import Case, Runner
"""


def copy_package(name, directory):
    shutil.copytree(ROOT / name, directory / name, ignore=shutil.ignore_patterns("__pycache__"))


@pytest.fixture
def checkout(tmp_path):
    """A folder whose `jbo` is one line, which is quick to import and which a test may edit."""
    (tmp_path / "jbo").mkdir()
    (tmp_path / "jbo" / "__init__.py").write_text("DEFAULT = 1\n")
    shutil.copy(HERE / "toy_runs.py", tmp_path)
    return tmp_path


def write_script(directory, body, definitions=""):
    main = 'if __name__ == "__main__":\n' + textwrap.indent(textwrap.dedent(body), "    ")
    (directory / "script.py").write_text(PREAMBLE + textwrap.dedent(definitions) + main)


@contextlib.contextmanager
def started(directory, *arguments):
    command = [sys.executable, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A killed runner leaves its copy of the code in the temporary folder.
    environment = os.environ | {"TMPDIR": str(directory)}
    with subprocess.Popen(command, cwd=directory, env=environment, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(process):
    output, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    return output.strip()


def output_of(directory, *arguments):
    with started(directory, *arguments) as process:
        return finish(process)


def kill_when(process, condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)
    process.kill()
    # Workers hold the same pipes, so this returns only once they have gone too.
    process.communicate(timeout=60)
    assert process.returncode == -signal.SIGKILL


def rows(directory):
    with RunStore(directory / "results" / "runs.sqlite") as store:
        return store.rows()


@pytest.mark.parametrize(
    "function", ["stuck_once", pytest.param("stuck_once_together", marks=pytest.mark.slow)]
)
def test_a_killed_benchmark_repeats_no_finished_run(function, checkout):
    write_script(
        checkout,
        f"""
        run = partial(toy_runs.{function}, "calls")
        case = Case("m", "p", run, range(6), batched={function.endswith("together")})
        print(Runner().run([case])["m", "p"])
        """,
    )
    log = checkout / "calls"
    with started(checkout, "script.py") as process:
        kill_when(process, lambda: 3 in calls(log) and len(rows(checkout)) == 3)
    assert output_of(checkout, "script.py") == "[0, 1, 4, 9, 16, 25]"
    assert calls(log) == [0, 1, 2, 3, 3, 4, 5]


@pytest.mark.slow
def test_a_killed_compare_command_goes_on_and_prints_the_same_tables(tmp_path):
    copy_package("jbo", tmp_path)
    copy_package("jbo_benchmarks", tmp_path)
    command = ["-m", "jbo_benchmarks", "compare", "--only", "bbob", "--algorithm", "RandomSearch"]
    with started(tmp_path, *command) as process:
        kill_when(process, lambda: len(rows(tmp_path)) >= 20)
    finished = rows(tmp_path)
    assert len(finished) < 216

    resumed = output_of(tmp_path, *command)
    # A run that was made again would replace its row, and so move to the end.
    assert rows(tmp_path)[: len(finished)] == finished
    assert len(rows(tmp_path)) == 216
    assert resumed == output_of(tmp_path, *command, "--runs", "uninterrupted.sqlite")


def test_a_write_that_is_cut_short_loses_only_its_own_row(checkout):
    write_script(
        checkout,
        """
        import os, signal
        from jbo_benchmarks.runner import RunStore, keys
        key = keys.Key("m", "p", "source", "settings", "code")
        store = RunStore("results/runs.sqlite")
        store.add(key, 0, "1.5")
        # With so small a cache, the next row reaches the file before it is committed.
        store._connection.executescript("PRAGMA cache_size = 1; BEGIN")
        store.add(key, 1, str([0.5] * 100_000))
        os.kill(os.getpid(), signal.SIGKILL)
        """,
    )
    with started(checkout, "script.py") as process:
        assert process.wait() == -signal.SIGKILL
    assert (checkout / "results" / "runs.sqlite").stat().st_size > 100_000
    assert [(row.seed, row.result) for row in rows(checkout)] == [(0, 1.5)]


def test_two_processes_share_a_store(checkout):
    write_script(
        checkout,
        """
        own, other = sys.argv[1:]
        run = partial(toy_runs.once_the_other_has_started, own, other)
        print(sum(Runner().run([Case(own, "p", run, range(30))])[own, "p"]))
        """,
    )
    with (
        started(checkout, "script.py", "a", "b") as first,
        started(checkout, "script.py", "b", "a") as second,
    ):
        assert finish(first) == finish(second) == "435"
    assert len(rows(checkout)) == 60


def test_rows_belong_to_the_jbo_that_was_loaded_and_a_peers_outlive_an_edit(checkout):
    write_script(
        checkout,
        """
        pathlib.Path("jbo/__init__.py").write_text("DEFAULT = 22")
        peer = Case("peer", "p", partial(toy_runs.scaled, "calls", 7), [1], package="numpy")
        print(*Runner().run([Case("jbo", "p", default, [0]), peer]).values())
        """,
        """
        def default(seed):
            import jbo
            return jbo.DEFAULT
        """,
    )
    assert output_of(checkout, "script.py") == "[1] [7]"  # It edits jbo before its runs start.
    assert output_of(checkout, "script.py") == "[22] [7]"
    assert calls(checkout / "calls") == [1]
    by_source = {row.key.source: row.result for row in rows(checkout) if row.key.method == "jbo"}
    assert list(by_source.values()) == [1, 22]


@pytest.mark.slow
def test_a_script_that_is_edited_while_it_runs_stores_nothing_under_its_old_key(checkout):
    write_script(
        checkout,
        """
        Runner().run([Case("m", "p", constant, [0])])
        script = pathlib.Path(__file__)
        script.write_text(script.read_text().replace("return 1", "return 2"))
        Runner().run([Case("m", "p", constant, [0, 1])])
        """,
        """
        def constant(seed):
            return 1
        """,
    )
    with started(checkout, "script.py") as process:
        _, errors = process.communicate(timeout=300)
    assert "edited after this benchmark started" in errors
    assert [(row.seed, row.result) for row in rows(checkout)] == [(0, 1)]


@pytest.mark.slow
def test_a_seed_is_the_same_replication_in_a_sweep_and_alone():
    def noisy(x, key):
        return x @ x + jax.random.normal(key)

    def values(seeds):
        problem = jbo.RandomSearch(), noisy, [(-1, 1)]
        return [run.ys for run in sweep_seeds(*problem, seeds, budget=4, stochastic=True)]

    together = values([0, 1, 2])
    np.testing.assert_allclose(values([2, 1]), [together[2], together[1]])
    assert not np.allclose(together[1], together[2])


@pytest.mark.slow
def test_the_manuals_example_runs_and_then_reads_its_rows(tmp_path):
    copy_package("jbo", tmp_path)
    manual = (ROOT / "docs" / "running-benchmarks.md").read_text()
    (example,) = re.findall(r"```py\n(.*?)```", manual, re.DOTALL)
    (tmp_path / "example.py").write_text(example)
    printed = output_of(tmp_path, "example.py")
    stored = rows(tmp_path)
    assert len(stored) == 20
    assert output_of(tmp_path, "example.py") == printed
    assert rows(tmp_path) == stored
