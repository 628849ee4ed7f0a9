import jax
import numpy as np
import pytest
from helpers import matern52, sample_data
from scipy import stats
from tinygp import kernels

import jbo
from jbo.models import GP, Dataset, Priors, WarpedGP

KEY = jax.random.key(0)


def test_a_tilted_likelihood_is_that_of_the_mixed_coordinates():
    x, y = sample_data(n=20, dim=3)
    data, model = Dataset.of(x, y, capacity=24), GP(tilt=0.2)
    lengthscale = np.array([0.3, 0.8, 0.5])
    values = {"tilt": np.array([0.4, -0.7, 0.1]), "lengthscale": lengthscale}
    found = jax.jit(model._log_likelihood(data))(values | {"amplitude": 1.2, "noise": 0.1})

    mixed = (x / lengthscale) @ np.array([[1, 0.4, -0.7], [0.4, 1, 0.1], [-0.7, 0.1, 1]])
    gram = 1.2**2 * matern52(mixed, mixed, np.ones(3)) + 0.1**2 * np.eye(20)
    z, weights = y / y.std(ddof=1), np.linalg.solve(gram, np.ones(20))
    expected = stats.multivariate_normal.logpdf(z - weights @ z / weights.sum(), cov=gram)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.slow
def test_a_tilt_finds_a_diagonal_valley():
    x, new = np.random.default_rng(0).random((2, 25, 2))
    data = Dataset.of(x, np.sin(8 * (x[:, 0] - x[:, 1])))

    def error_and_fit(model):
        fit = jax.jit(model.fit)(KEY, data)
        predicted = model.posterior(data, fit).mean(new)
        return np.std(predicted - np.sin(8 * (new[:, 0] - new[:, 1]))), fit.hyperparameters

    tilted_error, fitted = error_and_fit(GP(tilt=0.2))
    assert tilted_error < error_and_fit(GP())[0] / 3
    np.testing.assert_allclose(fitted["tilt"], [[0, -1], [-1, 0]], atol=0.1)


def test_padding_and_categories_are_not_tilted():
    x, y = sample_data(n=8, dim=5)
    data = Dataset.of(x, y)._replace(active_dims=np.arange(5) < 4)
    space = GP(tilt=0.2, groups=np.array([-1, 1, 1, -1, -1]))._space(data)
    is_free = space.split(space.box().upper)["tilt"] > 0
    assert np.transpose(np.tril_indices(5, -1))[np.asarray(is_free)].tolist() == [[3, 0]]


@pytest.mark.parametrize("noisy", [False, True])
def test_each_prior_peaks_where_it_is_told_to(noisy):
    numbers = dict(zip(Priors.__dataclass_fields__, np.linspace(0.2, 1.3, 12), strict=True))
    model = WarpedGP(priors=Priors(**numbers), noisy=noisy, groups=np.array([-1, 1, 1]))
    space = model._space(Dataset.of(*sample_data(n=8, dim=3)))
    found = space.log_prior(dict.fromkeys(space.hyperparameters, 0.6) | {"lengthscale": np.ones(3)})

    def density(value, peak, width):
        return stats.lognorm(width, scale=peak * np.exp(width**2)).logpdf(value)

    prefix = "noisy_" * noisy
    peaks = numbers["lengthscale"] * np.sqrt(2) * np.array([1, numbers["category_factor"]])
    expected = density(1, peaks, numbers[f"{prefix}lengthscale_width"]).sum()
    for name in ("amplitude", f"{prefix}noise", "knee"):
        expected += density(0.6, numbers[name], numbers[f"{name}_width"])
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Priors(noise=0.0), "noise must be"),
        (lambda: GP(priors={"noise": 0.1}), "priors must be"),
        (lambda: GP(tilt=0.0), "tilt must be"),
        (lambda: GP(tilt=0.2, kernel=kernels.Matern32()), "With a tilt, kernel"),
        (lambda: jbo.models.GradientGP(tilt=0.2), "GradientGP takes no tilt"),
        (lambda: GP(tilt=0.2).init(Dataset.empty(4, 33)), "at most 32 dimensions"),
        (lambda: jbo.BO(model=GP(tilt=0.2)).init(KEY, jbo.Domain(2, gradients=True), 9), "no Fid"),
    ],
)
def test_what_cannot_work_is_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
