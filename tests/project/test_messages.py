"""What jbo prints is short, and its errors name only what a user can type."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import sample_data
from jax.tree_util import Partial

import jbo
from jbo.models import GP, AggregatedGP, Dataset, FullyBayesianGP, HeteroskedasticGP, Kriging

RANDOM = jbo.RandomSearch()
KEY = jax.random.key(0)
SQUARE = [(0, 1)] * 2


@pytest.fixture(scope="module")
def swept():
    methods = {"first": RANDOM, "second": RANDOM}
    options = {"budget": 50, "replications": 20, "parameters": {"small": 1.0, "large": 2.0}}
    return jbo.sweep(methods, lambda x, scale: scale * x @ x, SQUARE, **options)


def test_a_result_is_shown_in_a_line(swept):
    space = {f"p{index}": jbo.Real(0, 1) for index in range(50)}
    named = jbo.minimize(lambda p: 0.25, space, budget=30, algorithm=RANDOM)
    assert repr(named).startswith("<Result: y = 0.25 at x = {'p0': 0.")
    assert "30 evaluations" in repr(named)
    assert len(repr(named)) < 300
    one = swept["small"]["first"]
    assert repr(one).startswith("<Result: 20 replications, 20 successful; median y = 0.0")
    assert len(repr(swept)) < 400
    assert "float" in repr(jax.eval_shape(lambda: one))


@pytest.mark.parametrize(
    "model", [GP(), HeteroskedasticGP(), AggregatedGP(), FullyBayesianGP(), Kriging()]
)
def test_a_fit_is_shown_in_a_few_lines(model):
    shapes = jax.eval_shape(model.init, Dataset.empty(64, 5))
    fit = jax.tree.map(
        lambda one: KEY if one.dtype == KEY.dtype else np.full(one.shape, np.pi, one.dtype), shapes
    )
    assert repr(fit).startswith(f"{type(fit).__name__}(")
    assert len(repr(fit)) < 600
    assert "\n" not in repr(fit)


@pytest.mark.parametrize(
    ("algorithm", "budget", "message"),
    [
        (jbo.MamBO(), 60_000, "^AggregatedGP holds at most"),
        (jbo.BO(design="latin_hypercube", n_init=2500), 3000, r"not 2500\. Lower n_init\."),
    ],
)
def test_a_limit_names_public_classes_and_arguments(algorithm, budget, message):
    with pytest.raises(ValueError, match=message):
        jbo.minimize(np.sum, SQUARE, budget=budget, algorithm=algorithm)


def test_points_as_a_design_are_sent_to_x0():
    with pytest.raises(TypeError, match=r"design must be one of 'sobol'.*x0="):
        jbo.BO(design=[{"rate": 0.1}])
    with pytest.raises(ValueError, match="statistic must be one of"):
        jbo.stats.interval([1, 2], statistic=np.zeros(2))


@pytest.mark.parametrize("key", [KEY, jax.random.PRNGKey(0), 10], ids=["key", "old key", "count"])
@pytest.mark.parametrize(
    ("model", "outputs"),
    [(GP(), 1), (GP(), 2), (Kriging(), 1), (FullyBayesianGP(), 1), (AggregatedGP(), 1)],
)
def test_a_key_in_place_of_base_samples_is_explained(posterior_of, model, outputs, key):
    with pytest.raises(TypeError, match=r"standard normals.*jax\.random\.normal\(key"):
        jax.eval_shape(lambda own: own.sample(np.zeros((2, 3)), key), posterior_of(model, outputs))


@pytest.fixture(scope="module")
def posterior_of():
    """Only its shapes, which need no compilation."""
    known = {}

    def shapes(model, outputs):
        x, y = sample_data()
        data = Dataset.of(x, y if outputs == 1 else np.column_stack([y, y]))
        if (key := (type(model), outputs)) not in known:
            known[key] = jax.eval_shape(lambda: model.posterior(data, model.init(data)))
        return known[key]

    return shapes


def noisy(x, key):
    return x @ x + jax.random.normal(key)


@pytest.mark.parametrize("function", [noisy, jax.jit(noisy), Partial(noisy)])
def test_a_function_of_a_key_is_sent_to_stochastic(function):
    with pytest.raises(TypeError, match=r"\(x, key\).*stochastic=True"):
        jbo.run(RANDOM, function, SQUARE, budget=3, key=KEY)
    with pytest.raises(TypeError, match=r"\(x, key\).*stochastic=True"):
        jbo.sweep(RANDOM, function, SQUARE, budget=3, replications=2)
    with pytest.raises(TypeError, match=r"\(x, key\).*noisy=True"):
        jbo.minimize(function, SQUARE, budget=3, algorithm=RANDOM, catch=Exception)


def test_a_function_that_lacks_an_argument_is_told_how_it_is_called():
    with pytest.raises(TypeError, match=r"called as function\(x, key\)"):
        jbo.run(RANDOM, lambda x: jnp.sum(x), SQUARE, budget=3, key=KEY, stochastic=True)
    with pytest.raises(TypeError, match=r"called as function\(x, parameter\)"):
        jbo.sweep(RANDOM, lambda x: x[0], SQUARE, budget=3, replications=2, parameters=[1.0])


def test_nested_results_are_named_with_the_way_to_one_level(swept):
    with pytest.raises(TypeError, match=r"results\['small'\].*nested.*results\[parameter\]"):
        jbo.stats.compare(swept)
    with pytest.raises(TypeError, match="take one at a time"):
        jbo.stats.regret(swept["small"], 0)
    with pytest.raises(TypeError, match="array of numbers"):
        jbo.stats.interval(swept["small"])
