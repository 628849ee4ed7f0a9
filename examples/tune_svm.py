"""Tune a support vector machine on scikit-learn's digits. Needs scikit-learn."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVC

import jbo

images, labels = load_digits(return_X_y=True)


def accuracy(exponents: np.ndarray) -> float:
    c, gamma = 10**exponents
    return cross_val_score(SVC(C=c, gamma=gamma), images, labels, cv=3).mean()


result = jbo.maximize(accuracy, [(-2, 3), (-6, 0)], budget=20, seed=0)
print(f"accuracy {result.y:.4f} at C = {10 ** result.x[0]:.3g}, gamma = {10 ** result.x[1]:.3g}")
