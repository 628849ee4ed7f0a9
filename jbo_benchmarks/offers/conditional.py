"""Choosing among three families of scikit-learn's models, together with their settings."""

import functools
import itertools
import warnings
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.offers.common import replicated
from jbo_benchmarks.problems.tuning import bundled
from jbo_benchmarks.report import Report, p_lower
from jbo_benchmarks.runner import Runner

BUDGET = 40
METHODS = "jbo", "TPESampler", "GPSampler"
DEVELOPMENT, REPORTED = ("friedman",), ("diabetes", "breast_cancer", "wine", "digits")
_SVM, _LINEAR, _TREE = ({"family": name} for name in ("svm", "linear", "tree"))
SPACE: dict[str, Any] = {
    "family": jbo.Categorical(["svm", "linear", "tree"]),
    "C": jbo.Real(1e-2, 1e3, log=True, when=_SVM),
    "epsilon": jbo.Real(1e-3, 1, log=True, when=_SVM),
    "kernel": jbo.Categorical(["rbf", "poly"], when=_SVM),
    "gamma": jbo.Real(1e-4, 1, log=True, when=_SVM),
    "degree": jbo.Integer(1, 4, when={"kernel": "poly"}),
    "coef0": jbo.Real(0, 2, when={"kernel": "poly"}),
    "alpha": jbo.Real(1e-4, 10, log=True, when=_LINEAR),
    "l1_ratio": jbo.Real(0.01, 1, when=_LINEAR),
    "max_depth": jbo.Integer(1, 12, when=_TREE),
    "min_samples_leaf": jbo.Integer(1, 40, log=True, when=_TREE),
    "max_features": jbo.Real(0.1, 1, when=_TREE),
}


@functools.cache
def _data(name: str) -> Any:
    """Up to 300 rows. A class's number is the target, or for the digits whether it is odd."""
    from sklearn.datasets import make_friedman1
    from sklearn.preprocessing import scale

    x, y = make_friedman1(300, noise=1, random_state=0) if name == "friedman" else bundled(name)
    rows = np.random.default_rng(0).permutation(len(x))[:300]
    return scale(x[rows]), scale((y % 2 if name == "digits" else y)[rows].astype(float))


def error(name: str, params: dict[str, Any]) -> float:
    """The squared error in 3-fold cross-validation, over the target's variance."""
    from sklearn import config_context, linear_model, svm, tree

    settings, (x, y) = dict(params), _data(name)
    model = {
        "svm": functools.partial(svm.SVR, max_iter=5_000),
        "linear": linear_model.ElasticNet,
        "tree": functools.partial(tree.DecisionTreeRegressor, random_state=0),
    }[settings.pop("family")](**settings)
    folds = [np.arange(len(x)) % 3 == fold for fold in range(3)]
    with config_context(skip_parameter_validation=True), warnings.catch_warnings(action="ignore"):
        errors = [model.fit(x[~held], y[~held]).predict(x[held]) - y[held] for held in folds]
    return float(np.mean(np.concatenate(errors) ** 2))


def lowest_error(method: str, name: str, seed: int) -> float:
    loss = functools.partial(error, name)
    if method == "jbo":
        return float(jbo.minimize(loss, SPACE, budget=BUDGET, seed=seed, progress=False).y)
    from jbo_benchmarks.peers import optuna_peer

    return optuna_peer.with_conditions(loss, SPACE, BUDGET, method, seed)


def main(report: Report, runner: Runner, develop: bool) -> None:
    problems, rows = DEVELOPMENT if develop else REPORTED, []
    found = replicated(runner, lowest_error, itertools.product(METHODS, problems))
    for problem in problems:
        ours = found["jbo", problem]
        row: dict[str, Any] = {"data": problem}
        row |= {method: f"{np.median(found[method, problem]):.4f}" for method in METHODS}
        for peer in METHODS[1:]:
            row[f"p (beats {peer})"] = p_lower(ours, found[peer, problem])
        rows.append(row)
    report.table("conditional", rows)
