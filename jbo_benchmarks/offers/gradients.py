"""Smooth functions with many minima: with gradients, without them, and by restarted L-BFGS-B."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize

import jbo
from jbo_benchmarks.offers.common import replicated
from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems.high_dimensional import styblinski_tang
from jbo_benchmarks.problems.synthetic import PROBLEMS
from jbo_benchmarks.report import Report
from jbo_benchmarks.runner import Runner

METHODS = "gradients", "Auto", "L-BFGS-B"
_RESOLVED = 1e-9  # a smaller regret counts as this one, so that rounding decides nothing


def _rastrigin(x: Array) -> Array:
    return jnp.sum(x**2 + 10 - 10 * jnp.cos(2 * jnp.pi * x))


def _griewank(x: Array) -> Array:
    return 1 + jnp.sum(x**2) / 4000 - jnp.prod(jnp.cos(x / np.sqrt(1 + np.arange(len(x)))))


def _levy(x: Array) -> Array:
    w = 1 + (x - 1) / 4
    inner = jnp.sum((w[:-1] - 1) ** 2 * (1 + 10 * jnp.sin(jnp.pi * w[:-1] + 1) ** 2))
    last = (w[-1] - 1) ** 2 * (1 + jnp.sin(2 * jnp.pi * w[-1]) ** 2)
    return jnp.sin(jnp.pi * w[0]) ** 2 + inner + last


def _ackley(x: Array) -> Array:
    """With its cusp rounded off."""
    radius = jnp.sqrt(jnp.mean(x**2) + 0.01) - 0.1
    return 20 + jnp.e - 20 * jnp.exp(-0.2 * radius) - jnp.exp(jnp.mean(jnp.cos(2 * jnp.pi * x)))


def _bohachevsky(x: Array) -> Array:
    ripples = 0.3 * jnp.cos(3 * jnp.pi * x[:-1]) + 0.4 * jnp.cos(4 * jnp.pi * x[1:])
    return jnp.sum(x[:-1] ** 2 + 2 * x[1:] ** 2 + 0.7 - ripples)


# Each function's regret, and half the width of its box.
_FUNCTIONS: dict[str, tuple[Callable[[Array], Any], float]] = {
    "rastrigin": (_rastrigin, 5.12),
    "griewank": (_griewank, 50),
    "levy": (_levy, 10),
    "ackley": (_ackley, 10),
    "bohachevsky": (_bohachevsky, 5),
    "styblinski": (lambda x: styblinski_tang(x) + 39.16616570377142 * len(x), 5),
    "hartmann": (
        lambda x: PROBLEMS["hartmann6"].function(x + 0.5) - PROBLEMS["hartmann6"].minimum,
        0.5,
    ),
}
DEVELOPMENT = "rastrigin 4", "levy 4", "bohachevsky 4", "styblinski 4", "ackley 4"
REPORTED: tuple[str, ...] = (
    "ackley 2",
    "griewank 2",
    "rastrigin 2",
    "hartmann 6",
    "levy 6",
    "griewank 6",
)
REPORTED += ("ackley 6", "rastrigin 20", "levy 20", "styblinski 20")


def budget(dim: int) -> int:
    return min(10 * dim + 30, 100)


@functools.cache
def _with_gradient(name: str) -> Any:
    function, width = _FUNCTIONS[name]
    return jax.jit(jax.value_and_grad(lambda x, shift: function(width * (x - shift))))


def regret(method: str, problem: str, seed: int) -> float:
    """Each seed shifts the function by up to a tenth of the range."""
    name, dim = problem.split()[0], int(problem.split()[1])
    random, values = np.random.default_rng([seed, dim]), []
    shift, box = random.uniform(-0.2, 0.2, dim), [(-1, 1)] * dim

    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        with float64():
            value, gradient = jax.device_get(_with_gradient(name)(x, shift))
        values.append(float(value))
        return values[-1], gradient

    options: Any = {"budget": budget(dim), "seed": seed, "progress": False}
    if method == "gradients":
        jbo.minimize(both, box, jac=True, **options)
    elif method == "Auto":
        jbo.minimize(lambda x: both(x)[0], box, **options)
    while len(values) < budget(dim):  # like jbo, it starts at the centre
        start = random.uniform(-1, 1, dim) if values else np.zeros(dim)
        optimize.minimize(both, start, jac=True, bounds=box, method="L-BFGS-B")
    return max(min(values[: budget(dim)]), _RESOLVED)


def main(report: Report, runner: Runner, develop: bool) -> None:
    problems = DEVELOPMENT if develop else REPORTED
    found = replicated(runner, regret, itertools.product(METHODS, problems))
    rows = [
        {"problem": problem, "calls": budget(int(problem.split()[1]))}
        | {method: float(np.median(found[method, problem])) for method in METHODS}
        for problem in problems
    ]
    report.table("gradients", rows)
