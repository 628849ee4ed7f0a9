"""The JAX simulations have the means that theory gives, and those of SimOpt's simulators."""

import functools
import sys

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

from jbo_benchmarks.peers import simopt_peer
from jbo_benchmarks.precision import float64
from jbo_benchmarks.simulations import SIMULATIONS

TOLERANCE = 4  # standard errors
SAMPLES = 20_000


def losses(name, points, samples=SAMPLES):
    """[points, samples]. It is traced anew in each call, so it sees a patched constant."""
    simulation = SIMULATIONS[name]
    p = dict(zip(simulation.space, np.transpose(points).astype(float), strict=True))
    keys = jax.random.split(jax.random.key(0), samples)
    at_one_point = jax.vmap(simulation.simulate, (None, 0))
    return np.asarray(jax.jit(jax.vmap(at_one_point, (0, None)))(p, keys), float)


def patch(monkeypatch, name, constant, value):
    monkeypatch.setattr(sys.modules[SIMULATIONS[name].simulate.__module__], constant, value)


def errors_from(means, samples):
    return np.abs(samples.mean(axis=1) - means) / stats.sem(samples, axis=1)


def newsvendor_mean(quantity):
    mean_sold = integrate.quad(stats.burr12(2, 20).sf, 0, quantity)[0]
    return (5 - 1) * quantity - (9 - 1) * mean_sold


def queue_mean(rate):
    """In the steady state, which the warm-up reaches at these rates."""
    return 1 / (rate - 1.5) + 0.1 * rate**2


def inventory_mean(s, S):
    """With s = S, each day's demand is ordered again. Far from a shortage, the stock is then S
    less the day's own demand and the six that are on order on average."""
    return 36 + 2 * 100 + S - 7 * 100


def estimation_mean(factor, shape):
    def given_first(first):
        mean_log_second = special.digamma(2 * first)
        second = (
            (factor * first - 1) * mean_log_second - 2 * first - special.gammaln(factor * first)
        )
        return -stats.gamma.logpdf(first, shape) - second

    return stats.gamma(5).expect(given_first)


# The closed form, where to check it, and a mistake that the check must catch.
CLOSED_FORMS = {
    "newsvendor": (newsvendor_mean, [[0.1], [0.19], [0.6]], ("BURR_K", 18.0)),
    "queue": (queue_mean, [[3.5], [5], [9]], ("ARRIVAL_RATE", 1.52)),
    "inventory": (inventory_mean, [[3000, 3000]], ("MEAN_LEAD_DAYS", 6.1)),
    "estimation": (estimation_mean, [[2, 5], [1, 1], [3, 8]], ("TRUE_SHAPE", 5.2)),
}


@pytest.mark.parametrize(
    "name",
    [
        "newsvendor",
        pytest.param("queue", marks=pytest.mark.slow),
        pytest.param("inventory", marks=pytest.mark.slow),
        pytest.param("estimation", marks=pytest.mark.slow),
    ],
)
def test_a_mean_is_its_closed_form(name, monkeypatch):
    mean, points, mistake = CLOSED_FORMS[name]
    expected = [mean(*point) for point in points]
    assert errors_from(expected, losses(name, points)).max() < TOLERANCE
    patch(monkeypatch, name, *mistake)
    assert errors_from(expected, losses(name, points)).max() > TOLERANCE


# Where to compare, with how many of SimOpt's replications, and mistakes that must be caught.
AGAINST_SIMOPT = {
    "inventory by gap": (
        [[600, 600], [0, 50], [450, 100], [100, 1500]],
        1500,
        {"BACKORDER_COST": 3.8, "ORDER_COST": 20.0, "MEAN_LEAD_DAYS": 6.2},
    ),
    "queue": ([[0], [1], [2.8], [5]], 150, {"ARRIVAL_RATE": 1.65, "WARM_UP_CUSTOMERS": 30}),
    "newsvendor": ([[0.1], [0.19], [0.6]], 10_000, {"SALVAGE_PRICE": 1.2, "BURR_C": 2.1}),
    # This loss has no noise, so a few replications are enough.
    "substitution": ([[3] * 10, [0.5] * 10, [0, 9.5] * 5], 20, {"CUSTOMERS": 29, "UNIT_COST": 5.1}),
    "activity network": (
        [[8] * 13, [1] * 13, np.geomspace(0.1, 10, 13), np.geomspace(10, 0.1, 13)],
        3000,
        {"SPEED_COST": 1.05},
    ),
    "iron ore": (
        [[80, 40, 100], [105, 100, 110], [0, 0, 200], [120, 60, 0]],
        600,
        {"HOLDING_COST": 1.05, "PRICE_STEP_DEVIATION": 6.5, "STOCK_TO_STOP_AT": 6900.0},
    ),
    "estimation": ([[2, 5], [1, 1], [3, 8]], 10_000, {"TRUE_FACTOR": 2.1}),
}


def simopt_problem(name):
    pytest.importorskip("simopt")
    return simopt_peer.problem_in_box(SIMULATIONS[name].simopt_name, highs=None, budget=1)


@functools.cache
def simopts_losses(name):
    points, replications, _ = AGAINST_SIMOPT[name]
    problem = simopt_problem(name)
    return np.array([simopt_peer.losses(problem, point, replications) for point in points])


def errors_from_simopt(name):
    theirs = simopts_losses(name)
    ours = losses(name, AGAINST_SIMOPT[name][0], samples=5000)
    standard_error = np.hypot(stats.sem(ours, axis=1), stats.sem(theirs, axis=1))
    # Some points have no noise at all, and differ by float32's rounding.
    rounding = 1e-6 * np.abs(theirs.mean(axis=1))
    return np.abs(ours.mean(axis=1) - theirs.mean(axis=1)) / (standard_error + rounding)


@pytest.mark.slow
@pytest.mark.peer
@pytest.mark.parametrize("name", AGAINST_SIMOPT)
def test_a_mean_is_simopts(name, monkeypatch):
    assert errors_from_simopt(name).max() < TOLERANCE
    for constant, value in AGAINST_SIMOPT[name][2].items():
        with monkeypatch.context() as temporary:
            patch(temporary, name, constant, value)
            assert errors_from_simopt(name).max() > TOLERANCE, constant


@pytest.mark.slow
@pytest.mark.peer
@pytest.mark.parametrize("name", [name for name, one in SIMULATIONS.items() if one.simopt_name])
def test_a_problem_starts_and_is_bounded_below_as_simopts(name):
    assert name in AGAINST_SIMOPT
    simulation = SIMULATIONS[name]
    problem = simopt_problem(name)
    assert list(simulation.x0) == list(simulation.space)
    assert tuple(simulation.x0.values()) == problem.factors["initial_solution"]
    assert tuple(parameter.low for parameter in simulation.space.values()) == problem.lower_bounds


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", SIMULATIONS)
def test_losses_are_finite_at_the_bounds_in_either_precision(name, dtype):
    simulation = SIMULATIONS[name]
    ends = {key: np.array([one.low, one.high], dtype) for key, one in simulation.space.items()}
    with float64(dtype == np.float64):
        found = jax.jit(jax.vmap(simulation.simulate, (0, None)))(ends, jax.random.key(0))
    assert found.dtype == dtype
    assert np.isfinite(found).all()


def test_near_points_share_their_noise():
    near, other = losses("inventory", [[500, 700], [520, 730]], samples=300)
    assert np.std(near - other) < 0.5 * np.std(near)
