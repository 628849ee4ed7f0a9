import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jbo
from jbo.compiled import traces

KEY = jax.random.key(0)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """Of traces made from a package of one file, which is older than the import."""
    source = tmp_path / "source.py"
    source.write_text("first")
    os.utime(source, (0, 0))
    monkeypatch.setattr(traces, "_PACKAGE", tmp_path)
    monkeypatch.setattr(traces, "directory", tmp_path)
    return tmp_path


def asked(algorithm, dim=2):
    state = algorithm.init(KEY, jbo.Domain(dim), 8)
    batch, _ = jax.jit(lambda: traces.ask(algorithm, state))()
    np.testing.assert_array_equal(batch.x, algorithm.ask(state)[0].x)


def kept(cache):
    return list(cache.glob("jbo-ask-*"))


def test_a_later_process_repeats_a_run_without_tracing_its_ask(tmp_path):
    script = (
        "import jbo, sys\n"
        "jbo._compat.CPU_OPTIONS['xla_backend_optimization_level'] = 0\n"
        "jbo.enable_cache(sys.argv[1])\n"
        "if sys.argv[2] == 'later': jbo.BO.ask = None\n"
        "print(jbo.minimize(lambda x: x @ x, [(-1, 2)] * 2, budget=8, seed=0).xs.tolist())\n"
    )
    first, later = (
        subprocess.check_output([sys.executable, "-c", script, tmp_path, turn])
        for turn in ("first", "later")
    )
    assert first == later


def test_whatever_shapes_a_trace_gets_its_own(cache):
    asked(jbo.RandomSearch())
    asked(jbo.RandomSearch())
    assert len(kept(cache)) == 1
    asked(jbo.RandomSearch(batch_size=2))
    asked(jbo.RandomSearch(), dim=3)
    with jax.default_matmul_precision("bfloat16"):
        asked(jbo.RandomSearch())
    (cache / "source.py").write_text("second")
    os.utime(cache / "source.py", (0, 0))
    asked(jbo.RandomSearch())
    assert len(kept(cache)) == 5


def test_code_that_could_change_unnoticed_is_not_kept(cache):
    class Own(jbo.RandomSearch):
        pass

    asked(Own())
    asked(jbo.RandomSearch(objective=jbo.acquisition.Objective(function=lambda y: y**2)))
    (cache / "source.py").write_text("edited since the import")
    asked(jbo.RandomSearch())
    assert not kept(cache)


def test_a_damaged_or_missing_cache_does_no_harm(cache, monkeypatch):
    asked(jbo.RandomSearch())
    (path,) = kept(cache)
    path.write_bytes(cut := path.read_bytes()[:500])
    asked(jbo.RandomSearch())
    assert len(path.read_bytes()) > len(cut)
    monkeypatch.setattr(traces, "directory", cache / "gone")
    asked(jbo.RandomSearch())
