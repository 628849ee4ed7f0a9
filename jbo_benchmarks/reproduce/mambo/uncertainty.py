"""Example 1 and Table 1: BO in the six principal components of 20 points of Hartmann-6 in 100."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy.stats import qmc

import jbo
from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems.high_dimensional import DIM, Hidden
from jbo_benchmarks.report import Report, summary
from jbo_benchmarks.reproduce.mambo.methods import N_INIT, run
from jbo_benchmarks.runner import Case, Runner

_BUDGET, _COMPONENTS = N_INIT + 80, 6
_PAPERS_REGRETS = 2.2432, 1.3160, 1.4737, 2.0502, 1.5086


def _in_components(steps: Any, trial: int) -> dict[str, Any]:
    """The function is the same in every trial. Only the design and the noise differ."""
    function, random = Hidden("hartmann6", 0), np.random.default_rng(trial)
    xs = list(qmc.LatinHypercube(DIM, rng=trial).random(N_INIT))
    centre = np.mean(xs, axis=0)
    basis = np.linalg.svd(xs - centre, full_matrices=False)[2][:_COMPONENTS]
    scores = (xs - centre) @ basis.T
    width = 2 * np.abs(scores).max(axis=0)
    algorithm, ask, tell, recommend = steps
    state = algorithm.init(jax.random.key(trial), jbo.Domain(_COMPONENTS, noisy=True), _BUDGET)
    design = jbo.Batch(0.5 + scores / width, np.ones(N_INIT, bool))  # type: ignore[arg-type]
    state = tell(state, design, np.array([function.observe(x, random) for x in xs]))
    while len(xs) < _BUDGET:
        batch, state = ask(state)
        xs.append(np.clip(centre + ((np.array(batch.x[0]) - 0.5) * width) @ basis, 0, 1))
        state = tell(state, batch, np.array([function.observe(xs[-1], random)]))
    best = xs[np.argmax(np.all(state.data.x == recommend(state), axis=1))]
    places = {f"x{index + 1}": value for index, value in enumerate(function.active(best))}
    return {"trial": trial + 1, **places, "regret": function.regret(best)}


def trials_in_components(seeds: Sequence[int]) -> Iterator[dict[str, Any]]:
    """The trials share their compiled steps."""
    algorithm = jbo.BO(acquisition=jbo.acquisition.LogEI(), n_init=N_INIT)
    with float64():
        steps = (
            algorithm,
            *(jax.jit(getattr(algorithm, name)) for name in ("ask", "tell", "recommend")),
        )
        yield from (_in_components(steps, trial) for trial in seeds)


def trial_in_whole_space(method: str, seed: int) -> dict[str, Any]:
    return {"regret": run(method, "hartmann6", _BUDGET, seed)["final"]}


def _case(method: str, seeds: range) -> Case:
    if method == "one PCA":
        return Case(method, "hartmann6", trials_in_components, seeds, batched=True)
    return Case(method, "hartmann6", partial(trial_in_whole_space, method), seeds)


def main(report: Report, runner: Runner, full: bool) -> None:
    seeds = range(50 if full else 5)
    found = runner.run(_case(method, seeds) for method in ("MamBO", "one PCA", "BO", "random"))
    report.table("uncertainty", found["one PCA", "hartmann6"])
    regrets = {method: list(runs.column("regret")) for (method, _), runs in found.items()}
    regrets["one PCA, the paper's figures"] = list(_PAPERS_REGRETS)
    rows = [{"method": method} | summary("regret", values) for method, values in regrets.items()]
    report.table("uncertainty-means", rows)
