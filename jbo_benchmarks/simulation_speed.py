"""The time and the memory of a whole study of the inventory, with and without checkpoints."""

import statistics
from typing import Any

from jbo_benchmarks.isolation import isolated, timed
from jbo_benchmarks.report import markdown

_BUDGET = 100
_SAMPLES = 1000
_RECOMMEND_EVERY = {"ten checkpoints": 10, "no checkpoints": None}


def measure(replications: int, recommend_every: int | None) -> dict[str, Any]:
    import jbo
    from jbo_benchmarks.simulations import SIMULATIONS

    inventory = SIMULATIONS["inventory"]
    results, sweep_seconds = timed(
        jbo.sweep,
        jbo.Auto(),
        inventory.simulate,
        inventory.space,
        constraints=inventory.constraints,
        x0=[inventory.x0],
        budget=_BUDGET,
        replications=replications,
        stochastic=True,
        recommend_every=recommend_every,
        progress=False,
    )
    scored, rescore_seconds = timed(
        jbo.stats.rescore, results, inventory.simulate, samples=_SAMPLES
    )
    return {
        "sweep, s": sweep_seconds,
        "rescore, s": rescore_seconds,
        "both, s": sweep_seconds + rescore_seconds,
        "mean true loss": float(scored.true_values[:, -1].mean()),
    }


def _in_new_process(replications: int, recommend_every: int | None, cores: int) -> dict[str, Any]:
    row, seconds = timed(isolated, measure, replications, recommend_every, cores=cores)
    return row | {"with start and imports, s": seconds}


def main(replications: int, repeats: int, cores: int) -> None:
    measured: dict[str, list[dict[str, Any]]] = {name: [] for name in _RECOMMEND_EVERY}
    for _ in range(repeats):  # in turns, against drift
        for name, every in _RECOMMEND_EVERY.items():
            measured[name].append(_in_new_process(replications, every, cores))

    rows = []
    for name, own in measured.items():
        medians = {column: statistics.median(row[column] for row in own) for column in own[0]}
        rows.append({"study": name} | medians)
    print(f"Medians of {repeats}, with compilation, in wall-clock time.\n\n{markdown(rows)}\n")
    for column in ("sweep, s", "both, s"):
        pairs = zip(*measured.values(), strict=True)
        added = ", ".join(f"{one[column] / other[column] - 1:+.0%}" for one, other in pairs)
        print(f'What checkpoints add to "{column}" in each repeat: {added}')
