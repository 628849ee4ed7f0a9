"""Whether a study's summary can be believed: its intervals, and its chance of a gain."""

import copy
import itertools
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.corpus import catalogue
from jbo_benchmarks.corpus.cube import params_at
from jbo_benchmarks.families.task import Task
from jbo_benchmarks.report import Report
from jbo_benchmarks.runner import Case, Runner

_FAMILIES = [name for name in catalogue.FAMILIES if name not in ("long", "parallel")]
_RANDOM_POINTS = 30
_TRUTH_SAMPLES = 400
_BINS = 0, 0.1, 0.25, 0.4, 0.6, 0.8, 1
_Z = 1.96


def _study(task: Task, seed: int) -> jbo.Study:
    goal = jbo.acquisition.Objective if task.objectives == 1 else jbo.acquisition.Pareto
    algorithm = jbo.Auto(objective=goal(outputs=task.objectives, constraints=task.constraints))
    return jbo.Study(task.space, algorithm=algorithm, noisy=task.declared_noisy, seed=seed)


def checked(make: Callable[[], Task], seed: int) -> dict[str, Any]:
    """A summary is made at a random time of a run, and held against what comes after it."""
    warnings.simplefilter("ignore")  # of outliers, which some problems have by design
    task, random = make(), np.random.default_rng(seed)
    study = _study(task, seed)

    def first_output(params: Any) -> float:
        return float(np.ravel(task.evaluate(params, random))[0])

    def run(count: int) -> list[jbo.Trial]:
        trials = []
        for _ in range(count):
            trial = study.ask()
            trials.append(study.tell(trial, task.evaluate(trial.params, random)))
        return trials

    run(round(min(task.budget, 60) * random.uniform(0.5, 1)))
    summary = study.summary()
    if summary.widening is None or summary.best is None or summary.interval is None:
        return {}
    earlier = copy.copy(study)
    later = [trial for trial in run(summary.further_trials or 10) if trial.status == "complete"]

    def held(points: Sequence[Any], values: Sequence[float], widening: float) -> float:
        mean, std = earlier.predict(points, output=0, noise=True)
        errors = np.abs(values - mean) / std
        return float(np.mean(errors[np.isfinite(values)] <= _Z * widening))

    anywhere = [params_at(task.space, x) for x in random.random((_RANDOM_POINTS, len(task.space)))]
    samples = {"random points": (anywhere, list(map(first_output, anywhere)))}
    if later:
        samples["next trials"] = [t.params for t in later], [np.ravel(t.value)[0] for t in later]
    found = {name: held(*sample, summary.widening) for name, sample in samples.items()}
    found |= {f"{name}, not widened": held(*sample, 1) for name, sample in samples.items()}
    replicates = [first_output(summary.best.params) for _ in range(_TRUTH_SAMPLES)]
    if np.ptp(replicates) > 0:  # without noise, the best trial's true value is simply known
        found["true value of the best"] = float(
            summary.interval[0] <= np.median(replicates) <= summary.interval[1]
        )
    found["any reading suspect"] = float(bool(summary.suspects))
    if summary._signs is None or (best := study.best) is None:
        return found
    assert summary.worthwhile_gain is not None
    gain = task.score(summary.best.params) - task.score(best.params)
    has_gained = float(gain >= summary.worthwhile_gain)
    return found | {
        "chance": summary.chance_of_gain,
        "gained": has_gained,
        "signs": list(summary._signs),
    }


def _coverage(name: str, runs: Sequence[dict[str, Any]]) -> dict[str, Any]:
    kinds = "next trials", "random points", "true value of the best"
    kinds += "next trials, not widened", "random points, not widened", "any reading suspect"  # type: ignore[assignment]
    shares = {
        kind: [run[kind] for run in runs if np.isfinite(run.get(kind, np.nan))] for kind in kinds
    }
    means = {kind: float(np.mean(own)) for kind, own in shares.items() if own}
    return {"family": name, "summaries": len(runs)} | means


def _reliability(chances: np.ndarray, gained: np.ndarray) -> list[dict[str, Any]]:
    rows = []
    for low, high in itertools.pairwise(_BINS):
        if (is_in := (low <= chances) & (chances < high)).any():
            row = {"chance": f"{low:.0%} to {high:.0%}", "summaries": int(is_in.sum())}
            rows.append(row | {"mean": chances[is_in].mean(), "gained": gained[is_in].mean()})
    return rows


def cases(part: str, each: int, seeds: int) -> list[Case]:
    """Of the first `each` problems of every family."""
    problems = [one for family in _FAMILIES for one in catalogue.problems(family, part)[:each]]
    return [
        Case(
            one.family,
            one.name,
            partial(checked, one.make),
            range(100 * place, 100 * place + seeds),
        )
        for place, one in enumerate(problems)
    ]


def main(report: Report, runner: Runner, develop: bool) -> None:
    """On the part to tune on, it also prints the coefficients that fit those runs best."""
    chosen = cases("tuning", each=30, seeds=2) if develop else cases("reported", each=3, seeds=15)
    by_family: dict[str, list[Any]] = {family: [] for family in _FAMILIES}
    for (family, _), results in runner.run(chosen).items():
        by_family[family] += filter(None, results)
    runs = list(itertools.chain(*by_family.values()))
    report.table(
        "intervals", list(itertools.starmap(_coverage, (by_family | {"all": runs}).items()))
    )

    judged = [run for run in runs if "chance" in run]
    chances, gained = (np.array([run[name] for run in judged]) for name in ("chance", "gained"))
    report.table("chances", _reliability(chances, gained))
    brier = np.mean((chances - gained) ** 2)
    text = f"The Brier score is {brier:.3f}, and that of the base rate {np.var(gained):.3f}."
    if develop:
        from sklearn.linear_model import LogisticRegression

        fit = LogisticRegression().fit([run["signs"] for run in judged], gained)
        text += (
            f"\nIntercept {fit.intercept_[0]:.2f}, coefficients {fit.coef_[0].round(2).tolist()}."
        )
    report.text("chances_score", text)
