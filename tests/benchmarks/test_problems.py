"""The problems of the papers on many dimensions and many optima."""

import numpy as np
import pytest
from scipy import optimize

from jbo_benchmarks.problems import cascade, high_dimensional, multimodal, network, repeated
from jbo_benchmarks.reproduce.mambo.methods import leaders

HARTMANN = np.array([0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573])


@pytest.mark.parametrize(
    ("name", "start"),
    [("eggholder", [512, 404]), ("price", 1 / high_dimensional.SENSITIVITIES + 2400)],
)
def test_stated_minima_are_scipys(name, start):
    core = high_dimensional.CORES[name]
    found = optimize.minimize(core.function, start, bounds=core.bounds, tol=1e-15)
    np.testing.assert_allclose(found.fun, core.minimum, atol=1e-3)


@pytest.mark.parametrize("rotated", [False, True])
def test_hidden_functions_have_their_optimum_and_their_noise(rotated):
    function, rng = high_dimensional.Hidden("branin", 3, rotated), np.random.default_rng(0)
    x = 0.5 + function.directions @ (np.array([np.pi + 5, 2.275]) / 15 - 0.5)
    assert np.all((x >= 0) & (x <= 1))
    assert abs(function.regret(x)) < 1e-12
    griewank = 1 + (np.pi**2 + 2.275**2) / 4000 + np.cos(2.275 / 2**0.5)
    values = [function.observe(x, rng) for _ in range(4000)]
    np.testing.assert_allclose(np.var(values), griewank / 2, rtol=0.1)


@pytest.mark.peer
def test_the_cascade_is_opencvs():
    import cv2

    lfw_subset = pytest.importorskip("skimage.data").lfw_subset
    windows = np.concatenate([cascade.windows_of(image)[::9] for image in lfw_subset()[::5]])
    sums, theirs = cascade.stage_sums(windows), cv2.CascadeClassifier(cascade.cascade_path())
    passes = np.all(sums >= cascade.load_cascade().thresholds, axis=1)
    assert 20 < passes.sum() < len(passes) / 2
    for window, own, is_face in zip(windows, sums, passes, strict=True):
        *_, last = theirs.detectMultiScale3(window, minNeighbors=0, outputRejectLevels=True)
        np.testing.assert_allclose(np.ravel(last), own[-1:] if is_face else [], rtol=1e-6)


def test_leaders_have_the_lowest_mean_so_far():
    xs, ys = np.array([[2.0], [1], [1], [3], [2]]), np.array([5.0, 4, 8, 7, 11])
    assert list(leaders(xs, ys)) == [0, 1, 0, 0, 1]


@pytest.mark.parametrize(
    ("name", "block"),
    [("branin", (np.array([np.pi, 2.275]) - [2.5, 7.5]) / 7.5), ("hartmann", 2 * HARTMANN - 1)],
)
def test_repeated_functions_average_shuffled_blocks(name, block):
    order, x = repeated.instance(name, 13, 0), np.zeros(13)
    x[order] = np.resize(block, 13)
    assert abs(repeated.FUNCTIONS[name](order, x)) < 1e-6
    assert repeated.FUNCTIONS[name](order, np.resize(block, 13)) > 0.1


@pytest.mark.float64
def test_the_network_is_numpys():
    rng = np.random.default_rng(0)
    data, weights = (rng.random((5, 8)), rng.random(5)), rng.normal(size=network.weight_count(3))
    signal = data[0]
    for matrix in np.split(weights[:310].reshape(-1, 10), [9, 20]):
        signal = np.tanh(np.c_[signal, np.ones(5)] @ matrix)
    expected = np.mean((np.c_[signal, np.ones(5)] @ weights[310:] - data[1]) ** 2)
    np.testing.assert_allclose(network.squared_error(data, weights), expected)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("shubert2", [-7.08, 4.86]),
        ("langermann2", [2.003, 1.006]),
        ("langermann6", [2, 1, 3, 2, 5, 8]),
        ("langermann10", [8, 6, 7, 2, 5, 3, 1, 9, 4, 2]),
        ("schwefel4", [420] * 4),
        ("rastrigin6", [0.01] * 6),
    ],
)
def test_multimodal_minima_are_scipys(name, start):
    problem = multimodal.PROBLEMS[name]
    found = optimize.minimize(problem.function, start, bounds=problem.bounds, tol=1e-15)
    np.testing.assert_allclose(found.fun, problem.minimum, atol=2e-6)
