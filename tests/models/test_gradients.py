"""The posterior given gradients, against a dense GP whose blocks are the kernel's autodiff."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SQUARE, sample_data
from scipy import stats

import jbo
from jbo.models import Dataset, GradientGP
from jbo.models.fitting import Fit

X, Y = sample_data(n=5, dim=2, noise=0)
GRADIENTS = np.column_stack([5 * np.cos(5 * X[:, 0]), 2 * X[:, 1]])
GRADIENTS[3, 1] = np.nan
ODDS, ZOOM, SLOPE_NOISE, LENGTHSCALE, AMPLITUDE, NOISE = (
    0.1,
    3.0,
    0.05,
    np.array([0.5, 0.9]),
    1.3,
    0.02,
)
FIT = Fit.start(jnp.log(jnp.array([ODDS, ZOOM, *LENGTHSCALE, AMPLITUDE, SLOPE_NOISE, NOISE])))


def profile(kernel, squares):
    if kernel == "rbf":
        return jnp.exp(-squares / 2)
    r = jnp.sqrt(5 * jnp.where(squares > 0, squares, 1))  # at 0, by its Taylor series
    return jnp.where(squares > 0, (1 + r + r**2 / 3) * jnp.exp(-r), 1 - 5 * squares / 6)


def dense(kernel, new, rows):
    """The mean and covariance at `new`, and the likelihood, with the gradients of some `rows`."""

    def k(a, b):
        squares = jnp.sum(((a - b) / LENGTHSCALE) ** 2)
        both = profile(kernel, squares) + ODDS * profile(kernel, ZOOM**2 * squares)
        return (AMPLITUDE * Y.std(ddof=1)) ** 2 * both / (1 + ODDS)

    def observed(function):
        return jnp.append(jax.vmap(function)(X), jax.vmap(jax.grad(function))(X))

    def against(a):
        return observed(lambda b: k(a, b))

    gram = jnp.vstack([jax.vmap(against)(X), *jax.vmap(jax.jacfwd(against))(X).transpose(0, 2, 1)])
    errors = Y.std(ddof=1) * np.append(np.full(5, NOISE), np.tile(SLOPE_NOISE / LENGTHSCALE, 5))
    y = np.append(Y, np.where(np.isin(np.arange(5), rows)[:, None], GRADIENTS, np.nan))
    known, ones = np.isfinite(y), (np.arange(15) < 5).astype(float)
    gram, y, ones = (np.array(gram) + np.diag(errors**2))[known][:, known], y[known], ones[known]
    mean = ones @ np.linalg.solve(gram, y) / (ones @ np.linalg.solve(gram, ones))
    cross = np.array(jax.vmap(against)(new))[:, known]
    prior, solved = (
        jax.vmap(jax.vmap(k, (None, 0)), (0, None))(new, new),
        np.linalg.solve(gram, cross.T).T,
    )
    likelihood = stats.multivariate_normal(mean * ones, gram).logpdf(y)
    return mean + solved @ (y - mean * ones), prior - solved @ cross.T, likelihood


@pytest.mark.parametrize(("kernel", "kept"), [("matern52", 5), ("rbf", 2)])
@pytest.mark.slow
def test_the_posterior_and_the_likelihood_are_those_of_the_differentiated_kernel(kernel, kept):
    model = GradientGP(kernel=kernel, points=X, gradients=GRADIENTS, max_derivatives=2 * kept)
    new, data = np.random.default_rng(1).random((3, 2)), Dataset.of(X, Y, capacity=7)

    @jax.jit
    def found():
        posterior = model.posterior(data, FIT)
        standardised = model._log_likelihood(model._training_rows(data))
        likelihoods = (
            posterior.log_likelihood(),
            standardised(model._space(data).unpack(FIT.parameters)) - 5 * np.log(Y.std(ddof=1)),
        )
        return posterior.mean(new), posterior.covariance(new), jnp.array(likelihoods)

    nearest = np.argsort(np.sum((X - X[Y.argmin()]) ** 2, axis=1))[:kept]
    for ours, expected in zip(found(), dense(kernel, new, nearest), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_a_sample_path_has_the_observed_slopes():
    model = GradientGP(points=X, gradients=GRADIENTS)

    def slope(key):
        path = model.posterior(Dataset.of(X, Y), FIT).sample_path(key)
        return jax.grad(lambda x: path(x[None])[0])(X[0])

    np.testing.assert_allclose(jax.jit(slope)(jax.random.key(0)), GRADIENTS[0], atol=0.3)


@pytest.mark.slow
def test_a_sweep_gains_from_autodiff():
    def wide_bowl(x):
        return jnp.sum((x - jnp.linspace(-2, 2, 8)) ** 2)

    options = {"budget": 14, "replications": 2, "gradients": True}
    assert jbo.sweep(jbo.BO(n_init=4), wide_bowl, [(-5, 5)] * 8, **options).y.max() < 0.1


@pytest.mark.slow
def test_gradients_by_name_follow_a_log_scale_a_direction_and_a_file(tmp_path):
    space = {"kind": jbo.Categorical(["a", "b"]), "rate": jbo.Real(1e-4, 1, log=True)}
    space |= {f"x{i}": jbo.Real(-3, 3) for i in range(4)}

    def gain(params):
        kind, rate, *x = params.values()
        x, log = np.array(x) - 1, np.log(rate / 0.03)
        return -(log**2) - x @ x - (kind == "a"), [-2 * log / rate, *(-2 * x)]

    result = jbo.maximize(gain, space, budget=18, jac=True, seed=0, path=tmp_path / "s.db")
    assert result.y > -0.01
    first = jbo.Study(path=tmp_path / "s.db").trials[0]
    assert list(first.gradient.values()) == gain(first.params)[1]


def test_a_study_keeps_gradients_in_its_tables(tmp_path):
    study = jbo.Study(SQUARE, gradients=True)
    study.correct(study.add([0, 1], 1.0, gradient=np.array([0.5, -2])), 2.0)
    study.to_file(tmp_path / "t.csv")
    (trial,) = jbo.Study(SQUARE, gradients=True).add_file(tmp_path / "t.csv")
    assert (trial.value, list(trial.gradient)) == (2, [0.5, -2])
    with pytest.raises(ValueError, match="derivatives in"):
        study.add([0, 1], 1.0, gradient=[1, 2, 3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": jbo.TuRBO()}, "TuRBO makes no use of gradients"),
        ({"algorithm": jbo.BO(model=jbo.models.Kriging())}, "Kriging makes no use"),
        ({"objectives": {"a": "min", "b": "min"}}, "both gradients and several objectives"),
        ({"space": [(0, 1), jbo.Fidelity(1, 9)]}, "both gradients and a Fidelity"),
        ({"space": [(0, 1)] * 200}, "max_derivatives=192"),
        ({"space": {"n": jbo.Integer(0, 9)}}, "need a Real"),
    ],
)
def test_what_cannot_use_them_is_refused_before_the_first_evaluation(options, message):
    with pytest.raises(ValueError, match=message):
        jbo.minimize(pytest.fail, budget=9, jac=True, **{"space": SQUARE} | options)


@pytest.mark.slow
def test_given_gradients_belong_to_the_first_output_alone():
    x = np.linspace(0, 1, 8)[:, None]
    model = GradientGP(points=x, gradients=6 * np.cos(6 * x))
    data = Dataset.of(x, np.sin(6 * x) * np.array([1, -1]))

    def slopes(point):
        posterior = model.posterior(data, model.fit(jax.random.key(0), data))
        return jax.jacfwd(posterior.mean)(point).ravel()

    expected = 6 * np.cos(3) * np.array([1, -1])
    np.testing.assert_allclose(jax.jit(slopes)(np.full((1, 1), 0.5)), expected, rtol=0.1)
