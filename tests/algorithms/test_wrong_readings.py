import warnings

import jax
import numpy as np
import pytest

import jbo
from jbo.algorithms.parts.wrong_readings import wrong_readings
from jbo.models import Dataset, WarpedGP

SPACE = {"a": jbo.Real(0, 1), "b": jbo.Real(0, 1)}


def bowl(p):
    return 10 + 10 * ((p["a"] - 0.7) ** 2 + (p["b"] - 0.25) ** 2)


@jax.jit
def screened(data, may_be_low):
    model = WarpedGP(noisy=True)
    return wrong_readings(
        model, data, model.init(data), 4.0, may_be_high=data.mask, may_be_low=may_be_low
    )


@pytest.mark.parametrize(
    ("errors", "tested", "expected"),
    [({}, 40, []), ({3: -2, 17: 1.5, 30: 40}, 40, [3, 17, 30]), ({17: 2, 30: -2}, 25, [17])],
)
def test_the_readings_that_the_others_contradict_are_found(errors, tested, expected):
    x = np.linspace(0, 1, 40)
    y = np.sin(3 * x) + np.random.default_rng(0).uniform(-0.1, 0.1, 40)
    y[list(errors)] += list(errors.values())
    found = screened(Dataset.of(x[:, None], y, capacity=48), np.arange(48) < tested)
    assert np.flatnonzero(found).tolist() == expected


@pytest.mark.parametrize(
    "settings", [{"model": jbo.models.Kriging()}, {"objective": jbo.acquisition.Pareto()}]
)
def test_a_threshold_that_cannot_be_used_is_refused(settings):
    with pytest.raises(ValueError, match="outlier_threshold needs"):
        jbo.BO(outlier_threshold=4.0, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_study_discounts_and_names_one_wrong_reading(seed):
    study, random = jbo.Study(SPACE, seed=seed), np.random.default_rng(seed)
    for _ in range(20):
        # Out of order, so that a trial's number is not its row in the algorithm's data.
        for trial in study.ask(2)[::-1]:
            study.tell(
                trial, 0 if trial.number == 2 else bowl(trial.params) + random.normal(0, 0.1)
            )
    with pytest.warns(RuntimeWarning, match=r"mistakes: trial 2 \(0\)\."):
        assert bowl(study.best.params) < 10.05
    study.correct(2, bowl(study.trials[2].params))
    with warnings.catch_warnings(action="error"):
        assert bowl(study.best.params) < 10.05


@pytest.mark.slow
def test_maximize_discounts_a_reading_that_is_too_high():
    random, calls = np.random.default_rng(0), iter(range(40))

    def height(x):
        return 5.0 if next(calls) == 2 else random.normal(0, 0.1) - bowl({"a": x[0], "b": x[1]})

    with pytest.warns(RuntimeWarning, match=r"trial 2 \(5\)") as caught:
        result = jbo.maximize(height, [(0, 1)] * 2, budget=40, seed=0)
    assert caught[0].filename == __file__
    assert bowl({"a": result.x[0], "b": result.x[1]}) < 10.05
    assert result.ys[2] == 5
    assert result.diagnostics["discounted"].shape == (40,)
    assert result.diagnostics["discounted"][2]


@pytest.mark.slow
def test_without_noise_a_surprise_is_a_discovery():
    def needle(x):
        return x[0] - 50 * (abs(x[0] - 0.5) < 1e-6)

    result = jbo.minimize(needle, [(0, 1)], budget=40, seed=0)
    assert result.y < -49
    assert not result.diagnostics["discounted"].any()


@pytest.mark.slow
def test_a_mistake_among_imported_results_is_named_at_the_users_line():
    study, random = jbo.Study(SPACE, noisy=True, seed=0), np.random.default_rng(0)
    for number, (a, b) in enumerate(random.uniform(size=(30, 2))):
        params = {"a": a, "b": b}
        study.add(params, 0 if number == 29 else bowl(params) + random.normal(0, 0.1))
    with pytest.warns(RuntimeWarning, match=r"mistakes: trial 29 \(0\)\.") as caught:
        assert bowl(study.best.params) < 10.5
    assert caught[0].filename == __file__


@pytest.mark.slow
def test_a_narrow_optimum_that_imported_results_confirm_is_recommended():
    study, random = jbo.Study([(0, 1)], noisy=True, seed=0), np.random.default_rng(0)
    for x in np.linspace(0, 1, 60):
        study.add([x], x - 3 * np.exp(-(((x - 0.7) / 0.03) ** 2)) + random.normal(0, 0.02))
    with warnings.catch_warnings(action="error"):
        assert abs(study.best.params[0] - 0.7) < 0.02
