import itertools
import os
import subprocess
import sys
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg  # noqa: F401
import threadpoolctl
from helpers import BUDGET, SQUARE, bowl, compilations

import jbo
from jbo import _compat
from jbo._compat import enable_x64
from jbo.models import Dataset

KEY = jax.random.key(3)
RANDOM = jbo.RandomSearch(batch_size=4)


class Plan(NamedTuple):
    data: Dataset
    round: jax.Array


class Replicating(jbo.Algorithm):
    """Round r evaluates the point r·step r times, and there are three rounds."""

    step: float = 0.25

    def init(self, key, domain, budget):
        return Plan(Dataset.empty(budget, domain.dim, dtype=domain.dtype), jnp.int32(1))

    def ask(self, state, *, pending=None):
        active = (jnp.arange(4) >= 4 - state.round) & (state.round <= 3)
        x = jnp.full((4, 1), self.step * state.round, state.data.x.dtype)
        return jbo.Batch(x, active), state._replace(round=state.round + 1)


def test_unequal_rounds_of_replicates_and_an_early_end():
    noisy = jbo.run(
        Replicating(),
        lambda x, key: -9 * x[0] + jax.random.uniform(key),
        [(0, 4)],
        budget=8,
        key=KEY,
        stochastic=True,
    )
    np.testing.assert_array_equal(noisy.xs[:, 0], [1, 2, 2, 3, 3, 3, np.nan, np.nan])
    assert (noisy.evaluations, noisy.failures, len(np.unique(noisy.ys[:6]))) == (6, 0, 6)
    np.testing.assert_allclose(noisy.y, noisy.ys[3:6].mean())
    for budget, expected in ((8, [1, 2, 2, 3, 3, 3]), (5, [1, 2, 2, 3, 3])):
        result = jbo.minimize(lambda x: x[0], [(0, 4)], budget=budget, algorithm=Replicating())
        np.testing.assert_array_equal(result.ys, expected)


def test_real_settings_can_be_vmapped():
    def first_point(algorithm):
        return jbo.run(algorithm, jnp.sum, [(0, 1)], budget=1, key=KEY).x[0]

    steps = jnp.array([0.1, 0.2])
    algorithms = Replicating(step=steps)
    axes = jax.tree.map(lambda _: 0, algorithms)
    np.testing.assert_allclose(jax.vmap(first_point, (axes,))(algorithms), steps)


def test_the_three_drivers_agree():
    swept = jbo.sweep(RANDOM, bowl, SQUARE, budget=BUDGET, replications=3, seed=3)
    assert swept.xs.shape == (3, BUDGET, 2)
    assert "3 replications" in str(swept)
    single = jbo.run(RANDOM, bowl, SQUARE, budget=BUDGET, key=jax.random.fold_in(KEY, 2))
    np.testing.assert_allclose(swept.xs[2, :9], single.xs[:9], atol=1e-6)
    looped = jbo.minimize(bowl, SQUARE, budget=BUDGET, algorithm=jbo.BO(), seed=3)
    compiled = jbo.run(jbo.BO(), bowl, SQUARE, budget=BUDGET, key=KEY)
    np.testing.assert_allclose(looped.xs[:9], compiled.xs[:9], atol=1e-6)


@pytest.mark.slow
def test_a_long_run_moves_through_its_working_sizes():
    result = jbo.minimize(
        lambda x: np.abs(x - 0.3).sum(), SQUARE, budget=131, seed=0, algorithm=jbo.BO()
    )
    assert len(np.unique(result.xs, axis=0)) == 131
    assert result.y < result.ys[:30].min() < 0.2


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_loses_no_evaluation(kind):
    seen = []

    def fragile(x):
        if len(seen) == 10:  # in the middle of a batch
            raise kind
        seen.append(x)
        return -bowl(x)

    with pytest.raises(kind, match="10 evaluations") as caught:
        jbo.maximize(fragile, SQUARE, budget=BUDGET, algorithm=RANDOM, seed=1)
    partial = caught.value.partial_result
    np.testing.assert_array_equal(partial.xs, seen)
    assert partial.y == max(-bowl(x) for x in seen)


def test_a_broken_recommendation_is_found_before_any_evaluation():
    class Broken(Replicating):
        def recommend(self, state):
            raise NotImplementedError

    with pytest.raises(NotImplementedError):
        jbo.minimize(lambda x: pytest.fail("evaluated"), [(0, 4)], budget=3, algorithm=Broken())


def test_an_interrupted_recommendation_loses_no_evaluation(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("jbo.study.stepper.Stepper.conclude", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        jbo.minimize(lambda x: x[0], [(0, 4)], budget=3, algorithm=Replicating())
    np.testing.assert_array_equal(caught.value.partial_result.ys, [1, 2, 2])


def test_caught_exceptions_are_failures():
    def fragile(x):
        return bowl(x) if x[0] > 0 else 1 / 0

    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        result = jbo.minimize(
            fragile, SQUARE, budget=BUDGET, algorithm=RANDOM, seed=0, catch=ArithmeticError
        )
    assert result.failures == np.sum(result.xs[:, 0] <= 0) > 0


def test_the_objective_sees_plain_numpy_and_none_of_jbos_settings():
    seen = set()

    def spy(x):
        threads = max(
            info["num_threads"]
            for info in threadpoolctl.ThreadpoolController().select(user_api="blas").info()
        )
        seen.add((type(x), x.dtype.name, jnp.zeros(1).dtype.name, threads))
        value = bowl(x)
        x[:] = 99  # must not reach the history
        return np.array([value])

    with enable_x64(False), threadpoolctl.threadpool_limits(2, "blas"):
        result = jbo.minimize(spy, SQUARE, budget=BUDGET, algorithm=RANDOM)
    assert seen == {(np.ndarray, "float64", "float32", 2)}
    np.testing.assert_allclose(result.ys, bowl(result.xs.T))


def test_new_objectives_and_bounds_compile_nothing():
    jbo.minimize(bowl, SQUARE, budget=BUDGET, algorithm=jbo.BO())
    with compilations() as compiled:
        result = jbo.maximize(np.sum, [(5, 6), (2, 2)], budget=BUDGET, algorithm=jbo.BO())
    assert compiled == []
    np.testing.assert_array_equal(result.x, [6, 2])


def test_known_errors_reach_the_model():
    def measured(x):
        is_junk = x[0] > 1
        return jbo.Measurement(-5.0 if is_junk else bowl(x), 1e3 if is_junk else 1e-3)

    result = jbo.minimize(measured, SQUARE, budget=BUDGET, algorithm=jbo.BO(), seed=0, noisy=True)
    assert result.ys.min() == -5
    assert 0 <= result.y < 0.05
    with pytest.warns(RuntimeWarning, match="noisy=True"):
        jbo.minimize(measured, SQUARE, budget=BUDGET, algorithm=RANDOM)


def test_an_outlier_is_not_recommended_under_noise():
    calls = itertools.count()
    result = jbo.minimize(
        lambda x: bowl(x) if next(calls) < 12 or bowl(x) > 1e-4 else 1e30,
        SQUARE,
        budget=BUDGET,
        algorithm=jbo.BO(),
        seed=0,
        noisy=True,
    )
    assert result.y < 0.05 < 1e29 < result.ys.max()


def test_the_bar_shows_only_on_a_terminal_or_on_request(capsys):
    jbo.minimize(bowl, SQUARE, budget=BUDGET, algorithm=RANDOM)
    assert capsys.readouterr().err == ""
    jbo.minimize(bowl, SQUARE, budget=BUDGET, algorithm=RANDOM, progress=True)
    assert "27/27" in (shown := capsys.readouterr().err)
    assert "best=" in shown


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jbo.run(RANDOM, lambda x: float(x[0]), SQUARE, budget=2, key=KEY), "jbo.minimize"),
        (lambda: jbo.run(RANDOM, lambda x: x, SQUARE, budget=2, key=KEY), r"shape \(2,\)"),
        (lambda: jbo.run(RANDOM, lambda x: None, SQUARE, budget=2, key=KEY), "returned None"),
        (lambda: jbo.run(RANDOM, bowl, SQUARE, budget=2, key=0), "jax.random.key"),
        (lambda: jbo.run(jbo.BO, bowl, SQUARE, budget=2, key=KEY), r"write BO\(\)"),
        (lambda: jbo.minimize(bowl, SQUARE, budget=2, seed=-1), "seed must be at least 0"),
        (lambda: jbo.minimize(bowl, SQUARE, budget=2, catch="all"), "catch must be"),
        (lambda: jbo.minimize(bowl, SQUARE, budget=2, dtype=int), "float32 or float64"),
        (lambda: jbo.minimize(bowl, SQUARE, budget=5001), "at most 5000"),
        (lambda: jbo.BO(batch_size=0), "batch_size must be at least 1"),
        (lambda: jbo.BO(acquisition=jbo.acquisition.UCB), r"write UCB\(\)"),
        (lambda: jbo.BO(acquisition="ei"), "acquisition must"),
        (lambda: jbo.BO(objective=bowl), "goes to minimize"),
        (lambda: jbo.models.GP(noise=-1.0), "noise must be"),
    ],
)
def test_errors_name_the_fix(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_an_unknown_compiler_option_is_dropped_alone(monkeypatch):
    known = {"xla_backend_optimization_level": 1}
    monkeypatch.setattr(_compat, "CPU_OPTIONS", {"xla_option_of_another_version": 1} | known)
    assert _compat.compiler_options() == known


def test_a_second_process_finds_the_cache(tmp_path):
    script = (
        "import jax, jbo, sys\n"
        "jax.numpy.ones(1) + 1\n"
        "jbo.enable_cache(sys.argv[1])\n"
        "jax.monitoring.register_event_listener(lambda name, **_: print(name))\n"
        "jbo.minimize(sum, [(0, 1)], budget=3, algorithm=jbo.RandomSearch())\n"
    )
    command = [sys.executable, "-c", script, os.fspath(tmp_path)]
    first, second = (subprocess.check_output(command, text=True) for _ in range(2))
    assert "cache_misses" in first
    assert "cache_misses" not in second
    assert "cache_hits" in second
