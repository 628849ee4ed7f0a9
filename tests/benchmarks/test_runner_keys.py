"""What changes the key of a row, and what does not."""

import dataclasses
import importlib
import pickle
import sys
from functools import partial

import numpy as np
import pytest

import jbo
from jbo_benchmarks.runner import Case, Lazy, code, keys
from jbo_benchmarks.runner.settings import describe

FILES = {
    "toy_benchmark": '''
import toy_problems
from toy_problems import SHIFTS as shifts

BUDGET = 10

def run(optimise, seed: int):
    """One run."""
    from toy_problems import noise
    return optimise(toy_problems.sphere, BUDGET) + shifts["a"] + noise(seed)

def table():
    return "a table"

if __name__ == "__main__":
    print(table())
''',
    "toy_problems": """
SCALE = 2
SHIFTS = {}
SHIFTS["a"] = 5

def register(function):
    SHIFTS[function.__name__] = function()

@register
def b():
    return 6

def sphere(x):
    return SCALE * x**2  # a bowl

def noise(seed):
    return seed / 7

def unused(x):
    return abs(x)
""",
    "toy_adapter": """
import a_peer_that_is_not_installed

def optimise(function, budget):
    return a_peer_that_is_not_installed.minimise(function, budget, restarts=3)

def another_adapter():
    return "other"
""",
}


def forget_files():
    for cached in (code.fingerprint, code._examine, code._module, code._user_root):
        cached.cache_clear()
    for name in FILES:
        sys.modules.pop(name, None)


@pytest.fixture
def fingerprint_after(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)

    def fingerprint(old, new):
        forget_files()
        for name, text in FILES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
        importlib.invalidate_caches()
        run = partial(Lazy("toy_benchmark", "run"), Lazy("toy_adapter", "optimise"))
        return keys.portable_fingerprint(run)

    yield fingerprint
    forget_files()


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("BUDGET = 10", "BUDGET = 20", True),
        ("x**2", "x**4", True),
        ("SCALE = 2", "SCALE = 3", True),
        ('SHIFTS["a"] = 5', 'SHIFTS["a"] = 4', True),
        ("return 6", "return 7", True),
        ("seed / 7", "seed / 8", True),
        ("restarts=3", "restarts=4", True),
        ("SHIFTS as shifts", "SCALE as shifts", True),
        ("# a bowl", "# a round bowl", False),
        ("One run.", "A single run.", False),
        ("seed: int", "seed", False),
        ('"a table"', '"a wider table"', False),
        ("abs(x)", "-x", False),
        ('"other"', '"another"', False),
    ],
)
def test_only_an_edit_to_the_code_that_a_run_uses_matters(old, new, matters, fingerprint_after):
    assert any(old in text for text in FILES.values())
    assert (fingerprint_after(old, new) != fingerprint_after(old, old)) == matters


def test_different_settings_have_different_descriptions():
    long = np.zeros(10_000)
    settings = [
        *(1, 1.0, True, "1", [1], (1,), {"a": 1, "b": 2}, {"b": 2, "a": 1}),
        *(np.float32, np.float64, long, long.astype(np.float32), long.reshape(2, -1)),
        np.where(np.arange(10_000) == 5_000, 1.0, long),
        *(jbo.Auto, jbo.Auto(), jbo.BO(), jbo.Auto(batch_size=4)),
        jbo.BO(acquisition=jbo.acquisition.UCB(beta=1.0)),
        jbo.BO(acquisition=jbo.acquisition.UCB(beta=1.5)),
        *(jbo.Real(1, 2), jbo.Real(1, 2, log=True)),
    ]
    descriptions = [describe(one, set()) for one in settings]
    assert len(set(descriptions)) == len(settings)
    assert [describe(pickle.loads(pickle.dumps(one)), set()) for one in settings] == descriptions


@dataclasses.dataclass
class Tuned:
    rate: float = 0.5
    steps: int = 3


def test_defaults_belong_to_the_code_and_not_to_the_settings():
    assert describe(Tuned(rate=0.5, steps=4), set()).endswith("Tuned(steps=4)")
    assert describe(jbo.Auto(), set()) == "jbo.Auto()"


def uses_numpy(seed):
    return np.sqrt(seed)


def test_a_new_version_of_a_library_that_the_run_uses_changes_the_key(monkeypatch):
    case = Case("m", "p", uses_numpy, [0])
    before = keys.key_of(case, "peer 1")
    version = keys._version
    for library, matters in [("numpy", True), ("scipy", False)]:
        monkeypatch.setattr(
            keys, "_version", lambda name, new=library: "99" if name == new else version(name)
        )
        assert (keys.key_of(case, "peer 1") != before) == matters


def test_jaxs_precision_is_part_of_jbos_source(monkeypatch):
    monkeypatch.delenv("JAX_ENABLE_X64", raising=False)
    before = keys.jbo_source()
    monkeypatch.setenv("JAX_ENABLE_X64", "1")
    assert keys.jbo_source() != before
