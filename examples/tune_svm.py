"""Tune a support vector machine on scikit-learn's digits. Needs scikit-learn."""

from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC

import jbo

images, labels = load_digits(return_X_y=True)
space = {
    "C": jbo.Real(1e-2, 1e3, log=True),
    "gamma": jbo.Real(1e-6, 1, log=True),
    "kernel": jbo.Categorical(["rbf", "poly"]),
}


def accuracy(params: dict) -> float:
    return cross_val_score(SVC(**params), images, labels, cv=3).mean()


result = jbo.maximize(accuracy, space, budget=25, seed=0)
print(f"accuracy {result.y:.4f} at {result.x}")
