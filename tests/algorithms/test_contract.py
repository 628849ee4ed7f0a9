"""What every algorithm promises."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ALGORITHMS, BUDGET, NAMES, SQUARE, bowl, close_enough

import jbo
from jbo._compat import enable_x64

KEYS = jax.random.split(jax.random.key(0), 2)


@pytest.fixture(params=NAMES, scope="module")
def algorithm(request):
    return ALGORITHMS[request.param]


def test_the_table_is_complete():
    exported = [getattr(jbo, name) for name in jbo.__all__]
    classes = {
        kind for kind in exported if isinstance(kind, type) and issubclass(kind, jbo.Algorithm)
    }
    assert classes - {jbo.Algorithm} == {type(algorithm) for algorithm in ALGORITHMS.values()}


def test_it_is_an_immutable_printable_pytree(algorithm):
    leaves, structure = jax.tree.flatten(algorithm)
    assert jax.tree.unflatten(structure, leaves) == algorithm
    assert repr(type(algorithm)()).startswith(type(algorithm).__name__)
    with pytest.raises(dataclasses.FrozenInstanceError):
        algorithm.objective = None


def test_a_run_is_pure_in_float32_under_jit_and_vmap_and_lowers_for_accelerators(algorithm):
    chex.clear_trace_counter()
    once = chex.assert_max_traces(bowl, n=1)

    def shifted_run(algorithm, key, shift):
        return jbo.run(algorithm, lambda x: once(x) + shift, SQUARE, budget=BUDGET, key=key)

    with enable_x64(False):
        whole = jax.jit(jax.vmap(shifted_run, (None, 0, 0)))
        arguments = algorithm, KEYS[np.array([0, 1, 0])], jnp.array([0.0, 5.0, 0.0])
        result = jax.device_get(whole(*arguments))
        exported = jax.export.export(whole, platforms=("cuda", "tpu"))(*arguments)
    assert "callback" not in exported.mlir_module()
    assert "f64" not in exported.mlir_module()
    assert result.xs.shape == (3, BUDGET, 2)
    assert result.xs.dtype == result.y.dtype == np.float32
    assert list(result.evaluations) == [BUDGET] * 3
    np.testing.assert_allclose(result.ys[0], bowl(result.xs[0].T), rtol=1e-5, atol=1e-6)
    np.testing.assert_array_equal(result.ys.min(axis=1), result.y)
    np.testing.assert_allclose(result.y, [0, 5, 0], atol=2 * close_enough(algorithm))
    np.testing.assert_array_equal(result.xs[0], result.xs[2])
    assert not np.array_equal(result.xs[0], result.xs[1])
    low, high = np.array(SQUARE).T
    assert np.all((result.xs >= low) & (result.xs <= high))


class Steps:
    """The protocol, compiled once: one noisy dimension in float32, beside float64's default."""

    def __init__(self, algorithm):
        domain = jbo.Domain(1, noisy=True, dtype=np.float32)
        self.start = jax.jit(lambda: algorithm.init(KEYS[0], domain, 32))()
        self.ask = jax.jit(lambda state, pending: algorithm.ask(state, pending=pending))
        self.tell, self.recommend = jax.jit(algorithm.tell), jax.jit(algorithm.recommend)
        self.nothing = jbo.Batch(np.zeros((4, 1), np.float32), np.zeros(4, bool))

    def told(self, x, y):
        padded = np.resize(np.float32(x), (30, 1)), np.arange(30) < len(x)
        return self.tell(self.start, jbo.Batch(*padded), np.resize(np.float32(y), 30))


@pytest.fixture(scope="module")
def steps(algorithm):
    return Steps(algorithm)


def test_the_state_keeps_its_shape_and_pending_points_are_avoided(steps):
    state, handed = steps.start, 0
    while handed < 20:
        batch, state = steps.ask(state, steps.nothing)
        state = steps.tell(state, batch, np.sin(9 * np.array(batch.x[:, 0])))
        assert batch.active.any()
        handed += batch.active.sum()
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(state))
    assert jax.tree.map(jax.typeof, state) == jax.tree.map(jax.typeof, steps.start)
    first, state = steps.ask(state, steps.nothing)
    waiting = np.array(first.x)[np.array(first.active)][:4]
    second, _ = steps.ask(state, jbo.Batch(np.resize(waiting, (4, 1)), np.arange(4) < len(waiting)))
    assert second.active.any()
    assert np.abs(np.array(second.x)[np.array(second.active)] - waiting.T).min() > 1e-6


def test_replicates_are_averaged(steps):
    x = np.repeat(np.linspace(0.1, 0.9, 5), 5)
    # The luckiest single value lies at 0.5, and the lowest mean at 0.7.
    y = 8 * (x - 0.7) ** 2 + np.tile(np.linspace(-0.2, 0.2, 5), 5)
    y[10:12] += -0.4, 0.4
    np.testing.assert_allclose(steps.recommend(steps.told(x, y)), 0.7)


def test_near_duplicates_leave_the_next_points_sound(steps):
    x = 0.001 + 1e-9 * np.random.default_rng(0).random(30)
    batch, _ = steps.ask(steps.told(x, x), steps.nothing)
    assert batch.active.any()
    assert np.all((batch.x >= 0) & (batch.x <= 1))
