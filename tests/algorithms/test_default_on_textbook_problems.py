"""The default must not collapse on any kind of problem, in any seed."""

from functools import partial

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import jbo
from jbo_benchmarks.corpus import boxes, fronts, methods, spaces
from jbo_benchmarks.corpus.landscapes import Origin

pytestmark = pytest.mark.slow

BRANIN = Origin("textbook", "branin", 2, 1)
HARTMANN = Origin("textbook", "hartmann3", 3, 1)


def textbook(name, dim):
    return Origin("textbook", name, dim, 1)


# Each has a limit on the median regret and on the worst, as shares of random search's median.
PROBLEMS = {
    "smooth: Branin": (partial(boxes.plain, BRANIN, 40), 1e-3, 1e-2),
    "smooth: Hartmann": (partial(boxes.plain, HARTMANN, 50), 1e-3, 1e-2),
    "ill-conditioned: ellipsoid": (partial(boxes.plain, Origin("bbob", "f10", 3, 1), 50), 0.1, 1),
    "ill-conditioned: Hilbert": (partial(boxes.plain, textbook("hilbert", 4), 50), 0.1, 0.5),
    "kinks: absolute sum": (partial(boxes.plain, textbook("absolute sum", 4), 50), 0.1, 0.3),
    "kinks: capped bowl": (partial(boxes.plain, textbook("capped bowl", 3), 50), 0.01, 0.1),
    "basins: Styblinski": (partial(boxes.plain, textbook("styblinski-tang", 2), 50), 0.01, 0.1),
    "basins: Levy": (partial(boxes.plain, textbook("levy", 4), 50), 0.3, 1),
    "idle: Branin": (partial(boxes.embedded, BRANIN, 50, 16), 0.1, 1),
    "idle: Hartmann": (partial(boxes.embedded, HARTMANN, 50, 16), 0.1, 1),
    "noise: Branin": (partial(boxes.noisy, BRANIN, 50, "normal 0.05"), 0.5, 1),
    "noise: Hartmann": (partial(boxes.noisy, HARTMANN, 50, "normal 0.05"), 0.5, 1),
    "outliers: too low": (partial(boxes.noisy, HARTMANN, 50, "low 0.04"), 0.1, 0.5),
    "outliers: multiplied": (partial(boxes.noisy, BRANIN, 50, "multiplied 0.2"), 0.3, 1),
    "constraints: Hartmann": (partial(boxes.constrained, HARTMANN, 40, 2), 0.1, 0.5),
    "constraints: failing": (partial(boxes.failing, HARTMANN, 40), 0.1, 1),
    "mixed: category": (partial(spaces.gridded, HARTMANN, 40, "rc", 4), 0.1, 1),
    "mixed: integer": (partial(spaces.gridded, HARTMANN, 40, "rri", 9), 0.1, 1),
    "categories: chain": (partial(spaces.potts_chain, 6, 5, 0.2, 0, 50), 0.3, 0.8),
    "categories: Levy": (partial(spaces.gridded, textbook("levy", 6), 50, "c", 5), 0.3, 0.8),
    "parallel: batches": (partial(boxes.plain, HARTMANN, 48, batch=4), 0.01, 0.1),
    "parallel: workers": (partial(boxes.plain, BRANIN, 48, workers=4), 0.01, 0.1),
    "long: Shekel": (partial(boxes.plain, textbook("shekel", 2), 150), 0.01, 1),
    "long: Levy": (partial(boxes.plain, textbook("levy", 4), 150), 0.05, 0.5),
}


@pytest.mark.filterwarnings("ignore:These readings")
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_is_far_ahead_of_random_search(name):
    make, median_limit, worst_limit = PROBLEMS[name]
    at_random = [methods.peer_score(methods.RandomSearch, make, False, seed) for seed in range(15)]
    regrets = [methods.jbo_score(jbo.Auto(), make, seed) for seed in range(5)]
    ratios = np.divide(regrets, np.median(at_random))
    assert np.isfinite(np.median(at_random))
    assert np.median(ratios) < median_limit, ratios
    assert ratios.max() < worst_limit, ratios


def hypervolumes(function, dim, reference, seeds):
    algorithm = jbo.Auto(objective=jbo.acquisition.Pareto(outputs=len(reference)))
    run = partial(jbo.minimize, function, [(0, 1)] * dim, budget=60, algorithm=algorithm)
    return [run(seed=seed).hypervolume(reference) for seed in range(seeds)]


def test_it_finds_the_front_of_branin_currin_in_every_seed():
    assert min(hypervolumes(fronts.branin_currin, 2, (18, 6), 10)) > 57


def test_it_reaches_the_ends_of_the_vehicle_front():
    reference = 1864.72022, 11.81993945, 0.2903999384
    assert np.median(hypervolumes(fronts.vehicle_safety, 5, reference, 3)) > 243.8


@pytest.mark.parametrize("seed", range(3))
def test_a_large_batch_does_not_clump(seed):
    study = jbo.Study([(0, 1)] * 2, seed=seed)
    for trial in study.ask(24):
        study.tell(trial, np.sum((trial.params - 0.3) ** 2))
    assert pdist([trial.params for trial in study.ask(24)]).min() > 0.01
