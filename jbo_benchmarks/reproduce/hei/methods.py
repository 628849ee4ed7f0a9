"""HEI's three priors and the paper's seven comparators, from public parts, and the default."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

import jbo
from jbo.acquisition import UCB, Context, LogEI, LogHEI, Stabilized
from jbo.models import Kriging
from jbo_benchmarks.replications import replication


def epsilon_ei(context: Context) -> Callable[[Array], Array]:
    """EI, but one time in ten a uniform point."""
    chance, point = jnp.split(jax.random.uniform(context.key, (1 + context.data.dim,)), [1])
    score = LogEI()(context)
    return lambda x: jnp.where(chance[0] < 0.1, -jnp.sum((x[0] - point) ** 2), score(x))


def _composed(model: Kriging, acquisition: Any) -> jbo.BO:
    return jbo.BO(model=model, acquisition=acquisition, design="latin_hypercube")


_ORDINARY, _UNIVERSAL = Kriging(order=0, prior=None), Kriging(prior=None)

METHODS: dict[str, jbo.BO | jbo.HEI | jbo.Auto] = {
    "EI-OK": _composed(_ORDINARY, LogEI()),
    "EI-UK": _composed(_UNIVERSAL, LogEI()),
    "UCB-OK": _composed(_ORDINARY, UCB(beta=2.96**2)),
    "SEI": _composed(Kriging(order=0, prior=(0.2, 12.0)), LogHEI()),
    "ε-EI-OK": _composed(_ORDINARY.replace(inflate=True), epsilon_ei),
    "ε-EI-UK": _composed(_UNIVERSAL.replace(inflate=True), epsilon_ei),
    "Stab-EI-UK": _composed(_UNIVERSAL, Stabilized(acquisition=LogEI())),
    "HEI-Weak": jbo.HEI(prior="weak"),
    "HEI-MMAP": jbo.HEI(prior="mmap"),
    "HEI-DSD": jbo.HEI(prior="dsd"),
    "Auto": jbo.Auto(),
}
BUDGET = 120


def history(method: str, function: Any, bounds: Any, seed: int) -> dict[str, Any]:
    """The paper's methods share its design. `Auto` keeps its own."""
    algorithm = METHODS[method].replace(n_init=None if method == "Auto" else 10 * len(bounds))
    result = replication(algorithm, function, bounds, seed, budget=BUDGET)
    return {"x": result.x, "y": result.y, "xs": result.xs, "ys": result.ys}
