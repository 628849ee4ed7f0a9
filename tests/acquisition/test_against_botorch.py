"""Values and gradients with the same data, hyperparameters and base samples."""

import jax
import numpy as np
import pytest
from helpers import sample_data

import jbo
from jbo.acquisition import (
    Context,
    LogMES,
    Pareto,
    qEI,
    qKG,
    qLogEI,
    qLogNEI,
    qNEI,
    qNIPV,
    qPI,
    qSimpleRegret,
    qUCB,
)
from jbo.models import Dataset, gaussian_posterior
from jbo.models.stacked import Independent
from jbo.numerics.fidelities import Fidelities

torch = pytest.importorskip("torch")
theirs = pytest.importorskip("botorch.acquisition")

from botorch.acquisition import max_value_entropy_search as entropy  # noqa: E402
from botorch.acquisition.active_learning import qNegIntegratedPosteriorVariance  # noqa: E402
from botorch.acquisition.multi_objective import logei, monte_carlo  # noqa: E402
from botorch.models import ModelList  # noqa: E402
from botorch.sampling import IIDNormalSampler, ListSampler  # noqa: E402

from jbo_benchmarks.peers.botorch_peer import matching_gp  # noqa: E402

pytestmark = [pytest.mark.peer, pytest.mark.filterwarnings("ignore")]
SETTINGS = {"lengthscale": np.array([0.3, 0.6, 0.4]), "amplitude": 1.3, "noise": 0.2, "mean": 0.4}
X, Y = sample_data(n=12)
BEST = float(np.quantile(Y, 0.2))


class Fixed(IIDNormalSampler):
    """BoTorch models −y, so its base samples are jbo's, negated."""

    def __init__(self, base):
        super().__init__(torch.Size([len(base)]))
        self.given = torch.tensor(-base)

    def _construct_base_samples(self, posterior):
        batch = [1] * (len(posterior.base_sample_shape) - 1)
        size = posterior.base_sample_shape[-1]
        self.base_samples = self.given[:, :size].reshape(-1, *batch, size)

    def _update_base_samples(self, posterior, base_sampler):
        self._construct_base_samples(posterior)


def assert_same(ours, peer, x, **changes):
    def score(x):
        data = Dataset.of(X, Y)
        options = {"size": 3, "best": BEST, "scale": 1.0} | changes
        posterior = gaussian_posterior(data, **SETTINGS)
        return ours(Context(posterior=posterior, data=data, key=jax.random.key(0), **options))(x)

    value, gradient = jax.jit(jax.value_and_grad(score))(x)
    points = torch.tensor(x, requires_grad=True)
    expected = peer(points[None]).sum()
    expected.backward()
    assert np.abs(gradient).max() > 1e-4
    np.testing.assert_allclose(value, expected.item(), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(gradient, points.grad, rtol=1e-6, atol=1e-8)


def scalar(value):
    return torch.tensor(value, dtype=torch.float64)


NOISY = {"X_baseline": torch.tensor(X), "prune_baseline": False, "cache_root": False}
PAIRS = {
    "qEI": (qEI, {}, theirs.qExpectedImprovement, {"best_f": scalar(-BEST)}),
    "qLogEI": (qLogEI, {}, theirs.qLogExpectedImprovement, {"best_f": scalar(-BEST)}),
    "qNEI": (qNEI, {}, theirs.qNoisyExpectedImprovement, NOISY),
    "qLogNEI": (qLogNEI, {}, theirs.qLogNoisyExpectedImprovement, NOISY),
    "qUCB": (qUCB, {"beta": 3.0}, theirs.qUpperConfidenceBound, {"beta": 3.0}),
    "qPI": (
        qPI,
        {"temperature": 0.125},
        theirs.qProbabilityOfImprovement,
        {"best_f": scalar(-BEST), "tau": 0.125},
    ),
    "qSimpleRegret": (qSimpleRegret, {}, theirs.qSimpleRegret, {}),
}


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.thorough
def test_myopic_acquisitions(name):
    ours, options, peer, peer_options = PAIRS[name]
    rng = np.random.default_rng(1)
    base = rng.normal(size=(64, 3 + 12 * ("NEI" in name)))
    peer = peer(matching_gp(X, Y, SETTINGS), sampler=Fixed(base), **peer_options)
    assert_same(ours(samples=base, **options), peer, rng.random((3, 3)))


def test_log_ei_where_no_draw_improves():
    rng = np.random.default_rng(2)
    base = rng.normal(size=(64, 3))
    peer = theirs.qLogExpectedImprovement(matching_gp(X, Y, SETTINGS), scalar(20.0), Fixed(base))
    assert_same(qLogEI(samples=base), peer, rng.random((3, 3)), best=-20.0)


def test_pending_points_join_the_batch():
    rng = np.random.default_rng(3)
    base, pending = rng.normal(size=(64, 5)), rng.random((2, 3))
    peer = theirs.qLogExpectedImprovement(matching_gp(X, Y, SETTINGS), scalar(-BEST), Fixed(base))
    assert_same(
        qLogEI(samples=base),
        lambda x: peer(torch.cat([torch.tensor(pending)[None], x], dim=1)),
        rng.random((3, 3)),
        pending=jbo.Batch(pending, np.ones(2, bool)),
    )


def test_one_shot_knowledge_gradient():
    rng = np.random.default_rng(4)
    base = rng.normal(size=(16, 3))
    peer = theirs.qKnowledgeGradient(
        matching_gp(X, Y, SETTINGS), 16, sampler=Fixed(base), current_value=scalar(-BEST)
    )
    assert_same(qKG(fantasies=base), peer, rng.random((3 + 16, 3)))


@pytest.mark.thorough
def test_integrated_variance():
    rng = np.random.default_rng(5)
    places = rng.random((20, 3))
    peer = qNegIntegratedPosteriorVariance(matching_gp(X, Y, SETTINGS), torch.tensor(places))
    x, data = rng.random((3, 3)), Dataset.of(X, Y)
    posterior = gaussian_posterior(data, **SETTINGS)
    score = qNIPV(points=places)(
        Context(posterior=posterior, data=data, key=jax.random.key(0), size=3)
    )
    value, gradient = jax.jit(jax.value_and_grad(score))(x)
    # BoTorch's own gradient here is not the slope of its values, so take differences of those.
    up, at, down = (peer(torch.tensor(x + step)[None]).item() for step in (1e-5, 0, -1e-5))
    np.testing.assert_allclose([value, gradient.sum()], [at, (up - down) / 2e-5], rtol=1e-6)


@pytest.mark.parametrize(
    ("ours", "peer", "tolerance"),
    [
        (qNEI, monte_carlo.qNoisyExpectedHypervolumeImprovement, 1e-6),
        # The two smooth the sides of a box in different ways.
        (qLogNEI, logei.qLogNoisyExpectedHypervolumeImprovement, 0.02),
    ],
)
@pytest.mark.thorough
def test_noisy_hypervolume_improvement(ours, peer, tolerance, monkeypatch):
    # BoTorch would first spend a minute building a C++ form of its Python code.
    monkeypatch.setattr(logei, "_load_attempted", True, raising=False)
    rng = np.random.default_rng(6)
    y, reference = np.column_stack([Y, np.cos(4 * X[:, 1]) - Y]), (1.5, 1.2)
    base, x = rng.normal(size=(32, 12 + 2, 2)), rng.random((2, 3))

    def score(x):
        each = jax.vmap(lambda one: gaussian_posterior(Dataset.of(X, one), **SETTINGS))(y.T)
        options = {"objective": Pareto(reference=reference), "size": 2, "key": jax.random.key(0)}
        context = Context(posterior=Independent(members=each), data=Dataset.of(X, y), **options)
        return ours(samples=base)(context)(x)

    value, gradient = jax.jit(jax.value_and_grad(score))(x)
    model = ModelList(*(matching_gp(X, one, SETTINGS) for one in y.T))
    sampler = ListSampler(Fixed(base[..., 0]), Fixed(base[..., 1]))
    points = torch.tensor(x, requires_grad=True)
    expected = peer(model, [-1.5, -1.2], sampler=sampler, **NOISY)(points[None]).sum()
    expected.backward()
    np.testing.assert_allclose(value, expected.item(), atol=tolerance)
    np.testing.assert_allclose(gradient, points.grad, atol=5 * tolerance * np.abs(gradient).max())


@pytest.mark.parametrize("has_fidelity", [False, True])
def test_max_value_entropy(has_fidelity):
    lowest, x = np.array([-1.6, -1.2, -2.1]), np.array([[0.85, 0.4, 0.7]])
    model, domain = matching_gp(X, Y, SETTINGS), jbo.Domain(3)
    peer = entropy.qLowerBoundMaxValueEntropy(model, torch.tensor(X), num_mv_samples=3)
    peer.posterior_max_values = torch.tensor(-lowest[:, None])
    points = at_top = torch.tensor(x)[None]
    if has_fidelity:
        domain = jbo.Domain(3, fidelities=Fidelities.of(2, (0, 1), (0.1, 1)))
        at_top = torch.tensor([[[0.85, 0.4, 1.0]]], dtype=torch.float64)
    both = model.posterior(torch.cat([points, at_top], dim=1))
    covariance = both.distribution.covariance_matrix
    moments = both.mean[:, 1], covariance[:, 1, 1:], covariance[:, :1, 1:]
    expected = peer._compute_information_gain(points, *moments) if has_fidelity else peer(points)
    options = {"data": Dataset.of(X, Y), "key": jax.random.key(0), "domain": domain}
    context = Context(posterior=gaussian_posterior(options["data"], **SETTINGS), **options)
    ours = jax.jit(lambda x: LogMES(samples=lowest)(context)(x))(x)
    np.testing.assert_allclose(np.exp(ours), expected.item(), rtol=1e-6)
