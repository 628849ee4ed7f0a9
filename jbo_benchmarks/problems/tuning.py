"""Tuning scikit-learn's models on its bundled data, over mixed spaces."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import jbo


class Task(NamedTuple):
    space: dict[str, Any]
    loss: Callable[[dict[str, Any]], float]


@functools.cache
def bundled(name: str) -> Any:
    from sklearn import datasets

    return getattr(datasets, f"load_{name}")(return_X_y=True)


def _cross_validated(model: Any, x: Any, y: Any, scoring: str) -> float:
    from sklearn.model_selection import KFold, cross_val_score

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of fits that reach max_iter
        folds = KFold(3, shuffle=True, random_state=0)
        return float(np.mean(cross_val_score(model, x, y, cv=folds, scoring=scoring)))


def boosting_error(params: dict[str, Any]) -> float:
    """The mean squared error on the diabetes data."""
    from sklearn.ensemble import GradientBoostingRegressor

    model = GradientBoostingRegressor(random_state=0, **params)
    patients, progress = bundled("diabetes")
    return -_cross_validated(model, patients, progress, "neg_mean_squared_error")


def svm_error(params: dict[str, Any]) -> float:
    """The share of errors on the first 600 digits."""
    from sklearn.svm import SVC

    images, labels = bundled("digits")
    model = SVC(max_iter=20_000, **params)
    return 1 - _cross_validated(model, images[:600] / 16, labels[:600], "accuracy")


TASKS = {
    "boosting": Task(
        {
            "learning_rate": jbo.Real(0.003, 1, log=True),
            "n_estimators": jbo.Integer(10, 100, log=True),
            "max_depth": jbo.Integer(1, 6),
            "min_samples_leaf": jbo.Integer(1, 60, log=True),
            "subsample": jbo.Real(0.2, 1),
            "max_features": jbo.Categorical(["sqrt", 0.6, None]),
        },
        boosting_error,
    ),
    "svm": Task(
        {
            "C": jbo.Real(1e-3, 1e3, log=True),
            "gamma": jbo.Real(1e-5, 10, log=True),
            "kernel": jbo.Categorical(["rbf", "poly", "sigmoid"]),
            "degree": jbo.Integer(2, 5),
            "coef0": jbo.Real(-1, 1),
        },
        svm_error,
    ),
}
