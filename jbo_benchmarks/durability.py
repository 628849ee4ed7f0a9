"""A study's file under SIGKILL, and the cost of a `tell` as the file grows."""

import collections
import contextlib
import itertools
import multiprocessing
import os
import pathlib
import shutil
import sqlite3
import statistics
import tempfile
import time
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.isolation import require, timed
from jbo_benchmarks.report import markdown

_SPACE = {"x": jbo.Real(0, 1)}
_KILLS, _WRITERS, _KILLS_PER_FILE, _FIRST_TRIALS = 1000, 3, 10, 50
_SIZES, _TELLS = (1000, 10_000), 300
_LATER_COLUMNS = "metrics", "asked_at", "told_at", "earlier", "cost", "gradient", "curve"


def _filled(path: pathlib.Path, count: int, pending: int = 0) -> jbo.Study:
    import pandas as pd

    x = np.linspace(0, 1, count + pending)
    study = jbo.Study(_SPACE, algorithm=jbo.RandomSearch(), path=path)
    status = ["complete"] * count + ["pending"] * pending
    values = np.where(np.arange(len(x)) < count, x, np.nan)
    study.add_dataframe(pd.DataFrame({"x": x, "value": values, "status": status}))
    return study


def _as_format_1(path: pathlib.Path) -> None:
    script = "".join(f"ALTER TABLE trials DROP COLUMN {name};" for name in _LATER_COLUMNS)
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(f"{script} DROP TABLE queue; DROP TABLE revisions;")
        connection.execute("PRAGMA user_version = 1")


def _write(path: pathlib.Path, parent: Any) -> None:
    """Each acknowledgement is a trial's number and a value that it has had."""
    study = jbo.Study(algorithm=jbo.RandomSearch(), path=path)
    parent.send(None)
    parent.recv()
    for index in itertools.count():
        value = os.getpid() + index / 1000
        if index % 2:  # all of a point is fixed, so nothing is compiled
            trial = study.tell(study.ask(fixed={"x": 0.5}), value)
        else:
            trial = study.add({"x": 0.25}, value)
        parent.send((trial.number, value))
        if index % 3 == 2:
            parent.send((study.correct(trial, -value).number, -value))


def _kill_on_one_file(path: pathlib.Path, kills: int, random: Any) -> collections.Counter[str]:
    """The writers start on a file of format 1, so early kills fall within its migration."""
    context: Any = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    counts: collections.Counter[str] = collections.Counter()
    acknowledged = list(enumerate(np.linspace(0, 1, _FIRST_TRIALS).tolist()))
    while counts["kills"] < kills:
        ends = [context.Pipe() for _ in range(min(_WRITERS, kills - counts["kills"]))]
        writers = [context.Process(target=_write, args=(path, theirs)) for _, theirs in ends]
        for writer, (_, theirs) in zip(writers, ends, strict=True):
            writer.start()
            theirs.close()
        for ours, _ in ends:
            ours.recv()
        for ours, _ in ends:
            ours.send(None)
        for writer in writers:
            time.sleep(10 ** random.uniform(-3, -1))
            writer.kill()
            writer.join()
        has_journal = path.with_name(f"{path.name}-journal").exists()
        for ours, _ in ends:
            with contextlib.suppress(EOFError, ConnectionError), ours:
                while True:
                    acknowledged.append(ours.recv())
        trials = jbo.Study(algorithm=jbo.RandomSearch(), path=path).trials  # it checks the file
        had = {(t.number, value) for t in trials for value in (t.value, *t.earlier_values)}
        counts["lost"] = max(counts["lost"], len(set(acknowledged) - had))
        counts["kills"] += len(writers)
        counts["rounds that left a journal"] += has_journal
        counts["of those, in format 1"] += has_journal and _version(path) == 1
    return counts + collections.Counter(acknowledged=len(acknowledged) - _FIRST_TRIALS)


def _version(path: pathlib.Path) -> int:
    with contextlib.closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def kills(directory: pathlib.Path, count: int) -> dict[str, int]:
    _filled(old := directory / "old.db", _FIRST_TRIALS)
    _as_format_1(old)
    total: collections.Counter[str] = collections.Counter()
    for index in range(count // _KILLS_PER_FILE):
        path = pathlib.Path(shutil.copy(old, directory / f"{index}.db"))
        total += _kill_on_one_file(path, _KILLS_PER_FILE, np.random.default_rng(index))
    return {**total, "lost": total["lost"]}


def tells(directory: pathlib.Path) -> list[dict[str, Any]]:
    """The sizes take turns, so that the disk's moods touch both alike."""
    studies = {size: _filled(directory / f"{size}.db", size, _TELLS) for size in _SIZES}
    seconds = collections.defaultdict(list)
    for index, (size, study) in itertools.product(range(_TELLS), studies.items()):
        seconds[size].append(timed(study.tell, size + index, 1.0)[1])
    return [
        {"trials": n, "median tell, ms": 1e3 * statistics.median(s)} for n, s in seconds.items()
    ]


def main() -> None:
    require("pandas", "pandas")
    with tempfile.TemporaryDirectory() as directory:
        print(markdown(tells(pathlib.Path(directory))), end="\n\n", flush=True)
        print(markdown([counts := kills(pathlib.Path(directory), _KILLS)]))
    if counts["lost"]:
        raise SystemExit("Acknowledged results were lost.")
