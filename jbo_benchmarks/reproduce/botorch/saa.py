"""How the optimum of a sampled EI converges to the exact one (appendix E, Table 1)."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import optax
from jax import Array

import jbo
from jbo.acquisition import EI, Context, Search, qEI
from jbo_benchmarks.precision import float64
from jbo_benchmarks.problems.synthetic import hartmann6
from jbo_benchmarks.report import Report, panels, plot_band
from jbo_benchmarks.runner import Case, Runner

_METRICS = ("mean value error", "its variance", "mean squared distance", "variance of that")
PAPER_SLOPES = {
    "MC": (-0.52, -1.16, -1.04, -2.24),
    "QMC": (-0.95, -2.11, -1.94, -4.14),
    "MC, re-sampled": (-0.10, -0.19, -0.16, -0.30),
    "QMC, re-sampled": (-0.26, -0.35, -0.47, -0.63),
}
_RESAMPLES = 1000
SIZES = 16, 64, 256, 1024, 4096  # of the base samples


def errors(method: str, sizes: tuple[int, ...], seeds: Sequence[int]) -> Iterator[np.ndarray]:
    """[size, 2]: the relative error of the optimal value, and the point's squared distance."""
    with float64():
        x = np.random.default_rng(0).random((15, 6))
        data, model = jbo.models.Dataset.of(x, np.array(list(map(hartmann6, x)))), jbo.models.GP()
        key, domain = jax.random.key(0), jbo.Domain(6)
        posterior = jax.jit(lambda: model.posterior(data, model.fit(key, data)))()
        context = Context(posterior=posterior, data=data, key=key)
        exact = EI()(context)
        rough = jax.jit(lambda: Search(starts=32).maximize(key, exact, domain)[0])()
        best = jbo.numerics.minimize_box(lambda x: -exact(x), rough, 0, 1)
        # Every method climbs from the same point, in the exact optimum's basin.
        start = (best.x + 0.05 * np.cos(np.arange(6.0))).clip(0, 1)

        def one(size: int, key: Array) -> Any:
            def estimate(key: Array) -> Any:
                return qEI(samples=size, quasi=method.startswith("QMC"))(context.replace(key=key))

            def step(carry: Any, key: Array) -> Any:
                updates, state = adam.update(-jax.grad(estimate(key))(carry[0]), carry[1])
                return ((carry[0] + updates).clip(0, 1), state), None

            if "re-sampled" in method:
                adam, keys = optax.adam(0.025), jax.random.split(key, 100)
                found = jax.lax.scan(step, (start, adam.init(start)), keys)[0][0]
            else:
                score = estimate(key)
                found = jbo.numerics.minimize_box(
                    lambda x: -score(x), start, 0, 1, first_step=0.05
                ).x
            return abs(1 + estimate(key)(found) / best.value), ((found - best.x) ** 2).sum()

        compiled = jax.jit(one, static_argnums=0)
        for seed in seeds:
            yield np.array([compiled(size, jax.random.fold_in(key, seed)) for size in sizes])


def _slopes(sizes: tuple[int, ...], runs: np.ndarray) -> np.ndarray:
    metrics = np.stack([runs.mean(axis=0), runs.var(axis=0)], axis=-1).reshape(len(sizes), 4)
    return np.polyfit(np.log(sizes), np.log(metrics), 1)[0]


def main(report: Report, runner: Runner, full: bool) -> None:
    sizes = tuple(2**power for power in range(4, 13)) if full else SIZES
    runs = 250 if full else 100
    results = runner.run(
        Case(method, "hartmann6", partial(errors, method, sizes), range(runs), batched=True)
        for method in PAPER_SLOPES
    )
    rows, (figure, plots), rng = [], panels(2), np.random.default_rng(0)
    for (method, _), each_seed in results.items():
        found = np.array(each_seed)
        resampled = [_slopes(sizes, rng.choice(found, runs)) for _ in range(_RESAMPLES)]
        columns = _slopes(sizes, found), *np.quantile(resampled, [0.025, 0.975], axis=0)
        for metric, *values in zip(_METRICS, *columns, PAPER_SLOPES[method], strict=True):
            names = "slope", "95 % from", "to", "paper"
            rows.append(
                {"method": method, "metric": metric} | dict(zip(names, values, strict=True))
            )
        for index, axes in enumerate(plots):
            plot_band(axes, sizes, found[..., index], method)
            axes.set(xlabel="base samples", ylabel=_METRICS[2 * index], xscale="log", yscale="log")
    plots[0].legend()
    report.table("saa", rows)
    report.figure("saa", figure)
