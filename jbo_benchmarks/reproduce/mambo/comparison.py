"""Figures 2, 3, 5 and 6 and Table 3, at equal numbers of calls of the objective."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from jbo_benchmarks.isolation import require
from jbo_benchmarks.problems.cascade import Detection
from jbo_benchmarks.report import Report, p_lower, panels, plot_band, summary
from jbo_benchmarks.reproduce.mambo.methods import METHODS, run
from jbo_benchmarks.runner import Case, Results, Runner, by_method, mark_stored_times

BUDGET, EARLY = 220, 50
FIRST_SEED = 200  # those below it served to develop MamBO
_ROTATED = "rotated branin", "rotated camel"
_MAIN = "branin", "camel"
_PAPERS = dict.fromkeys(_MAIN, 50) | {"eggholder": 20, "price": 20, "faces": 5}
PROBLEMS = _PAPERS | dict.fromkeys(("styblinski", *_ROTATED), 20)
_DRAWN = "MamBO", "MamBO, paper", "REMBO", "HeSBO", "random"
_SHORT = "SAASBO", "Auto, few calls"  # they get only the early calls
# The methods that the paper does not compare, and the slowest, get fewer problems and runs.
_FEW = {
    "MamBO, whole space": dict.fromkeys((*_MAIN, "styblinski", *_ROTATED), 20),
    "MamBO, paper": _PAPERS,
    "REMBO": _PAPERS,
    "MamBO, paper, PCA": {"branin": 5},
    "ALEBO": dict.fromkeys(("branin", "rotated branin"), 3),
    "TuRBO": dict.fromkeys(("branin", "camel", "styblinski"), 5),
    "BAxUS": dict.fromkeys(("branin", "camel", "styblinski"), 5),
    "SAASBO": {"branin": 5},
    "BO": {"branin": 5},
    "Auto": dict.fromkeys(("branin", "camel", "styblinski", *_ROTATED), 20),
    "Auto, few calls": {"branin": 20},
}

Runs = dict[str, Results]


def _plan(method: str, full: bool) -> dict[str, int]:
    return dict.fromkeys(PROBLEMS, 50) if full else _FEW.get(method, PROBLEMS)


def _cases(method: str, full: bool) -> list[Case]:
    budget = EARLY if method in _SHORT else BUDGET
    return [
        Case(method, name, partial(run, method, name, budget), range(FIRST_SEED, FIRST_SEED + runs))
        for name, runs in _plan(method, full).items()
    ]


def _row(method: str, every: Runs) -> dict[str, Any]:
    runs, ours = every[method], every["MamBO"].column("final")
    finals, curves = runs.column("final"), runs.column("curve")
    row = {"method": method, "runs": len(runs), "calls": curves.shape[1]}
    row |= {"median": np.median(finals), **summary("mean", finals)}
    row[f"median at {EARLY}"] = np.median(curves[:, EARLY - 1])
    if method != "MamBO" and curves.shape[1] == BUDGET:
        row["p, t-test"] = stats.ttest_ind(ours, finals, equal_var=False, alternative="less").pvalue
        row["p, ranks"] = p_lower(ours, finals)
    if (auto := "Auto, few calls" if method in _SHORT else "Auto") in every and method != auto:
        row["p (beats Auto)"] = p_lower(finals, every[auto].column("final"))
    if runs[0]["test"] is not None:
        row |= summary("test", runs.column("test"))
    row["s / iteration"] = np.median(runs.column("iteration")[1:])  # the first compiles
    return row | mark_stored_times(runs)


def _opencv(runs: int) -> dict[str, Any]:
    splits = [Detection(FIRST_SEED + index) for index in range(runs)]
    training = [faces.error(faces.default, faces.training) for faces in splits]
    test = [faces.error(faces.default, faces.test) for faces in splits]
    row = {"method": "OpenCV's defaults", "runs": runs, "median": np.median(training)}
    return row | summary("mean", training) | summary("test", test)


def _main_figure(results: dict[str, Runs]) -> Any:
    figure, plots = panels(len(_MAIN))
    for problem, axes in zip(_MAIN, plots, strict=True):
        for method in _DRAWN:
            curves = results[method][problem].column("curve")
            plot_band(axes, 1 + np.arange(BUDGET), curves, method)
        axes.set(title=problem, xlabel="calls", ylabel="regret, lowest sample mean", yscale="log")
    plots[0].legend()
    return figure


def main(report: Report, runner: Runner, full: bool) -> None:
    from matplotlib import colormaps

    require("benchmarks", "cv2", "skimage")
    results = by_method(runner.run(case for method in METHODS for case in _cases(method, full)))
    figure, plots = panels(2 * len(PROBLEMS), columns=4)
    for problem, progress, boxes in zip(PROBLEMS, plots[::2], plots[1::2], strict=True):
        runs = {method: found[problem] for method, found in results.items() if problem in found}
        rows = [_row(method, runs) for method in runs]
        report.table(problem, rows + ([_opencv(len(runs["MamBO"]))] if problem == "faces" else []))
        for method, own in runs.items():
            curves, colour = own.column("curve"), colormaps["tab20"](list(METHODS).index(method))
            plot_band(progress, 1 + np.arange(curves.shape[1]), curves, method, colour)
        measure = "training error, %" if problem == "faces" else "regret"
        scale = "linear" if problem == "faces" else "log"
        progress.set(title=problem, xlabel="calls", ylabel=f"{measure}, lowest sample mean")
        finals = [own.column("final") for own in runs.values()]
        labels = [f"{name}, {EARLY} calls" if name in _SHORT else name for name in runs]
        boxes.boxplot(finals, tick_labels=labels, orientation="horizontal")
        boxes.set(xlabel=f"{measure}, recommended point", xscale=scale)
        progress.set_yscale(scale)
    plots[0].legend(fontsize="x-small", ncols=2)
    report.figure("comparison", figure)
    report.figure("main", _main_figure(results))
