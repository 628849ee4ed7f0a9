"""Limits and several objectives, each with a feature and with that feature ignored.

The feature is a fidelity, a related study or gradients. Both sides pay the same: as many
evaluations, or with a fidelity the same cost. The score is the best feasible value, or the
hypervolume with its sign changed, so lower is always better.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import stats

import jbo
from jbo_benchmarks.offers.common import replicated
from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems.synthetic import PROBLEMS
from jbo_benchmarks.report import Report
from jbo_benchmarks.runner import Runner

EVALUATIONS = 20
_EARLIER_EVALUATIONS, _MOST_CALLS = 50, 100
_LOWEST_FIDELITY = 0.05
_BIAS = 0.1  # of the lowest fidelity, in the outputs' units
_SHIFT = 0.05  # the deviation of a related task's shift, as a share of the range


class Problem(NamedTuple):
    """Two outputs on the unit cube. Without a `reference`, the second is a limit."""

    outputs: Callable[[Array], tuple[Array, Array]]
    dim: int
    reference: tuple[float, float] | None = None


def _valley_in_a_ball(x: Array) -> tuple[Array, Array]:
    valley = jnp.sum((x - 0.8) ** 2) + 4 * jnp.sum(jnp.diff(x) ** 2)
    return valley, jnp.sum((x - jnp.linspace(0.2, 0.5, len(x))) ** 2) - 0.2


def _hartmann_in_a_ball(x: Array) -> tuple[Array, Array]:
    """The ball cuts off the function's own minimum."""
    return PROBLEMS["hartmann6"].function(x), jnp.sum(x**2) - 0.7


def _two_bowls(x: Array) -> tuple[Array, Array]:
    centre = jnp.linspace(0.1, 0.4, len(x))
    return jnp.sum((x - centre) ** 2), jnp.sum((x - 1 + centre) ** 2)


def _dtlz2(x: Array) -> tuple[Array, Array]:
    """With its front moved off the centre, where jbo starts."""
    radius = 1 + jnp.sum((x[1:] - jnp.linspace(0.2, 0.8, len(x) - 1)) ** 2)
    return radius * jnp.cos(x[0] * jnp.pi / 2), radius * jnp.sin(x[0] * jnp.pi / 2)


_PROBLEMS = {
    "valley in a ball": Problem(_valley_in_a_ball, 4),
    "two bowls": Problem(_two_bowls, 4, (1.5, 1.5)),
    "Hartmann-6 in a ball": Problem(_hartmann_in_a_ball, 6),
    "DTLZ2": Problem(_dtlz2, 6, (1.2, 1.2)),
}
DEVELOPMENT = "valley in a ball", "two bowls"
REPORTED = "Hartmann-6 in a ball", "DTLZ2"


@functools.cache
def _compiled(name: str) -> Any:
    """The outputs and the first one's gradient, at a point that is bent and then shifted."""

    def outputs(x: Array, powers: Array, shift: Array) -> tuple[Array, Array]:
        bent = (1e-9 + x) ** powers
        both = jnp.stack(_PROBLEMS[name].outputs(jnp.clip(bent + shift, 0, 1)))
        return both[0], both

    return jax.jit(jax.grad(outputs, has_aux=True))


def _goals(problem: Problem) -> dict[str, Any]:
    if problem.reference is None:
        return {"objectives": {"first": "min"}, "limits": {"second": (None, 0)}}
    return {"objectives": {"first": "min", "second": "min"}}


def score(feature: str, name: str, seed: int) -> float:
    """Each seed bends the coordinates a little, so that no run starts at a lucky centre."""
    problem = _PROBLEMS[name]
    random = np.random.default_rng(seed)
    powers = np.exp(random.uniform(-0.3, 0.3, problem.dim))
    earlier_shift = _SHIFT * random.normal(size=problem.dim)

    def evaluate(x: np.ndarray, shift: Any = 0 * powers, bias: float = 0.0) -> tuple[Any, Any]:
        with float64():
            gradient, both = jax.device_get(_compiled(name)(x, powers, shift))
        both = both + bias * np.sin(3 * x.sum() + np.array([0, 2]))
        return dict(zip(("first", "second"), both.tolist(), strict=True)), gradient

    def at_fidelity(x: np.ndarray) -> Any:
        return evaluate(x[:-1], bias=_BIAS * (1 - x[-1]))[0]

    box: list[Any] = [(0, 1)] * problem.dim
    minimize: Any = functools.partial(jbo.minimize, **_goals(problem), seed=seed, progress=False)
    if feature == "fidelity":
        space = [*box, jbo.Fidelity(_LOWEST_FIDELITY, 1.0)]
        result = minimize(at_fidelity, space, budget=_MOST_CALLS, max_cost=EVALUATIONS - 1)
    elif feature == "gradients":
        result = minimize(evaluate, box, budget=EVALUATIONS, jac=True)
    else:
        related = []
        if feature == "related":
            options: Any = {"budget": _EARLIER_EVALUATIONS, "seed": 1000 + seed}
            related.append(minimize(lambda x: evaluate(x, earlier_shift)[0], box, **options))
        result = minimize(lambda x: evaluate(x)[0], box, budget=EVALUATIONS, related=related)
    if problem.reference is not None:
        return -float(result.hypervolume(problem.reference))
    return float(result.y) if result.success else np.inf


def _features(name: str) -> tuple[str, ...]:
    is_front = _PROBLEMS[name].reference is not None
    return ("fidelity", "related") if is_front else ("fidelity", "related", "gradients")


def main(report: Report, runner: Runner, develop: bool) -> None:
    problems = DEVELOPMENT if develop else REPORTED
    cases = [(feature, name) for name in problems for feature in _features(name)]
    found = replicated(runner, score, [*itertools.product(["ignored"], problems), *cases])
    rows = []
    for feature, name in cases:
        used, ignored = found[feature, name], found["ignored", name]
        wins = int(np.sum(used < ignored))
        row: dict[str, Any] = {"problem": name, "feature": feature}
        for side, scores in (("with it", used), ("ignored", ignored)):
            row |= {side: f"{np.median(scores):.4g}", f"worst, {side}": f"{scores.max():.4g}"}
        p = stats.binomtest(wins, len(used), alternative="greater").pvalue
        rows.append(row | {"seeds won": f"{wins} of {len(used)}", "p (sign test)": float(p)})
    report.table("pairs", rows)
