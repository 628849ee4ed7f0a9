"""Batches of 4 on Hartmann-6, beside BoTorch: time, memory, quality and regret under noise."""

import statistics
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from jbo_benchmarks.isolation import isolated, require, timed
from jbo_benchmarks.problems.synthetic import PROBLEMS, Problem
from jbo_benchmarks.report import markdown, p_lower, summary
from jbo_benchmarks.runner import Case, Runner

_PROBLEM = PROBLEMS["hartmann6"]
_SIZE, _OBSERVATIONS, _DATA_SETS = 4, 100, 6
# BoTorch's KG can run for over 14 minutes, so it is stopped, and its time is a lower bound.
_KG_DATA_SETS, _TIMEOUT = 2, 60.0
_NOISE, _N_INIT, _BUDGET = 0.5, 14, 110
_JBO_SEEDS, _PEER_SEEDS = 24, 12

DataSet = tuple[np.ndarray, np.ndarray, dict[str, Any]]  # points, values, hyperparameters


def make_cases() -> dict[str, Any]:
    """Both libraries get the same data and hyperparameters. Half the data sets are from a run."""
    import jax

    import jbo

    jax.config.update("jax_enable_x64", True)
    model = jbo.models.GP()
    fit = jax.jit(lambda data: model.posterior(data, model.fit(jax.random.key(0), data)))
    cases = []
    for seed in range(_DATA_SETS):
        rng = np.random.default_rng(seed)
        result = jbo.minimize(
            lambda x, rng=rng: _PROBLEM.function(x) + 0.1 * rng.normal(),  # type: ignore[misc]
            _PROBLEM.bounds,
            budget=_OBSERVATIONS,
            algorithm=jbo.BO(n_init=50) if seed % 2 else jbo.RandomSearch(),
            seed=seed,
            progress=False,
        )
        found = jax.device_get(fit(jbo.models.Dataset.of(result.xs, result.ys)))
        settings = {name: getattr(found, name) for name in ("lengthscale", "amplitude", "noise")}
        cases.append((result.xs, result.ys, settings | {"mean": found.prior_mean}))
    return {"cases": cases}


def _context(name: str, case: DataSet, seed: int) -> Any:
    import jax

    import jbo

    data = jbo.models.Dataset.of(*case[:2])
    posterior = jbo.models.gaussian_posterior(data, **case[2])
    key, noisy = jax.random.key(seed), name != "qLogEI"
    return jbo.acquisition.Context(posterior=posterior, data=data, key=key, noisy=noisy)


def choose_with_jbo(name: str, joint: bool, cases: list[DataSet]) -> dict[str, Any]:
    import jax

    import jbo

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def choose(case: DataSet, seed: int) -> Any:
        search = jbo.acquisition.Search(starts=10, boltzmann=2.0)
        task = getattr(jbo.acquisition, name)(), _context(name, case, seed), jbo.Domain(6)
        return jbo.acquisition.propose(*task, batch_size=_SIZE, joint=joint, search=search)

    _, first = timed(lambda: np.asarray(choose(cases[0], 0)))
    measured = _time_each(lambda case, seed: np.asarray(choose(case, seed)), cases)
    return measured | {"warm-up": first - measured["seconds"]}


def choose_with_botorch(name: str, cases: list[DataSet]) -> dict[str, Any]:
    import torch

    from jbo_benchmarks.peers.botorch_peer import choose_batch, matching_gp

    def choose(case: DataSet, seed: int) -> np.ndarray:
        torch.manual_seed(seed)
        return choose_batch(name, matching_gp(*case), _SIZE, _TIMEOUT)

    choose_batch("qLogEI", matching_gp(*cases[0]), 1)  # lazy imports are not timed
    return _time_each(choose, cases)


def _time_each(choose: Any, cases: list[DataSet]) -> dict[str, Any]:
    batches, seconds = zip(*(timed(choose, c, seed) for seed, c in enumerate(cases)), strict=True)
    return {"batches": batches, "seconds": statistics.mean(seconds)}


def judge(name: str, cases: list[DataSet], *batches: Any) -> dict[str, Any]:
    """Each library's batches, valued without smoothing under one large independent sample."""
    import jax
    import jax.numpy as jnp

    import jbo
    from jbo.acquisition import qEI, qKG, qNEI

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def value(case: DataSet, x: Any) -> Any:
        context = _context(name, case, 1000).replace(size=_SIZE)
        if name != "qKG":
            exact = qEI(samples=2**15) if name == "qLogEI" else qNEI(samples=2**15, baseline=None)
            return exact(context)(x)
        score: Any = qKG(fantasies=1024)(context)
        optima = score.complete(x)[0][_SIZE:]
        inner = jbo.numerics.minimize_box(lambda z: -score(jnp.concatenate([x, z])), optima, 0, 1)
        return -inner.value

    return {"values": [np.array(list(map(value, cases, chosen))) for chosen in batches]}


def botorch_noisy_regret(problem: Problem, seed: int) -> float:
    from jbo_benchmarks.peers.botorch_peer import optimise_noisy

    value = optimise_noisy(
        problem, noise=_NOISE, n_init=_N_INIT, budget=_BUDGET, batch_size=_SIZE, seed=seed
    )
    return float(value - problem.minimum)


def jbo_noisy_regrets(problem: Problem, seeds: Sequence[int]) -> Iterator[float]:
    import jax

    import jbo
    from jbo_benchmarks.replications import sweep_seeds

    results = sweep_seeds(
        jbo.BO(n_init=_N_INIT, batch_size=_SIZE),
        lambda x, key: problem.function(x) + _NOISE * jax.random.normal(key),
        problem.bounds,
        seeds,
        budget=_BUDGET,
        stochastic=True,
    )
    for result in results:
        yield float(problem.function(result.x) - problem.minimum)


def noisy_cases() -> list[Case]:
    """Whole runs of qLogNEI."""
    ours = partial(jbo_noisy_regrets, _PROBLEM)
    theirs = partial(botorch_noisy_regret, _PROBLEM)
    return [
        Case("jbo", _PROBLEM.name, ours, range(_JBO_SEEDS), batched=True),
        Case(
            "botorch",
            _PROBLEM.name,
            theirs,
            range(_PEER_SEEDS),
            package="botorch",
            committed="batch_botorch",
        ),
    ]


def main(runner: Runner, *, cores: int) -> None:
    require("peers", "botorch", "torch")
    all_cases, rows = isolated(make_cases, cores=cores)["cases"], []
    for name in ("qLogEI", "qLogNEI", "qKG"):
        cases = all_cases[: _KG_DATA_SETS if name == "qKG" else None]
        theirs = isolated(choose_with_botorch, name, cases, cores=cores)
        modes = {"joint": True} if name == "qKG" else {"joint": True, "greedy": False}
        ours = [isolated(choose_with_jbo, name, on, cases, cores=cores) for on in modes.values()]
        batches = (measured["batches"] for measured in (theirs, *ours))
        baseline, *values = isolated(judge, name, cases, *batches, cores=cores)["values"]
        for mode, measured, value in zip(modes, ours, values, strict=True):
            rows.append(
                {
                    "acquisition": f"{name}, {mode}",
                    "data sets": len(cases),
                    "jbo s": measured["seconds"],
                    "compile s": measured["warm-up"],
                    "BoTorch s": theirs["seconds"],
                    "time ratio": theirs["seconds"] / measured["seconds"],
                    "jbo MB": measured["peak_mb"],
                    "BoTorch MB": theirs["peak_mb"],
                    "jbo value": float(value.mean()),
                    "BoTorch value": float(baseline.mean()),
                    "jbo no lower in": int(np.sum(value >= baseline)),
                }
            )
    print(markdown(rows), flush=True)
    compare_noisy_runs(runner)


def compare_noisy_runs(runner: Runner) -> None:
    regrets = {library: found for (library, _), found in runner.run(noisy_cases()).items()}
    table = [{"qLogNEI": n, "seeds": len(r)} | summary("regret", r) for n, r in regrets.items()]
    print(f"\n{markdown(table)}\n\np (BoTorch better) = {p_lower(*reversed(regrets.values())):.2f}")
