"""What every algorithm promises."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ALGORITHMS, BUDGET, SQUARE, bowl

import jbo

KEYS = jax.random.split(jax.random.key(0), 2)


@pytest.fixture(params=ALGORITHMS, scope="module")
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


def test_a_run_is_exact_repeatable_and_traced_once(algorithm):
    calls = []

    def counted(x):
        jax.debug.callback(lambda x: calls.append(np.array(x)), x)
        return bowl(x)

    chex.clear_trace_counter()
    function = chex.assert_max_traces(counted, n=1)
    first, other, again = (
        jbo.run(algorithm, function, SQUARE, budget=BUDGET, key=key) for key in (*KEYS, KEYS[0])
    )
    assert len(calls) == 3 * BUDGET == 3 * first.evaluations
    np.testing.assert_array_equal(first.xs, calls[:BUDGET])
    np.testing.assert_allclose(first.ys, bowl(first.xs.T))
    chex.assert_trees_all_equal(first, again)
    assert not np.array_equal(first.xs, other.xs)
    low, high = np.array(SQUARE).T
    assert np.all((first.xs >= low) & (first.xs <= high))
    assert first.y == first.ys.min()
    np.testing.assert_array_equal(first.x, first.xs[first.ys.argmin()])


def test_jit_and_vmap_in_float32(algorithm):
    def shifted_run(algorithm, key, shift):
        bounds = np.array(SQUARE, np.float32)
        return jbo.run(algorithm, lambda x: bowl(x) + shift, bounds, budget=BUDGET, key=key)

    result = jax.jit(jax.vmap(shifted_run, (None, 0, 0)))(algorithm, KEYS, jnp.array([0.0, 5.0]))
    assert result.xs.shape == (2, BUDGET, 2)
    assert result.xs.dtype == result.y.dtype == np.float32
    limit = 0.5 if isinstance(algorithm, jbo.RandomSearch) else 1e-3
    np.testing.assert_allclose(result.y, [0, 5], atol=limit)


def test_the_state_keeps_its_shape_and_pending_points_are_avoided(algorithm):
    start = jax.jit(lambda: algorithm.init(KEYS[0], jbo.Domain(2), BUDGET))()
    chex.clear_trace_counter()
    ask = jax.jit(chex.assert_max_traces(lambda s, p: algorithm.ask(s, pending=p), n=1))
    tell = jax.jit(algorithm.tell)
    size = len(jax.eval_shape(algorithm.ask, start)[0].x)
    state, nothing = start, jbo.Batch(jnp.zeros((size, 2), float), jnp.zeros(size, bool))
    while state.data.count < 21:
        batch, state = ask(state, nothing)
        state = tell(state, batch, jnp.sin(9 * batch.x).sum(axis=1))
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(state))
    assert jax.tree.map(jax.typeof, state) == jax.tree.map(jax.typeof, start)
    first, state = ask(state, nothing)
    second, _ = ask(state, first)
    assert len(np.unique(np.concatenate([first.x, second.x]).round(5), axis=0)) == 2 * size


def test_it_lowers_for_accelerators(algorithm):
    with jax.enable_x64(False):
        whole = jax.jit(lambda key: jbo.run(algorithm, bowl, SQUARE, budget=BUDGET, key=key).y)
        exported = jax.export.export(whole, platforms=["cuda", "tpu"])(KEYS[0])
    assert exported.out_avals[0].dtype == np.float32
    assert "callback" not in exported.mlir_module()
