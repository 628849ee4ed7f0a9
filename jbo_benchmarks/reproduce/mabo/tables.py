"""MABO beside jbo's BO and random search at equal evaluations, and the thesis's hypotheses."""

from functools import partial
from typing import Any

import numpy as np

import jbo
from jbo_benchmarks.problems.multimodal import PROBLEMS
from jbo_benchmarks.report import Report, p_lower, panels, plot_band, summary
from jbo_benchmarks.reproduce.mabo.cases import BUDGETS, CASES, curve
from jbo_benchmarks.runner import Case, Runner

_RUNS = 25
_MAIN_PROBLEMS = "shubert2", "langermann2"
_BASELINES = {"BO": jbo.BO(design="latin_hypercube"), "random": jbo.RandomSearch()}
_HYPOTHESES = {"configurations": "H1", "agents": "H2", "horizon": "H2"}


def _label(name: str) -> str:
    return f"{name} (the thesis's figures are of another function)" if "rastrigin" in name else name


def _case(method: str, algorithm: jbo.Algorithm, problem: str, runs: int) -> Case:
    """Every experiment stores whole curves, so that they can share their rows."""
    return Case(method, problem, partial(curve, algorithm, problem), range(runs))


def _final_gaps(runner: Runner, cases: list[Case]) -> dict[tuple[str, str], np.ndarray]:
    return {name: np.array(curves)[:, -1] for name, curves in runner.run(cases).items()}


def default(report: Report, runner: Runner, full: bool) -> None:
    """`MABO()` on every problem. It and `BO` start from 10d points of a Latin hypercube."""
    rivals = {"Auto": jbo.Auto(), **_BASELINES}
    methods, rows = {"MABO()": jbo.MABO(), **rivals}, []
    cases = [_case(m, methods[m], name, _RUNS) for m in methods for name in BUDGETS]
    found = {name: np.array(curves) for name, curves in runner.run(cases).items()}
    figure, plots = panels(len(_MAIN_PROBLEMS))
    for name, (_, their_bo) in BUDGETS.items():
        row: dict[str, Any] = {"problem": _label(name), "runs": _RUNS}
        for method in methods:
            row |= summary(method, found[method, name][:, -1])
        ours = found["MABO()", name][:, -1]
        row |= {f"p, {m}": p_lower(ours, found[m, name][:, -1]) for m in rivals}
        best = min(case.gap for case in CASES if case.problem == name)
        rows.append(row | {"the thesis's BO": their_bo, "its best MABO": best})
    for name, axes in zip(_MAIN_PROBLEMS, plots, strict=True):
        for method in methods:
            own = found[method, name]
            plot_band(axes, 1 + np.arange(own.shape[1]), own, method)
        axes.set(title=name, xlabel="evaluations", ylabel="mean gap")
    plots[0].legend()
    report.table("default", rows)
    report.figure("default", figure)


def look_ahead(report: Report, runner: Runner, full: bool) -> None:
    """Whether rollouts pay, and whether agents do against a batch of one GP."""
    methods = {
        "MABO()": jbo.MABO(),
        "look_ahead=True": jbo.MABO(look_ahead=True),
        "BO(batch_size=4)": _BASELINES["BO"].replace(batch_size=4),
        "Auto": jbo.Auto(),
    }
    cases = [_case(m, methods[m], name, 100) for name in _MAIN_PROBLEMS for m in methods]
    found = _final_gaps(runner, cases)
    rows = [
        {"problem": name, "method": method}
        | summary("gap", own)
        | {"p (MABO() is better)": p_lower(found["MABO()", name], own)}
        for (method, name), own in found.items()
    ]
    report.table("look-ahead", rows)


def thesis(report: Report, runner: Runner, full: bool) -> None:
    """The thesis's own form and settings. Its larger cases are slow, so they get fewer runs."""
    cases = []
    for case in CASES[::-1]:
        runs = _RUNS if full else {25: 15, 50: 15, 100: 5}.get(case.configurations, 4)
        cases.append(_case(case.method, case.algorithm(paper=True), case.problem, runs))
    cases += [_case(m, _BASELINES[m], name, _RUNS) for m in _BASELINES for name in BUDGETS]
    found = _final_gaps(runner, cases)
    ours = {case: found[case.method, case.problem] for case in CASES}
    rows = []
    tests = []
    for case in CASES:
        row = dict(zip(case._fields[:-1], case, strict=False)) | {
            "problem": _label(case.problem),
            "runs": len(ours[case]),
        }
        row |= summary("MABO", ours[case]) | {m: found[m, case.problem].mean() for m in _BASELINES}
        rows.append(row | {"the thesis's MABO": case.gap, "its BO": BUDGETS[case.problem][1]})
        for other in CASES:
            differ = [name for name in _HYPOTHESES if getattr(case, name) != getattr(other, name)]
            if other.problem == case.problem and len(differ) == 1 and other < case:
                claim = f"{differ[0]}: {getattr(case, differ[0])} beats {getattr(other, differ[0])}"
                p = p_lower(ours[case], ours[other])
                tests.append((_HYPOTHESES[differ[0]], case.problem, claim, p))
        if PROBLEMS[case.problem].dim == 10:
            p = p_lower(ours[case], found["BO", case.problem])
            tests.append(("H3", case.problem, f"{case.agents} agents beat BO", p))
    report.table("tables", rows)
    names = "hypothesis", "problem", "claim", "p"
    report.table("hypotheses", [dict(zip(names, test, strict=True)) for test in sorted(tests)])
