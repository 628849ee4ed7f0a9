"""Noisy synthetic functions, with and without a noisy constraint (section 6.2, appendix C)."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jbo
from jbo.models import GP, Dataset
from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems.synthetic import PROBLEMS
from jbo_benchmarks.replications import replication
from jbo_benchmarks.report import Report, p_lower, panels, plot_band, summary
from jbo_benchmarks.reproduce.botorch.methods import BATCH_SIZE, METHODS, OPTIMISERS, algorithm
from jbo_benchmarks.runner import Case, Runner

_NOISE = 0.5
_FULL_ROUNDS = {"branin": 39, "rosenbrock3": 60, "ackley5": 47}
_NORMS = {"L1": (1, 3.0), "L2": (2, 1.0)}  # the order of a norm, and its limit
_OUT_OF_SAMPLE = ("NEI", "KG")  # the others suggest their best observation
_CHECKPOINTS = 7
HARTMANN_ROUNDS = 47


def _outcome(name: str, norm: str | None, x: Array) -> Array:
    value = PROBLEMS[name].function(x)
    if norm is None:
        return value
    order, limit = _NORMS[norm]
    return jnp.stack([value, jnp.linalg.norm(x, order) - limit])


@jax.jit
def suggestions(x: Array, y: Array, counts: Array) -> Array:
    """After each count of observations: the best one, and the optimum of the model's mean."""
    model, key = GP(), jax.random.key(0)
    objective = jbo.acquisition.Objective(constraints=y.ndim - 1)

    def at(count: Array) -> Array:
        data = Dataset.of(x, y)._replace(count=count)
        posterior = model.posterior(data, model.fit(key, data))

        def score(point: Array) -> Array:
            mean, std = (moment[0] for moment in posterior.mean_and_std(point))
            if y.ndim == 1:
                return -mean
            return -mean[0] * jax.scipy.special.ndtr(-mean[1] / std[1])  # infeasible is worth 0

        leader = x[jnp.argmax(jnp.where(data.mask, jax.vmap(score)(x[:, None]), -jnp.inf))]
        found, _ = jbo.acquisition.Search().maximize(
            key, score, jbo.Domain(data.dim), around=leader, lengthscale=posterior.lengthscale
        )
        return jnp.stack([x[objective.best_row(y, data.mask)], found[0]])

    return jax.lax.map(at, counts)


def regrets(
    name: str, norm: str | None, method: str, rounds: int, seeds: Sequence[int]
) -> Iterator[dict[str, Any]]:
    """For each seed: the counts of observations, the regrets and which suggestions are infeasible.

    The last two have the axes [count, in or out of sample].
    """
    problem = PROBLEMS[name]
    steps = np.linspace(0, rounds, _CHECKPOINTS).round().astype(np.int32)
    counts = 2 * problem.dim + 2 + BATCH_SIZE * steps

    def noisy(x: Array, key: Array) -> Array:
        exact = _outcome(name, norm, x)
        return exact + _NOISE * jax.random.normal(key, exact.shape)

    def judge(x: Array) -> tuple[Array, Array]:
        exact = _outcome(name, norm, x)
        value, is_out = (exact, jnp.array(False)) if norm is None else (exact[0], exact[1] > 0)
        return jnp.where(is_out, 0, value) - problem.minimum, is_out  # that one is feasible

    chosen = algorithm(method, problem.dim, constraints=int(norm is not None))
    judge_each = jax.jit(jnp.vectorize(judge, signature="(d)->(),()"))
    low, high = np.array(problem.bounds).T
    for seed in seeds:
        run = replication(
            chosen, noisy, problem.bounds, seed, budget=int(counts[-1]), stochastic=True
        )
        with float64():
            suggested = np.array(suggestions((run.xs - low) / (high - low), run.ys, counts))
            regret, is_infeasible = jax.device_get(judge_each(low + (high - low) * suggested))
        yield {"counts": counts, "regret": regret, "infeasible": is_infeasible}


def _label(name: str, norm: str | None) -> str:
    return name if norm is None else f"{name}, {norm}"


def _compare(
    report: Report,
    runner: Runner,
    title: str,
    cases: Any,
    runs: int,
    methods: Sequence[str] = METHODS,
) -> None:
    """A case is a problem, its constraint and its rounds."""
    found = runner.run(
        Case(
            method,
            _label(name, norm),
            partial(regrets, name, norm, method, rounds),
            range(runs),
            batched=True,
        )
        for name, norm, rounds in cases
        for method in methods
    )
    rows = []
    figure, plots = panels(len(cases))
    for (name, norm, _), axes in zip(cases, plots, strict=True):
        label = _label(name, norm)
        counts = found["random", label][0]["counts"]
        random = found["random", label].column("regret")
        for method in methods:
            both = found[method, label].column("regret")
            is_out = found[method, label].column("infeasible")
            kind = int(method in _OUT_OF_SAMPLE)
            curves = both[..., kind]
            plot_band(axes, counts, curves, method)
            rows.append(
                {"problem": label, "method": method, "runs": runs, "evaluations": int(counts[-1])}
                | summary("regret", curves[:, -1])
                | summary("at the model's optimum", both[:, -1, 1])
                | {"p (beats random)": p_lower(both[:, -1, 1], random[:, -1, 1])}
                | ({} if norm is None else {"infeasible": float(is_out[:, -1, kind].mean())})
            )
        axes.set(title=label, xlabel="observations", ylabel="regret when suggesting", yscale="log")
    plots[0].legend()
    report.table(title, rows)
    report.figure(title, figure)


def hartmann(report: Report, runner: Runner, full: bool) -> None:
    """The paper's main comparison, at its own budget."""
    cases = [("hartmann6", None, HARTMANN_ROUNDS)]
    _compare(report, runner, "hartmann", cases, 100 if full else 25)


def unconstrained(report: Report, runner: Runner, full: bool) -> None:
    cases = [(name, None, rounds if full else 24) for name, rounds in _FULL_ROUNDS.items()]
    _compare(report, runner, "noisy", cases, 100 if full else 10)


def constrained(report: Report, runner: Runner, full: bool) -> None:
    cases = [("hartmann6", norm, HARTMANN_ROUNDS if full else 15) for norm in _NORMS]
    _compare(report, runner, "constrained", cases, 100 if full else 6)


def optimisers(report: Report, runner: Runner, full: bool) -> None:
    """Figure 8: whole runs with qEI maximised by fixed samples, or by stochastic gradients."""
    cases = [("hartmann6", None, HARTMANN_ROUNDS)]
    _compare(report, runner, "optimisers", cases, 100 if full else 6, ("random", *OPTIMISERS))
