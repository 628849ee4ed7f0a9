"""Training small networks and boosted trees step by step, against TPE with Hyperband."""

import functools
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.offers.common import replicated
from jbo_benchmarks.problems.tuning import bundled
from jbo_benchmarks.report import Report, p_lower
from jbo_benchmarks.runner import Runner

STEPS, TOTAL = 27, 600  # of one curve, and of all of the peer's
DEVELOPMENT = "network wine", "trees wine"
REPORTED = "network digits", "network breast_cancer", "trees diabetes", "trees breast_cancer"
SPACES: dict[str, dict[str, Any]] = {
    "network": {
        "learning_rate_init": jbo.Real(1e-4, 1, log=True),
        "alpha": jbo.Real(1e-5, 10, log=True),
        "hidden_layer_sizes": jbo.Integer(4, 64, log=True),
        "batch_size": jbo.Integer(32, 256, log=True),
        "beta_1": jbo.Real(0, 0.99),
        "activation": jbo.Categorical(["relu", "tanh", "logistic"]),
    },
    "trees": {
        "learning_rate": jbo.Real(0.003, 1, log=True),
        "max_depth": jbo.Integer(1, 6),
        "min_samples_leaf": jbo.Integer(1, 60, log=True),
        "subsample": jbo.Real(0.2, 1),
        "max_features": jbo.Real(0.1, 1),
    },
}


@functools.cache
def _split(name: str) -> Any:
    from sklearn.model_selection import train_test_split
    from sklearn.preprocessing import scale

    x, y = (part[:600] for part in bundled(name))
    return train_test_split(scale(x), y, test_size=0.4, random_state=0)


def curve(problem: str, params: dict[str, Any]) -> Iterator[float]:
    """The held-out log loss after each epoch, or the relative squared error after each 2 trees."""
    from sklearn import config_context
    from sklearn.ensemble import GradientBoostingRegressor
    from sklearn.neural_network import MLPClassifier

    kind, name = problem.split()
    x, held_x, y, held_y = _split(name)
    if kind == "network":
        model = MLPClassifier(random_state=0, **params)
    else:
        model = GradientBoostingRegressor(random_state=0, warm_start=True, **params)
    for step in range(1, STEPS + 1):
        quick = config_context(assume_finite=True, skip_parameter_validation=True)
        with quick, warnings.catch_warnings(action="ignore"):
            if kind == "network":
                chances = model.partial_fit(x, y, classes=np.unique(y)).predict_proba(held_x)
                loss = -np.log(chances[np.arange(len(held_y)), held_y] + 1e-12).mean()
            else:
                model.n_estimators = 2 * step
                loss = np.mean((model.fit(x, y).predict(held_x) - held_y) ** 2) / held_y.var()
        yield float(loss)


def best_losses(method: str, problem: str, seed: int) -> list[float]:
    """Of the complete curves, after half of the total steps and after all of them."""
    space, steps = SPACES[problem.split()[0]], itertools.count(1)
    ended: list[tuple[int, float]] = []

    def counted(params: dict[str, Any]) -> Iterator[float]:
        for own, (loss, total) in enumerate(zip(curve(problem, params), steps, strict=False), 1):
            if own == STEPS:
                ended.append((total, loss))
            yield loss

    if method == "TPE with Hyperband":
        from jbo_benchmarks.peers import optuna_peer

        optuna_peer.with_hyperband(counted, space, STEPS, TOTAL, seed)
    else:
        options: Any = {"seed": seed, "progress": False, "prune": method == "jbo"}
        jbo.minimize(counted, space, budget=150, max_cost=TOTAL / 2, **options)
    return [min(loss for total, loss in ended if total <= most) for most in (TOTAL / 2, TOTAL)]


def main(report: Report, runner: Runner, develop: bool) -> None:
    problems, rows = DEVELOPMENT if develop else REPORTED, []
    found = replicated(
        runner, best_losses, itertools.product(("jbo", "TPE with Hyperband"), problems)
    )
    for problem in problems:
        ours, (half, whole) = found["jbo", problem][:, 0], found["TPE with Hyperband", problem].T
        medians = {"jbo, half": ours, "peer, half": half, "peer, all": whole}
        rows.append(
            {"problem": problem}
            | {name: f"{np.median(own):.4f}" for name, own in medians.items()}
            | {"p (jbo is better)": p_lower(ours, whole), "p (worse)": p_lower(whole, ours)}
        )
    report.table("curves", rows)
