import jax
import numpy as np
import pytest
from helpers import BUDGET, SQUARE, bowl
from scipy.spatial.distance import pdist

import jbo
from jbo.acquisition import Context, LogHEI
from jbo.models import Kriging
from jbo_benchmarks.problems.synthetic import PROBLEMS
from jbo_benchmarks.reproduce.hei.methods import METHODS, epsilon_ei


@pytest.mark.parametrize("name", ["branin", "camel3", "camel6"])
@pytest.mark.slow
def test_it_converges_to_six_digits(name):
    problem = PROBLEMS[name]
    gaps = [
        jbo.minimize(problem.function, problem.bounds, budget=120, algorithm=jbo.HEI(), seed=seed).y
        - problem.minimum
        for seed in range(5)
    ]
    assert np.median(gaps) < 1e-6


@pytest.mark.parametrize(
    ("function", "order", "minimum"), [(lambda x: 2 * x[0] - x[1], 1, -5), (bowl, 2, 0)]
)
@pytest.mark.slow
def test_an_exact_polynomial_is_solved(function, order, minimum):
    options = {"budget": BUDGET, "algorithm": jbo.HEI()}
    result, *_ = runs = [jbo.minimize(function, SQUARE, seed=seed, **options) for seed in range(9)]
    assert result.diagnostics["order"] == order
    assert np.isfinite(result.xs).all()
    assert np.median([run.ys[:15].min() for run in runs]) < minimum + 1e-8
    slices = ((result.xs[:13] - [-1, 0]) / 3 * 13).astype(int)  # the design: half the budget
    assert np.all(np.sort(slices, axis=0) == np.arange(13)[:, None])


@pytest.mark.slow
def test_noise_does_not_crash_it():
    rng = np.random.default_rng(0)
    result = jbo.minimize(
        lambda x: bowl(x) + 0.1 * rng.normal(), SQUARE, budget=120, algorithm=jbo.HEI(), seed=0
    )
    assert result.failures == 0
    assert bowl(result.x) < 0.3


def test_epsilon_ei_is_uniform_one_time_in_ten():
    data = jbo.models.Dataset.of(np.array([[0.1], [0.5], [0.6], [0.9]]), np.array([3.0, 0, 1, 2]))
    model = METHODS["ε-EI-OK"].model

    @jax.jit
    def choices(keys):
        known = Context(posterior=model.posterior(data, model.init(data)), data=data, key=keys[0])
        grid = jax.numpy.linspace(0, 1, 101)[:, None, None]
        return jax.vmap(lambda key: jax.vmap(epsilon_ei(known.replace(key=key)))(grid).argmax())(
            keys
        )

    chosen = np.asarray(choices(jax.random.split(jax.random.key(0), 4000)))
    others = chosen[chosen != np.median(chosen)]
    np.testing.assert_allclose([len(others) / 4000, others.mean() / 500], 0.1, atol=0.015)


@pytest.mark.slow
def test_stabilised_batches():
    algorithm = jbo.HEI(prior="weak", batch_size=3, stabilize=True)
    problem = PROBLEMS["branin"]
    result = jbo.run(algorithm, problem.function, problem.bounds, budget=50, key=jax.random.key(0))
    assert pdist(result.xs).min() > 1e-3
    assert result.y < problem.minimum + 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jbo.HEI(prior="strong"), "prior must be"),
        (lambda: jbo.HEI(prior=(-1.0, 1.0)), "prior's a"),
        (lambda: jbo.HEI(hyperprior=(2.0, 0.0)), "hyperprior's scale"),
        (lambda: jbo.HEI(basis=[1, 2]), "basis must be a function"),
        (lambda: jbo.HEI(order=3), "order must be"),
        (lambda: jbo.HEI(stabilize=1.5), "between"),
        (lambda: jbo.HEI(order=2, n_init=4), "n_init of at least"),
        (lambda: Kriging(inflate=True), "prior=None"),
        (
            lambda: jbo.minimize(bowl, SQUARE, budget=8, algorithm=jbo.HEI(order=2)),
            "needs 9 points",
        ),
        (
            lambda: jbo.minimize(bowl, SQUARE, budget=8, algorithm=jbo.BO(acquisition=LogHEI())),
            "Kriging",
        ),
    ],
)
def test_bad_settings_are_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


MIXED = {"x": jbo.Real(0, 1), "kind": jbo.Categorical(list("abc"))}


@pytest.mark.slow
def test_a_chosen_order_holds_on_a_mixed_space():
    def function(params):
        return (params["x"] - 0.3) ** 2 + "bac".index(params["kind"])

    result = jbo.minimize(function, MIXED, budget=24, algorithm=jbo.HEI(order=1), seed=0)
    assert result.diagnostics["order"] == 1
    assert result.y < 1e-4


def test_an_order_that_a_mixed_space_cannot_support_is_named():
    with pytest.warns(RuntimeWarning, match="order=2 needs more initial points"):
        jbo.Study(MIXED, algorithm=jbo.HEI(order=2, n_init=10))
