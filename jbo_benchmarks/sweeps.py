"""A whole study beside one run of BoTorch, and what float32 costs in regret."""

from typing import Any

import numpy as np

from jbo_benchmarks.isolation import isolated, on_every_core, require, timed
from jbo_benchmarks.problems.synthetic import PROBLEMS, SIZES
from jbo_benchmarks.report import markdown
from jbo_benchmarks.speed import measure_peer

_PROBLEM = "hartmann6"
_PRECISION_PROBLEM, _PRECISION_BUDGET, _PRECISION_RUNS = "branin", 50, 20


def measure(replications: int, dtype: str, twice: bool) -> dict[str, Any]:
    import jax

    import jbo

    problem, (_, budget) = PROBLEMS[_PROBLEM], SIZES[_PROBLEM]
    arguments = jbo.BO(), problem.function, problem.bounds
    options = {"budget": budget, "replications": replications, "dtype": dtype, "progress": False}
    result, seconds = timed(jbo.sweep, *arguments, **options)
    row = {"device": jax.devices()[0].device_kind, "replications": replications}
    row |= {"s, compiling too": seconds}
    row["s, compiled"] = timed(jbo.sweep, *arguments, **options)[1] if twice else None
    row["median regret"] = float(np.median(result.y) - problem.minimum)
    return row | {"results, MB": sum(leaf.nbytes for leaf in jax.tree.leaves(result)) / 2**20}


def speed(cores: int, dtype: str, with_botorch: bool) -> None:
    cases = (1, 100, True), (cores, 100, True), (cores, 1000, False)
    rows = [
        {"cores": own} | isolated(measure, count, dtype, twice, cores=own)
        for own, count, twice in cases
    ]
    print(markdown(rows), flush=True)
    if with_botorch:
        require("peers", "botorch")
        seconds = isolated(measure_peer, "botorch", _PROBLEM, [0], cores=cores)["seconds"]
        print(f"\nOne run of BoTorch on {cores} cores: {seconds:.0f} s")


def regrets(name: str, dtype: str) -> dict[str, Any]:
    import jbo

    problem, runs = PROBLEMS[_PRECISION_PROBLEM], _PRECISION_RUNS
    algorithm = getattr(jbo, name)()
    if name == "SAASBO":  # its full chains would take an hour
        algorithm = jbo.SAASBO(model=jbo.models.SparseGP(warmup=32, draws=8, thinning=2))
    if name == "MABO":
        runs //= 2
    options: Any = {"budget": _PRECISION_BUDGET, "replications": runs, "dtype": dtype}
    result = jbo.sweep(algorithm, problem.function, problem.bounds, progress=False, **options)
    # In float64, as float32's own rounding could make a regret negative.
    values = problem.function(result.x.astype(float).T)
    is_finite = np.isfinite(result.xs).all() and np.isfinite(result.ys).all()
    return {"regret": float(np.median(values) - problem.minimum), "finite": bool(is_finite)}


def precision(names: list[str]) -> None:
    dtypes = "float64", "float32"
    found = on_every_core(regrets, {(n, d): (n, d) for n in names for d in dtypes})
    rows = [
        {"algorithm": name, "finite": all(found[name, dtype]["finite"] for dtype in dtypes)}
        | {f"median regret, {dtype}": found[name, dtype]["regret"] for dtype in dtypes}
        for name in names
    ]
    print(markdown(rows))
