"""`SearchCV` beside `RandomizedSearchCV` and `OptunaSearchCV`, on scikit-learn's own data sets.

Every method tries the same number of candidates in the same space. The seed decides the folds, so
the three runs of one seed can be compared as a pair.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from sklearn import datasets
from sklearn.base import is_classifier
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, RandomizedSearchCV, StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier

import jbo
from jbo_benchmarks.report import markdown
from jbo_benchmarks.runner import Case, Runner

_CANDIDATES = 30
_FOLDS = 5
_SEEDS = range(10)


class Task(NamedTuple):
    load: Callable[..., Any]
    estimator: Any
    space: dict[str, Any]
    scoring: str


def _svc() -> Task:
    estimator = Pipeline([("scale", StandardScaler()), ("svc", SVC())])
    space = {
        "svc__C": jbo.Real(1e-2, 1e3, log=True),
        "svc__gamma": jbo.Real(1e-5, 1, log=True),
        "svc__kernel": jbo.Categorical(["rbf", "sigmoid"]),
        "svc__class_weight": jbo.Categorical([None, "balanced"]),
    }
    return Task(datasets.load_breast_cancer, estimator, space, "accuracy")


def _logistic_regression() -> Task:
    steps = [("scale", StandardScaler()), ("pca", PCA()), ("model", LogisticRegression())]
    space = {
        "scale__with_std": jbo.Categorical([True, False]),
        "pca__n_components": jbo.Integer(1, 30),
        "pca__whiten": jbo.Categorical([True, False]),
        "model__C": jbo.Real(1e-4, 1e4, log=True),
    }
    return Task(datasets.load_breast_cancer, Pipeline(steps), space, "neg_log_loss")


def _tree() -> Task:
    space = {
        "criterion": jbo.Categorical(["gini", "entropy"]),
        "max_depth": jbo.Integer(2, 20),
        "min_samples_leaf": jbo.Integer(1, 30),
        "max_features": jbo.Real(0.05, 1),
        "ccp_alpha": jbo.Real(1e-5, 1e-1, log=True),
    }
    return Task(datasets.load_digits, DecisionTreeClassifier(random_state=0), space, "accuracy")


def _neighbours() -> Task:
    steps = [("scale", StandardScaler()), ("pca", PCA()), ("model", KNeighborsClassifier())]
    space = {
        "scale__with_std": jbo.Categorical([True, False]),
        "pca__n_components": jbo.Integer(1, 13),
        "model__n_neighbors": jbo.Integer(1, 60),
        "model__weights": jbo.Categorical(["uniform", "distance"]),
        "model__p": jbo.Integer(1, 2),
    }
    return Task(datasets.load_wine, Pipeline(steps), space, "f1_macro")


def _svr() -> Task:
    estimator = Pipeline([("scale", StandardScaler()), ("svr", SVR())])
    space = {
        "svr__C": jbo.Real(1e-1, 1e3, log=True),
        "svr__gamma": jbo.Real(1e-4, 1, log=True),
        "svr__epsilon": jbo.Real(1e-1, 1e2, log=True),
        "svr__kernel": jbo.Categorical(["rbf", "sigmoid"]),
    }
    return Task(datasets.load_diabetes, estimator, space, "r2")


def _boosting() -> Task:
    space = {
        "n_estimators": jbo.Integer(5, 50),
        "learning_rate": jbo.Real(1e-2, 1, log=True),
        "max_depth": jbo.Integer(1, 6),
        "min_samples_leaf": jbo.Integer(1, 50),
        "subsample": jbo.Real(0.3, 1),
        "max_features": jbo.Categorical([None, "sqrt"]),
    }
    return Task(datasets.load_diabetes, GradientBoostingRegressor(random_state=0), space, "r2")


_TASKS = {
    "SVC, breast cancer": _svc,
    "logistic regression, breast cancer": _logistic_regression,
    "decision tree, digits": _tree,
    "nearest neighbours, wine": _neighbours,
    "SVR, diabetes": _svr,
    "gradient boosting, diabetes": _boosting,
}


def _scipy_distribution(parameter: Any) -> Any:
    if isinstance(parameter, jbo.Categorical):
        return list(parameter.choices)
    if isinstance(parameter, jbo.Integer):
        return stats.randint(parameter.low, parameter.high + 1)
    if parameter.log:
        return stats.loguniform(parameter.low, parameter.high)
    return stats.uniform(parameter.low, parameter.high - parameter.low)


def _optuna_distribution(parameter: Any) -> Any:
    from optuna import distributions

    if isinstance(parameter, jbo.Categorical):
        return distributions.CategoricalDistribution(parameter.choices)
    if isinstance(parameter, jbo.Integer):
        return distributions.IntDistribution(parameter.low, parameter.high)
    return distributions.FloatDistribution(parameter.low, parameter.high, log=parameter.log)


def _jbo_search(task: Task, **options: Any) -> Any:
    return jbo.integrations.SearchCV(task.estimator, task.space, budget=_CANDIDATES, **options)


def _randomized_search(task: Task, **options: Any) -> Any:
    space = {name: _scipy_distribution(one) for name, one in task.space.items()}
    return RandomizedSearchCV(task.estimator, space, n_iter=_CANDIDATES, **options)


def _optuna_search(task: Task, **options: Any) -> Any:
    import optuna
    from optuna_integration import OptunaSearchCV

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    space = {name: _optuna_distribution(one) for name, one in task.space.items()}
    with warnings.catch_warnings(action="ignore"):  # Optuna calls the class experimental.
        return OptunaSearchCV(task.estimator, space, n_trials=_CANDIDATES, **options)


def best_score(make_search: Callable[..., Any], make_task: Callable[[], Task], seed: int) -> float:
    task = make_task()
    splitter = StratifiedKFold if is_classifier(task.estimator) else KFold
    folds = splitter(_FOLDS, shuffle=True, random_state=seed)
    search = make_search(task, cv=folds, scoring=task.scoring, refit=False, random_state=seed)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        # OptunaSearchCV calls a deprecated part of Optuna for every candidate.
        warnings.filterwarnings("ignore", category=FutureWarning, module="optuna")
        search.fit(*task.load(return_X_y=True))
    return float(search.best_score_)


# For each peer, its search and the package whose version decides its results.
PEERS = {
    "RandomizedSearchCV": (_randomized_search, "scikit-learn"),
    "OptunaSearchCV": (_optuna_search, "optuna"),
}


def peer_cases() -> list[Case]:
    return [
        Case(
            peer,
            name,
            partial(best_score, make_search, make_task),
            _SEEDS,
            package=package,
            committed=f"search_cv_{peer}",
        )
        for peer, (make_search, package) in PEERS.items()
        for name, make_task in _TASKS.items()
    ]


def own_cases() -> list[Case]:
    return [
        Case("SearchCV", name, partial(best_score, _jbo_search, make_task), _SEEDS)
        for name, make_task in _TASKS.items()
    ]


def main(runner: Runner) -> None:
    scores = runner.run(peer_cases() + own_cases())
    rows = []
    wins = 0
    for name, make_task in _TASKS.items():
        own = np.array(scores["SearchCV", name])
        row = {"task": name, "score": make_task().scoring, "SearchCV": f"{own.mean():.4f}"}
        for peer in PEERS:
            theirs = np.array(scores[peer, name])
            gains = own - theirs
            row[peer] = f"{theirs.mean():.4f}"
            row[f"gain over {peer}"] = f"{gains.mean():+.4f} ± {stats.sem(gains):.4f}"
        rows.append(row)
        wins += all(own.mean() >= np.mean(scores[peer, name]) for peer in PEERS)
    print(markdown(rows))
    print(f"\nMeans of {len(_SEEDS)} seeds, with the standard error of each paired difference.")
    print(f"SearchCV's mean is at least that of both peers on {wins} of {len(_TASKS)} tasks.")
