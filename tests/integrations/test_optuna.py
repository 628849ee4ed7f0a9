"""`OptunaSampler`, under Optuna's own cases and in whole studies."""

import math
import pickle
import threading

import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers as cases
from optuna.trial import TrialState

import jbo
from jbo.integrations import OptunaSampler, to_optuna
from jbo.integrations.optuna_constraints import ConstraintColumns

optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.mark.slow
class TestOptunasCases(
    cases.BasicSamplerTestCase, cases.RelativeSamplerTestCase, cases.MultiObjectiveSamplerTestCase
):
    """Optuna's own suite for samplers.

    Its other class, `SingleOnlySamplerTestCase`, cannot apply. It requires a sampler to refuse
    several objectives, and this one supports them.
    """

    @pytest.fixture(params=[jbo.RandomSearch(), None], ids=["random", "default"])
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
    guesses = mirror._planner._losses_with_pruned_imputed(pruned, list(mirror._settled.values()))[
        :, 0, 0
    ]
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


def as_the_algorithm_sees(constraints):
    """Runs a trial for each dict of constraints. Returns Optuna's study, and jbo's trials."""

    def objective(trial):
        for name, value in constraints[trial.number].items():
            trial.set_constraint(name, value)
        x = trial.suggest_float("x", 0, 1)
        # No trial dominates another, so Optuna's best trials are all its feasible ones.
        return x, -x

    sampler = OptunaSampler(algorithm=jbo.RandomSearch(), seed=0)
    study = optuna.create_study(sampler=sampler, directions=["minimize", "minimize"])
    study.optimize(objective, n_trials=len(constraints))
    study.ask().suggest_float("x", 0, 1)
    return study, list(sampler._mirror[1]._settled.values())


@pytest.mark.parametrize(
    ("constraints", "feasible"),
    [
        pytest.param([{"a": 1}, {}, {"a": -1}, {}, {"a": 0}], [1, 2, 3, 4], id="one branch"),
        pytest.param([{}, {}, {"a": 2}, {"a": -2}], [0, 1, 3], id="late"),
        pytest.param([{"a": 2}, {"a": -2}, {}], [1, 2], id="dropped"),
        pytest.param([{"a": 0}, {}], [0, 1], id="only zero"),
        pytest.param([{"a": -math.inf}, {"a": math.inf}, {"a": 3}], [0], id="infinite"),
        pytest.param(
            [{"a": -1}, {"b": -1}, {"b": 1}, {"b": -1, "a": 1}], [0, 1], id="different names"
        ),
    ],
)
def test_a_trial_is_feasible_exactly_if_optuna_says_so(constraints, feasible):
    study, trials = as_the_algorithm_sees(constraints)
    assert sorted(trial.number for trial in study.best_trials) == feasible
    assert [trial.number for trial in trials if trial.feasible] == feasible
    assert [trial.status for trial in trials] == ["complete"] * len(constraints)


def test_a_constraint_that_is_not_set_is_met_by_a_typical_margin():
    _, trials = as_the_algorithm_sees([{}, {"a": 1e6}, {}, {"a": -3e6}, {"a": 9e9}, {}])
    assert [trial.value[2] for trial in trials] == [-3e6, 1e6, -3e6, -3e6, 9e9, -3e6]


def test_ever_new_names_of_constraints_come_to_share_a_column():
    trials = [
        {"always": -1.0, f"own {number}": number % 3 - 1.0, f"other {number}": -2.0}
        for number in range(30)
    ]
    trials += [{"always": -1.0}, {"always": -1.0, "other 29": -2.0, "undefined": math.nan}]
    columns = ConstraintColumns.of(trials)
    assert "always" in columns.names
    assert columns.width == 10
    rows = np.array([columns.row(trial) for trial in trials])
    assert np.isfinite(rows).all()
    assert list(rows.max(axis=1) <= 0) == [True, True, False] * 10 + [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("best_branch", ["free", "limited"])
def test_the_optimum_is_found_when_only_one_branch_sets_a_constraint(best_branch):
    def objective(trial):
        branch = trial.suggest_categorical("branch", ["free", "limited"])
        x = trial.suggest_float("x", 0, 1)
        penalty = 0.0 if branch == best_branch else 0.5
        if branch == "free":
            return penalty + (x - 0.3) ** 2
        trial.set_constraint("memory", 1000 * (x - 0.6))
        return penalty + 0.6 - x

    study = optuna.create_study(sampler=OptunaSampler(seed=0))
    study.optimize(objective, n_trials=25)
    assert study.best_params["branch"] == best_branch
    assert study.best_params["x"] == pytest.approx(0.3 if best_branch == "free" else 0.6, abs=0.01)
    later_branches = [trial.params["branch"] for trial in study.trials[10:]]
    # Once the optimum is found, up to half of the trials look for another basin.
    assert later_branches.count(best_branch) > len(later_branches) / 2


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
