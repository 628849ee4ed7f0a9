"""Shared cases, and a dense NumPy GP that uses nothing of jbo's."""

import contextlib
import itertools
import threading
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jbo
from jbo.models import Dataset

# Every algorithm belongs here: the contract and the awkward inputs run over this table.
ALGORITHMS = {
    "Auto": jbo.Auto(),
    "BO": jbo.BO(),
    "BO-batch": jbo.BO(batch_size=4),
    "HEI": jbo.HEI(),
    "MamBO": jbo.MamBO(),
    "BOFiP": jbo.BOFiP(),
    "MABO": jbo.MABO(configurations=6, horizon=1, samples=2, candidates=96),
    "REMBO": jbo.REMBO(),
    "HeSBO": jbo.HeSBO(),
    "ALEBO": jbo.ALEBO(draws=3),
    "TuRBO": jbo.TuRBO(),
    "BAxUS": jbo.BAxUS(),
    "SAASBO": jbo.SAASBO(model=jbo.models.SparseGP(warmup=24, draws=4, thinning=2)),
    "RandomSearch": jbo.RandomSearch(batch_size=4),
}
_QUICK = "Auto", "BO", "RandomSearch"
NAMES = [
    name if name in _QUICK else pytest.param(name, marks=pytest.mark.slow) for name in ALGORITHMS
]
SQUARE = [(-1.0, 2.0), (0.0, 3.0)]
BUDGET = 27


def bowl(x):
    return (x[0] - 0.3) ** 2 + (x[1] - 1.1) ** 2


def close_enough(algorithm):
    """The gap on `bowl` that it reaches within `BUDGET`."""
    return {jbo.RandomSearch: 0.3, jbo.TuRBO: 0.01, jbo.BAxUS: 0.3}.get(type(algorithm), 1e-3)


def replacing(function, replacements):
    calls = itertools.count()
    return lambda x: replacements.get(next(calls), function(x))


def sample_data(n=15, dim=3, noise=0.05, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random((n, dim))
    return x, np.sin(5 * x[:, 0]) + x[:, -1] ** 2 + noise * rng.normal(size=n)


def matern52(a, b, lengthscale):
    r = np.sqrt(5) * cdist(np.asarray(a) / lengthscale, np.asarray(b) / lengthscale)
    return (1 + r + r**2 / 3) * np.exp(-r)


def dense_posterior(x, y, new, *, lengthscale, amplitude=1.0, noise=0.0, mean=0.0):
    gram = amplitude**2 * matern52(x, x, lengthscale) + np.eye(len(x)) * np.square(noise)
    cross = amplitude**2 * matern52(new, x, lengthscale)
    solved = np.linalg.solve(gram, cross.T).T
    return mean + solved @ (y - mean), amplitude**2 * matern52(
        new, new, lengthscale
    ) - solved @ cross.T


@contextlib.contextmanager
def compilations():
    """The names of the functions that XLA compiles meanwhile."""
    for thread in threading.enumerate():  # an earlier run may have left a program compiling
        if thread.name == "jbo-compiler":
            thread.join()
    seen, is_open = [], True

    def listen(event, duration, fun_name=None, **_):
        if is_open and event.endswith("backend_compile_duration"):
            seen.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)  # old JAX cannot unregister it
    try:
        yield seen
    finally:
        is_open = False


def rounded_products(exported):
    """The matrix products that an accelerator would compute in fewer bits than float32 has."""
    lines = exported.mlir_module().splitlines()
    return [line for line in lines if "stablehlo.dot_general" in line and "HIGHEST" not in line]


class Plan(NamedTuple):
    data: Dataset
    round: jax.Array


class Replicating(jbo.Algorithm):
    """Round r evaluates the point r·step r times, and there are three rounds."""

    step: float = 0.25

    def init(self, key, domain, budget):
        return Plan(Dataset.empty(budget, domain.dim, dtype=domain.dtype), jnp.int32(1))

    def ask(self, state, *, pending=None):
        active = (jnp.arange(4) >= 4 - state.round) & (state.round <= 3)
        x = jnp.full((4, 1), self.step * state.round, state.data.x.dtype)
        return jbo.Batch(x, active), state._replace(round=state.round + 1)
