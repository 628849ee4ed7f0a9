"""`OptunaSampler`, under Optuna's own cases and in whole studies."""

import math
import pickle
import threading

import optuna
import pytest
from optuna.testing import pytest_samplers as cases
from optuna.trial import TrialState

import jbo
from jbo.integrations import OptunaSampler, to_optuna

optuna.logging.set_verbosity(optuna.logging.ERROR)
# The cases have many shapes of space, and each would compile a model.
ALGORITHMS = [jbo.RandomSearch(), pytest.param(None, marks=pytest.mark.slow)]


class TestOptunasCases(
    cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.MultiObjectiveSamplerTestCase
):
    @pytest.fixture(params=ALGORITHMS, ids=["random", "default"])
    def sampler(self, request):
        return lambda: OptunaSampler(algorithm=request.param, seed=0)


@pytest.mark.slow
def test_conditional_parameters_and_failures(tmp_path):
    def objective(trial):
        x, y = trial.suggest_float("x", -2, 2), trial.suggest_float("y", 1e-3, 10, log=True)
        if x > 1 or trial.number == 4:
            raise MemoryError
        if trial.number == 7:
            raise optuna.TrialPruned
        extra = trial.suggest_int("extra", 0, 3) / 1000 if x < 0 else 0
        return -((x + 0.5) ** 2) - math.log10(y) ** 2 - extra

    options = {"storage": f"sqlite:///{tmp_path}/optuna.db", "study_name": "s"}
    study = optuna.create_study(sampler=OptunaSampler(seed=0), direction="maximize", **options)
    study.optimize(objective, n_trials=18, catch=MemoryError)
    study = optuna.load_study(sampler=pickle.loads(pickle.dumps(study.sampler)), **options)
    study.optimize(objective, n_trials=10, catch=MemoryError)
    states = [trial.state for trial in study.trials]
    assert 0 < states.count(TrialState.FAIL) < 8
    assert study.best_value > -0.02
    assert {"extra" in trial.params for trial in study.trials} == {True, False}


def test_conditions_are_found_and_pruned_trials_teach_the_algorithm():
    def objective(trial):
        value = 1.0
        if trial.suggest_categorical("model", ["svm", "net", "none"]) == "net":
            value = trial.suggest_float("rate", 0, 1)
            if trial.suggest_int("layers", 1, 3) > 1:
                value += trial.suggest_float("drop", 0, 1)
        trial.report(value, 0)
        if value > 1:
            raise optuna.TrialPruned
        return value

    study = optuna.create_study(sampler=OptunaSampler(algorithm=jbo.RandomSearch(), seed=0))
    study.optimize(objective, n_trials=40)
    mirror = study.sampler._mirror[1]
    conditions = {name: one.when for name, one in mirror._planner.space.parameters.items()}
    net = {"model": [1]}
    assert conditions == {"drop": {"layers": [2, 3]}, "layers": net, "model": None, "rate": net}
    pruned = [trial for trial in mirror._settled.values() if trial.status == "pruned"]
    guesses = mirror._planner._lessons(pruned, list(mirror._settled.values()))[:, 0, 0]
    assert pruned
    assert list(guesses) == pytest.approx([trial.curve[0] for trial in pruned])


def test_directions_and_constraints_reach_the_algorithm():
    def objective(trial):
        x = trial.suggest_int("x", 0, 9)
        trial.set_constraint("limit", x - 5)
        return x, x**2

    sampler = OptunaSampler(algorithm=jbo.RandomSearch(), seed=0)
    study = optuna.create_study(sampler=sampler, directions=["minimize", "maximize"])
    study.optimize(objective, n_trials=12)
    assert sorted(trial.params["x"] for trial in study.trials[:10]) == list(range(10))
    planner = sampler._mirror[1]._planner
    assert planner.algorithm.objective == jbo.acquisition.Pareto(constraints=1)
    assert list(planner.signs) == [1, -1, 1]


def test_hyperbands_brackets_see_each_others_points():
    sampler = OptunaSampler(algorithm=jbo.RandomSearch(), seed=0)
    study = optuna.create_study(sampler=sampler, pruner=optuna.pruners.HyperbandPruner(1, 27))

    def objective(trial):
        trial.report(x := trial.suggest_float("x", 0, 1), 1)
        trial.should_prune()
        return x

    study.optimize(objective, n_trials=40)
    assert len({trial.value for trial in study.trials}) == 40


class PublicNamesOnly:
    def __init__(self, study):
        self.study = study

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.study, name)


def test_it_works_without_optunas_private_names():
    class Sampler(OptunaSampler):
        def sample_relative(self, study, *rest):
            return super().sample_relative(PublicNamesOnly(study), *rest)

        def infer_relative_search_space(self, study, trial):
            return super().infer_relative_search_space(PublicNamesOnly(study), trial)

    study = optuna.create_study(sampler=Sampler(algorithm=jbo.RandomSearch(), seed=0))
    study.optimize(lambda trial: trial.suggest_int("x", 0, 9), n_trials=10)
    assert sorted(trial.value for trial in study.trials) == list(range(10))


def test_a_range_that_is_widened_is_followed():
    sampler = OptunaSampler(algorithm=jbo.RandomSearch(), seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: trial.suggest_int("x", 0, 4), n_trials=3)
    study.optimize(lambda trial: trial.suggest_int("x", 0, 29), n_trials=27)
    assert sorted(trial.value for trial in study.trials) == list(range(30))  # TPE would repeat


def test_workers_that_start_at_once_get_points_of_their_own():
    storage, together = optuna.storages.InMemoryStorage(), threading.Barrier(4)
    options = {"storage": storage, "study_name": "s", "load_if_exists": True}
    copies = [optuna.create_study(sampler=OptunaSampler(seed=0), **options) for _ in range(4)]
    assert len({study.ask().suggest_float("x", 0, 1) for study in copies}) == 4

    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        together.wait(120)
        return x

    study = optuna.create_study(sampler=OptunaSampler(algorithm=jbo.RandomSearch(), seed=0))
    study.optimize(objective, n_trials=8, n_jobs=4)
    assert len({trial.value for trial in study.trials}) == 8


def test_a_study_is_copied_for_the_dashboard(tmp_path):
    space = {"x": jbo.Real(1, 9, log=True), "f": jbo.Categorical([min, max, "gone"])}
    goals = {"objectives": {"gain": "max"}, "limits": {"cost": (None, 5)}}
    study = jbo.Study(space, algorithm=jbo.RandomSearch(), path=tmp_path / "lab.db", **goals)
    study.add({"x": 20, "f": "gone"}, {"gain": 1, "cost": 4, "odd": math.inf}, note="wide")
    study.add({"x": 2, "f": max}, {"gain": 7, "cost": 6})
    study.add({"x": 2, "f": min}, math.nan)
    study.change_space(space | {"f": jbo.Categorical([min, max])})
    study.abandon(study.ask(2)[0])
    storage = f"sqlite:///{tmp_path}/dashboard.db"
    for _ in range(2):
        to_optuna(study, storage=storage)
    copy = optuna.load_study(study_name="lab", storage=storage)
    assert [t.state.name for t in copy.trials] == ["COMPLETE"] * 2 + ["FAIL"] * 2 + ["RUNNING"]
    first, second = copy.trials[:2]
    assert (first.params, second.params) == ({"x": 20, "f": "gone"}, {"x": 2, "f": "max"})
    assert first.user_attrs == {"gain": 1, "cost": 4, "odd": "inf", "note": "wide"}
    assert (second.constraints, copy.best_trial.number) == ({"cost <= 5.0": 1}, 0)
    assert first.datetime_complete.timestamp() == pytest.approx(
        study.trials[0].told_at.timestamp(), abs=0.01
    )
    optuna.create_study(storage=storage, study_name="theirs")
    with pytest.raises(ValueError, match="another study called 'theirs'"):
        to_optuna(study, storage=storage, study_name="theirs")
    with pytest.raises(ValueError, match="own file"):
        to_optuna(study, storage=f"sqlite:///{tmp_path}/lab.db")
