"""The methods on five test functions, and how HEI explores Branin's."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

import jbo
from jbo.acquisition import Search
from jbo.models import Dataset, Kriging
from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems import synthetic
from jbo_benchmarks.problems.synthetic import BRANIN_OPTIMA, branin
from jbo_benchmarks.report import Report, p_lower, panels, plot_band, summary
from jbo_benchmarks.reproduce.hei.methods import BUDGET, METHODS, history
from jbo_benchmarks.runner import Case, Results, Runner

PROBLEMS = [
    *(synthetic.PROBLEMS[name] for name in ("branin", "camel3", "camel6")),
    dataclasses.replace(synthetic.PROBLEMS["levy6"], bounds=[(-10.0, 10.0)] * 6),
    dataclasses.replace(synthetic.PROBLEMS["ackley10"], bounds=[(-5.0, 5.0)] * 10),
]
_RUNS = 20  # the paper's own number, so --full changes nothing here
CENTRED = "camel3", "ackley10"  # `Auto` would start at their optimum
_SMALLEST_GAP = 1e-15  # rounding error
_SHOWN = ("EI-OK", "UCB-OK", "ε-EI-UK", "HEI-DSD")


def _switched(index: Any, x: Any) -> Any:
    return jax.lax.switch(index, [one.function for one in PROBLEMS if one.dim == len(x)], x)


def problem_history(method: str, name: str, seed: int) -> dict[str, Any]:
    """Problems of one dimension share a compilation: which one is run is an argument."""
    problem = next(one for one in PROBLEMS if one.name == name)
    index = [one.name for one in PROBLEMS if one.dim == problem.dim].index(name)
    return history(method, jax.tree_util.Partial(_switched, index), problem.bounds, seed)


def scale_and_stability(
    prior: str, xs: np.ndarray, ys: np.ndarray, seeds: Sequence[int]
) -> Iterator[np.ndarray]:
    """Replay runs on Branin: σ̃, and the next point's share of the largest standard deviation."""
    model, key, (low, high) = (
        Kriging(prior=prior),
        jax.random.key(0),
        np.array(PROBLEMS[0].bounds).T,
    )

    @jax.jit
    def replay(x: Any, y: Any) -> Any:
        whole = Dataset.of(x, y)

        def step(fit: Any, count: Any) -> Any:
            data = whole._replace(count=count)
            fit = model.fit(key, data, fit)
            posterior = model.posterior(data, fit)

            def std(point: Any) -> Any:
                return posterior.mean_and_std(point)[1][0]

            _, largest = Search().maximize(key, std, jbo.Domain(2))
            return fit, (posterior.normal.amplitude, std(x[count][None]) / largest)

        return jax.lax.scan(step, model.init(whole), np.arange(20, BUDGET, dtype=np.int32))[1]

    with float64():
        for seed in seeds:
            yield np.log10(replay((xs[seed] - low) / (high - low), ys[seed]))


def _gaps(report: Report, results: dict[tuple[str, str], Results]) -> None:
    rows, (figure, plots) = [], panels(len(PROBLEMS), columns=3)
    for problem, axes in zip(PROBLEMS, plots, strict=True):
        methods = [m for m in METHODS if m != "Auto" or problem.name not in CENTRED]
        best = {
            m: np.minimum.accumulate(results[m, problem.name].column("ys"), axis=1) for m in methods
        }
        logs = {
            m: np.log10(np.maximum(y - problem.minimum, _SMALLEST_GAP)) for m, y in best.items()
        }
        start = 10 * problem.dim
        for method, curves in logs.items():
            colour = "black" if method == "Auto" else None
            plot_band(axes, np.arange(start, BUDGET + 1), curves[:, start - 1 :], method, colour)
            rows.append(
                {"problem": problem.name, "method": method}
                | summary("log₁₀ gap", curves[:, -1])
                | {"median gap": float(10 ** np.median(curves[:, -1]))}
                | {"mean gap": float(np.mean(10 ** curves[:, -1]))}
                | {"p (HEI-DSD better)": p_lower(logs["HEI-DSD"][:, -1], curves[:, -1])}
            )
        axes.set(title=problem.name, xlabel="evaluations", ylabel="log₁₀ gap")
        axes.locator_params(axis="x", integer=True)
    figure.legend(*plots[0].get_legend_handles_labels(), loc=(0.75, 0.1))
    report.table("gaps", rows)
    report.figure("gaps", figure)


def _points(report: Report, results: dict[tuple[str, str], Results]) -> None:
    grid = np.array(np.meshgrid(np.linspace(-5, 10, 100), np.linspace(0, 15, 100)))
    figure, plots = panels(len(_SHOWN))
    for method, axes in zip(_SHOWN, plots, strict=True):
        xs = results[method, "branin"][0]["xs"]
        axes.contour(*grid, np.log(branin(grid)), levels=10, colors="lightgrey", zorder=0)
        axes.scatter(*xs[:20].T, c="grey", s=12, label="initial design")
        axes.scatter(*xs[20:].T, c="C0", s=12, label="chosen")
        axes.scatter(*BRANIN_OPTIMA.T, c="red", marker="+", label="optima")
        axes.set(title=method)
    plots[0].legend()
    report.figure("branin_points", figure)
    rows = []
    for method in METHODS:
        distances = np.linalg.norm(
            results[method, "branin"].column("xs")[:, :, None] - BRANIN_OPTIMA, axis=-1
        )
        found = (distances.min(axis=1) < 0.1).sum(axis=1)
        rows.append({"method": method} | summary("optima visited to within 0.1", found))
    report.table("branin_points", rows)


def _scales(report: Report, runner: Runner, results: dict[tuple[str, str], Results]) -> None:
    cases = []
    for prior in ("Weak", "MMAP", "DSD"):
        runs = results[f"HEI-{prior}", "branin"]
        replay = partial(scale_and_stability, prior.lower(), runs.column("xs"), runs.column("ys"))
        cases.append(Case(prior, "branin, replayed", replay, range(_RUNS), batched=True))
    rows, counts, (figure, (stability, scale)) = [], np.arange(20, BUDGET), panels(2)
    for (prior, _), replays in runner.run(cases).items():
        logs = np.array(replays)
        plot_band(scale, counts, logs[:, 0], prior)
        plot_band(stability, counts, logs[:, 1], prior)
        rows.append(
            {"prior": prior}
            | summary("log₁₀ scale, first", logs[:, 0, 0])
            | summary("last", logs[:, 0, -1])
            | summary("lowest log₁₀ share", logs[:, 1].min(axis=1))
        )
    stability.set(xlabel="observations", ylabel="log₁₀ s(next point) / largest s")
    scale.set(xlabel="observations", ylabel="log₁₀ scale estimate")
    scale.legend()
    report.table("scale", rows)
    report.figure("scale", figure)


def main(report: Report, runner: Runner, full: bool) -> None:
    results = runner.run(
        Case(method, problem.name, partial(problem_history, method, problem.name), range(_RUNS))
        for method in METHODS
        for problem in PROBLEMS
    )
    _gaps(report, results)
    _points(report, results)
    _scales(report, runner, results)
