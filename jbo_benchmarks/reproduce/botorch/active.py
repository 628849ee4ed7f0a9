"""Placing 10 more surveys by NIPV, against a grid and at random (appendix G).

A synthetic field stands in for the paper's malaria data. As there, old surveys are unevenly
spread, and each comes with a standard error that varies over the map.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jbo
from jbo.acquisition import Context, propose, qNIPV
from jbo.models import Dataset, HeteroskedasticGP
from jbo_benchmarks.precision import float64
from jbo_benchmarks.report import Report, panels, summary
from jbo_benchmarks.runner import Case, Runner

_OLD, _NEW = 40, 10
_DESIGNS = ("none", "random", "grid", "NIPV")
_MAP = np.stack(np.meshgrid(*[np.linspace(0, 1, 30)] * 2), axis=-1).reshape(-1, 2)
_GRID = np.array(
    [((i + 0.5) / n, (row + 0.5) / 3) for row, n in enumerate((3, 4, 3)) for i in range(n)]
)


def _noise(x: Array) -> Array:
    return 0.03 * 10 ** x[:, 1]


@jax.jit
def survey(key: Array) -> Any:
    """Each design's error over the map, NIPV's points, the old points and the uncertainty."""
    field_key, place_key, old_key, new_key, key = jax.random.split(key, 5)
    prior = jbo.models.gaussian_posterior(Dataset.empty(1, 2), lengthscale=0.3, mean=0.0)
    field, uniform = prior.sample_path(field_key), jax.random.uniform(place_key, (_OLD + _NEW, 2))
    x = uniform[:_OLD] ** jnp.array([2.0, 1.0])
    y = field(x) + _noise(x) * jax.random.normal(old_key, (_OLD,))
    data, model = Dataset.of(x, y, standard_error=_noise(x)), HeteroskedasticGP(rounds=1)
    posterior = model.posterior(data, model.fit(key, data))
    context = Context(posterior=posterior, data=data, key=key)
    chosen = propose(qNIPV(), context, jbo.Domain(2), batch_size=_NEW, joint=True)

    def error(model: Any) -> Array:
        return jnp.sqrt(jnp.mean((model.mean(_MAP) - field(jnp.asarray(_MAP))) ** 2))

    def error_after(new: Array) -> Array:
        values = field(new) + _noise(new) * jax.random.normal(new_key, (_NEW,))
        return error(posterior.condition(new, values, standard_error=_noise(new)))

    after = jax.vmap(error_after)(jnp.stack([uniform[_OLD:], _GRID, chosen]))
    return jnp.append(error(posterior), after), chosen, x, posterior.mean_and_std(_MAP)[1]


def seeded_survey(seed: int) -> Any:
    with float64():
        return jax.device_get(survey(jax.random.key(seed)))


def main(report: Report, runner: Runner, full: bool) -> None:
    case = Case("every design", "survey", seeded_survey, range(500 if full else 50))
    runs = runner.run([case])[case.method, case.problem]
    errors = np.array([run[0] for run in runs])
    rows = [
        {"design": design, "runs": len(runs)}
        | summary("RMSE", errors[:, index])
        | summary("% below the grid's", 100 * (1 - errors[:, index] / errors[:, 2]))
        for index, design in enumerate(_DESIGNS)
    ]
    figure, (axes,) = panels(1)
    _, chosen, old, std = runs[0]
    figure.colorbar(
        axes.tricontourf(*_MAP.T, std, cmap="Blues"), label="posterior standard deviation"
    )
    axes.scatter(*old.T, c="grey", s=10, label="old")
    axes.scatter(*chosen.T, c="red", label="NIPV")
    figure.legend(loc="outside upper center", ncols=2)
    report.table("active", rows)
    report.figure("active", figure)
